"""Signals, solves that fail, and full disks: what is left behind is whole, and a run can go on from it."""

import io
import signal

import h5py
import pytest
from robustness.harness import SMALL, STEEP, Command, run_all
from support import finish, launch, python

AGAIN = [*SMALL, "--viscosity", "0.05", "--output", "earlier"]
FULL = {
    "checkpoint": ("full_disk", 0, "checkpoint-new.h5"),
    "fields": ("full_disk", 0, "solution.h5"),
    "summary": ("full_disk", 0, "summary.json"),
    "file size": ("largest_file", 20_000),
}


@pytest.fixture(scope="module")
def endings(tmp_path_factory):
    commands = {
        "whole": STEEP,
        "stopped": Command(STEEP, ("signalled", "SIGTERM", 1)),
        "resumed": [*STEEP, "--restart", "stopped/checkpoint.h5"],
        "saved": Command(SMALL, ("signalled", "SIGUSR1", 0)),
        "out of steps": [*SMALL, "--set", "solver.max_iterations=1"],
        "overflow": [*SMALL, "--set", 'boundary.default.velocity=["1e200 * y", 0]'],
        "earlier": SMALL,
        **{name: Command(AGAIN, trouble) for name, trouble in FULL.items()},
        "rescued": [*AGAIN, "--restart", "earlier/checkpoint-new.h5"],
        "exact": [*SMALL, "--set", "exact.pressure=sqrt(1.4 - x)"],
    }
    return run_all(3, tmp_path_factory.mktemp("interruptions"), commands)


def attributes(checkpoint):
    with h5py.File(io.BytesIO(checkpoint)) as file:
        return dict(file.attrs)


def test_sigterm_on_one_rank_leaves_a_checkpoint_and_a_summary(endings):
    stopped = endings["stopped"]
    stopped.assert_one_error(3, "stopped by a signal", "--restart stopped/checkpoint.h5")
    stored = attributes(stopped.files["checkpoint.h5"])
    assert not stopped.summary["converged"] and not stored["converged"]
    assert stored["viscosity_factor"] == stopped.summary["viscosity_factor"] > 1


def test_a_stopped_continuation_goes_on_from_where_it_stood(endings):
    whole, stopped, resumed = (endings[name].summary for name in ("whole", "stopped", "resumed"))
    assert resumed["converged"] and resumed["continuation"][0] == stopped["viscosity_factor"]
    assert resumed["newton_iterations"] < whole["newton_iterations"]
    assert resumed["probes"][0]["velocity"] == pytest.approx(whole["probes"][0]["velocity"], abs=1e-7)


def test_sigusr1_on_one_rank_saves_once_and_goes_on(endings):
    endings["saved"].assert_converged()
    assert endings["saved"].stdout.count("checkpoint at") == 1
    assert endings["saved"].summary["errors"] == pytest.approx(endings["earlier"].summary["errors"], rel=1e-9)


def test_sigterm_from_outside(tmp_path):
    process = launch("-m", "hho_mpi.run", *STEEP, "--mesh", "cartesian:16x16", "--degree", "2", "--output", tmp_path)
    next(line for line in process.stdout if "Newton" in line)
    process.send_signal(signal.SIGTERM)
    done = finish(process, 60)
    assert done.returncode == 3 and "stopped by a signal" in done.stderr
    assert not attributes((tmp_path / "checkpoint.h5").read_bytes())["converged"]


def test_running_out_of_steps_writes_all_the_results(endings):
    ending = endings["out of steps"]
    ending.assert_one_error(3, "solver.max_iterations = 1")
    assert not ending.summary["converged"] and ending.summary["newton_iterations"] == 1
    assert sorted(ending.files) == ["checkpoint.h5", "solution.h5", "solution.xdmf", "summary.json"]


def test_a_failed_continuation_keeps_the_last_converged_state(endings):
    import hho_mpi

    settings = {"mesh.source": "cartesian:8x8", "scheme.degree": 1, "fluid.viscosity": 2e-4}
    steps = endings["stopped"].summary["newton_iterations"]
    with pytest.raises(hho_mpi.ConvergenceError, match="that state is kept") as caught:
        hho_mpi.solve(hho_mpi.Case("cavity", settings | {"solver.max_iterations": steps + 1}))
    kept = caught.value.solution
    assert kept.summary["viscosity_factor"] == kept.summary["continuation"][-1] > 1
    there = {"fluid.viscosity": 2e-4 * kept.summary["viscosity_factor"], "solver.tolerance": 1e-5}
    assert hho_mpi.solve(hho_mpi.Case("cavity", settings | there), start=kept).newton_iterations == 0


def test_a_failing_linear_solver(tmp_path):
    crippled = ["--set", "solver.linear=direct", "-condensed_pc_type", "none", "-condensed_ksp_max_it", "2"]
    done = python("-m", "hho_mpi.run", *SMALL, *crippled, "--output", tmp_path, ranks=3, timeout=60)
    assert done.returncode == 3 and done.stderr.count("error: ") == 1 and "the linear solver" in done.stderr
    assert '"converged": false' in (tmp_path / "summary.json").read_text()


def test_overflow_gives_one_message_and_valid_json(endings):
    endings["overflow"].assert_one_error(3, "not finite")
    assert endings["overflow"].summary["residual"] is None and list(endings["overflow"].files) == ["summary.json"]


@pytest.mark.parametrize("name", FULL)
def test_a_failed_write_leaves_the_earlier_results(endings, name):
    endings[name].assert_one_error(2, "cannot be written", "Earlier results are unchanged")
    left = dict(endings[name].files)
    if name != "checkpoint":
        assert attributes(left.pop("checkpoint-new.h5"))["converged"]
        assert "--restart earlier/checkpoint-new.h5" in endings[name].stderr
    assert left == endings["earlier"].files


def test_a_solution_whose_results_failed_needs_no_second_solve(endings):
    assert endings["rescued"].summary["newton_iterations"] == 0
    assert sorted(endings["rescued"].files) == sorted(endings["earlier"].files)


def test_a_mistake_that_shows_only_after_the_solve_does_not_lose_it(endings):
    endings["exact"].assert_one_error(2, "exact.pressure", "not finite", "--restart exact/checkpoint.h5")
    assert attributes(endings["exact"].files["checkpoint.h5"])["converged"]
