"""Scaling studies: one that really runs, and made-up ones whose answers are known."""

import csv
import json
from dataclasses import replace

import pytest
from support import python

from hho_mpi.cli.main import main
from hho_mpi.studies.scaling.measurements import Coarsest, Measurement, read_coarsest, read_traffic
from hho_mpi.studies.scaling.model import Machine, fit
from hho_mpi.studies.scaling.plan import Study, meshes_for, read_study
from hho_mpi.studies.scaling.projection import Projection
from hho_mpi.studies.scaling.stages import Traffic, read_stages
from hho_mpi.studies.scaling.table import rows_of


def measured(ranks, iterations=10, seconds=None, **changes):
    run = Measurement(
        ranks=ranks,
        status="timed" if seconds else "oversubscribed",
        dimension=2,
        linear_solver="fieldsplit",
        unknowns=50_000 * ranks,
        state_unknowns=100_000 * ranks,
        newton_iterations=1,
        linear_iterations=[iterations, iterations],
        imbalance=1.0,
        halo_faces=200,
        neighbours=4,
        peak_memory_mb=220,
        traffic=Traffic(*(2 * iterations * each for each in (40, 2e5, 5, 1e8))),
        stages={},
        written=0,
        coarsest=Coarsest(100 * ranks, 1e4 * ranks, 1e6 * ranks),
        seconds={"solve": seconds} if seconds else {},
    )
    return replace(run, **changes)


def read_rows(folder):
    with (folder / "scaling.csv").open() as stream:
        return list(csv.DictReader(stream))


def test_a_weak_study_runs_and_gives_only_counts_past_the_cores(tmp_path):
    study = ["-m", "hho_mpi", "scaling", "weak", "--mesh", "cartesian:24x24", "--ranks", "1,2", "--h5", "--cores", 1]
    study += ["--set", "solver.linear=fieldsplit", "--set", "scheme.convection=none", "--output", tmp_path]
    done = python(*study)
    assert done.returncode == 0, done.stdout + done.stderr
    one, two = read_rows(tmp_path)
    assert (one["status"], one["speedup"], one["halo_faces"]) == ("timed", "1.0", "0")
    assert (two["status"], two["speedup"], two["seconds_solve"], two["seconds_krylov"]) == (
        "oversubscribed",
        "",
        "",
        "",
    )
    assert [int(row["unknowns"]) for row in (one, two)] == [6 * 2 * n * (n - 1) + n * n for n in (24, 34)]
    assert int(two["halo_faces"]) >= 34 and float(two["messages_an_iteration"]) > 1
    assert 0 < int(two["coarsest_unknowns"]) < int(two["unknowns"])
    assert int(one["bytes_mesh"]) == 0 < int(two["bytes_mesh"]) and int(two["reductions_setup"]) > 0
    assert 0 < int(two["flops_setup"]) < int(two["flops_solve"]) / 100
    assert int(two["bytes_written"]) == (tmp_path / "ranks-2/checkpoint.h5").stat().st_size
    summary = tmp_path / "ranks-2/summary.json"
    assert json.loads(summary.read_text())["case"]["mesh"]["source"].endswith("converted-2.h5")
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    assert "not a measurement: to 4,096 ranks and 1e+09 unknowns" in (tmp_path / "projection.txt").read_text()

    # As if a job with two cores had run it, and then as if that job had been a restart.
    (tmp_path / "ranks-2/cores").write_text("2\n")
    assert main(["scaling", "report", str(tmp_path)]) == 0
    summaries = [json.loads((tmp_path / f"ranks-{ranks}/summary.json").read_text()) for ranks in (1, 2)]
    alone, together = (each["unknowns"] / each["seconds"]["solve"] for each in summaries)
    timed = read_rows(tmp_path)[1]
    assert float(timed["speedup"]) == pytest.approx(together / alone, abs=1e-3)
    assert float(timed["efficiency"]) == pytest.approx(together / alone / 2, abs=1e-3)
    (tmp_path / "ranks-2/restarted").touch()
    assert main(["scaling", "report", str(tmp_path)]) == 3
    assert len(read_rows(tmp_path)) == 1 and not (tmp_path / "projection.txt").exists()


def test_weak_meshes_keep_the_cells_a_rank():
    assert meshes_for("weak", ["cartesian:60x30"], [2, 8, 32])[1:] == ["cartesian:120x60", "cartesian:240x120"]
    assert meshes_for("weak", ["voronoi:4x4x4"], [1, 8])[1] == "voronoi:8x8x8"
    assert meshes_for("weak", ["a.msh", "b.msh"], [1, 4]) == ["a.msh", "b.msh"]


def test_a_study_that_came_to_nothing_gives_way_with_its_meshes(tmp_path):
    mistaken = Study("strong", [1], ["wrong.msh"], [], "{}", converts_meshes=True)
    mistaken.record(tmp_path)
    mistaken.converted_mesh(tmp_path, 1).touch()
    meant = replace(mistaken, meshes=["right.msh"])
    meant.record(tmp_path)
    assert read_study(tmp_path) == meant and not meant.converted_mesh(tmp_path, 1).exists()


def test_speedup_is_over_the_first_timed_run():
    strong = rows_of([measured(2, seconds=12, unknowns=1000), measured(8, seconds=4, unknowns=1000), measured(16)])
    assert [(row.get("speedup"), row.get("efficiency")) for row in strong] == [(1, 1), (3, 0.75), (None, None)]
    weak = rows_of([measured(1, seconds=8), measured(4, seconds=10)])
    assert (weak[1]["speedup"], weak[1]["efficiency"]) == (3.2, 0.8)


def test_the_model_recovers_the_counts_and_follows_their_laws():
    model = fit([measured(1, 10), measured(4, 12), measured(16, 14)])
    cost = model.cost(4096, 200_000, Machine(flop_rate=1e9, latency=1e-6, bandwidth=1e9))
    assert cost.iterations == pytest.approx(22)
    assert cost.work == pytest.approx(0.4)
    assert cost.halo == pytest.approx(1.51 * 80e-6 + 4e-4, rel=1e-3)  # more levels, 8 neighbours, twice the perimeter
    assert cost.reductions == pytest.approx(5 * 24e-6)
    assert cost.coarsest_unknowns == 1600
    projection = Projection(model, Machine(flop_rate=1e9, latency=1e-6, bandwidth=1e9), 4096, 4096 * 200_000)
    iteration = 0.4 + cost.halo + cost.reductions + cost.coarsest
    assert projection.efficiency(4096) == pytest.approx(10 * 0.4 / (22 * iteration))
    gathering = fit([measured(1), measured(16, traffic=Traffic(800, 4e6, 100, 20 * 1.4e8))])
    assert gathering.flops_a_doubling == pytest.approx(1e7)
    assert gathering.cost(4096, 200_000, Machine(flop_rate=1e9)).coarsest == pytest.approx(0.122, rel=1e-2)
    assert fit([measured(4)]) is None
    assert fit([measured(1, linear_solver="direct"), measured(4, linear_solver="direct")]) is None


@pytest.mark.parametrize(
    ("changes", "machine", "cause"),
    [
        ({"state_unknowns": 4_000_000}, Machine(), "32-bit indices"),
        ({"iterations": 30}, Machine(), "iterations"),
        ({"coarsest": Coarsest(1600, 1e6, 1e11)}, Machine(memory_mb=1e5), "the coarsest level"),
        ({"peak_memory_mb": 1000}, Machine(), "memory"),
        ({"traffic": Traffic(800, 1e11, 100, 2e9)}, Machine(), "halo"),
        ({"written": 10**10}, Machine(), "set-up and output"),
    ],
)
def test_the_projection_names_what_gives_out_first(changes, machine, cause):
    projection = Projection(fit([measured(1), measured(16, **changes)]), machine, 4096, 1e9)
    assert projection.limits()[0].cause.startswith(cause)
    assert cause in projection.as_text().partition("First to stop scaling")[2].splitlines()[0]


def test_a_stage_that_gathers_is_projected_to_go_on_gathering():
    def staged(ranks):
        stages = {"mesh": Traffic(0, 1e6, 0, 0), "setup": Traffic(0, 1e5 * ranks, 0, 0)}
        return measured(ranks, stages=stages, written=10**6 * ranks)

    projection = Projection(fit([staged(1), staged(4), staged(16)]), Machine(), 4096, 4096 * 100_000)
    seconds = projection.seconds_by_stage(4096)
    solve = 2 * projection.cost(4096).seconds_a_solve
    assert seconds == pytest.approx({"mesh": 2e-3, "setup": 0.8192, "solve": solve, "disk": 0.8192})
    assert projection.whole_efficiency(4096) == pytest.approx((2 + 2e-3) / sum(seconds.values()))


def test_stages_add_our_exchanges_to_petscs_log():
    log = """Summary of Stages:   ----- Time ------  ----- Flop ------  --- Messages ---
 3:           setup: 3.0e+00  12.3%  1.6e+04   0.0%  6.4e+02   3.4%  4.0e+02        0.3%  1.4e+02  12.7%
 4:           solve: 5.9e+00  23.8%  8.0e+09  48.7%  3.2e+03  16.0%  1.0e+04       35.9%  9.0e+02  82.7%
 9:        MG Apply: 5.9e+00  23.9%  1.6e+09  51.3%  1.6e+04  80.7%  1.0e+03       63.8%  1.8e+01   1.6%

 1: a later line: of another kind"""
    exchanges = {"setup": {"messages": 5, "bytes": 70}, "assembly": {"messages": 1, "bytes": 2}}
    assert read_stages(log, {"ranks": 8, "exchanges": exchanges}) == {
        "setup": Traffic(85, 32_070, 140, 2e3),
        "solve": Traffic(2401, 6_000_002, 918, 1.2e9),
    }


def test_petsc_reports_of_older_releases_and_other_solvers():
    log = "Flop:   8.6e+08 1.1\nFlop/sec: 2e8\nMPI Messages: 15 1.0\nMPI Message Lengths: 2.7e+06\nMPI Reductions: 99 1"
    assert read_traffic(log) == Traffic(15, 2.7e6, 99, 8.6e8)
    by_level = "\nMGSmooth Level 0  42 1.0 9.9e-02 1.0 8.00e+08 1.2\nMGSmooth Level 1  42 1.0 4.8e-01 1.0 5.00e+07 1.0"
    assert read_traffic(log + by_level).flops == 6e7
    moved = "\nMGSmooth Level 2  42 1.0 9.9e-02 1.0 1.00e+07 0.0\nMGSmooth Level 3  42 1.0 4.8e-01 1.0 2.00e+07 0.0"
    assert read_traffic(log + by_level + moved).flops == 7e7
    assert read_traffic("") is None
    assert read_coarsest("Factored matrix follows:\n rows=9, cols=9\n total: nonzeros=81") is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cavity"], "begin with strong, weak or report"),
        (["strong", "--ranks", "4,2"], "rising numbers"),
        (["strong", "--ranks", "0"], "not a positive whole number"),
        (["strong", "--launcher", "no-such-launcher"], "not a command"),
        (["strong", "--mesh", "cartesian:2x2", "--mesh", "cartesian:4x4"], "one mesh"),
        (["weak", "cylinder"], "a mesh for each of its 2 runs"),
        (["strong", "--output", "taken"], "a study with other settings"),
        (["report", "nowhere"], "no readable study.json"),
    ],
)
def test_mistakes_get_one_message(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Study("weak", [1], ["cartesian:2x2"], [], "{}").record(tmp_path / "taken")
    (tmp_path / "taken/ranks-1").mkdir()
    (tmp_path / "taken/ranks-1/job.sh").touch()
    assert main(["scaling", *arguments]) == 2
    assert message in capsys.readouterr().err
