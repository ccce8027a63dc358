"""Error estimates and refinement to a tolerance, against exact flows."""

import json

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks, python

from hho_mpi import Case, CaseError, ConvergenceError, solve
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.raw import Polygons, RawMesh
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.simulation.log import with_estimate

PROBES = [[0.13, 0.71], [0.9, 1.37]]
KOVASZNAY = Case(
    "kovasznay", {"mesh.source": "voronoi:4x4", "fluid.viscosity": 0.05, "scheme": {}, "output.probes": PROBES}
)
LID = Case("cavity", {"mesh": {"source": "cartesian:3x3"}, "scheme": {"convection": "none"}, "output.formats": []})


def probe_errors(solution):
    exact = solution.case.field("exact.velocity", solution.case.exact.velocity)(np.array(PROBES))
    return np.abs([probe["velocity"] for probe in solution.probes] - exact)


def missed(case, **accuracy):
    with pytest.raises(ConvergenceError) as caught:
        solve(case.replace({"accuracy": accuracy}))
    assert caught.value.solution.converged
    assert caught.value.solution.accuracy_met is False
    return str(caught.value), caught.value.solution


@pytest.mark.parametrize("degree", [0, 2])
def test_estimates_hold_the_errors_and_change_no_result(degree):
    case = KOVASZNAY.replace({"scheme.degree": degree, "mesh.refine": 1})
    solution = solve(case.replace({"accuracy.estimate": True}))
    assert solution.probes == solve(case).probes
    assert 1 < solution.estimates["velocity"] / solution.errors["reconstruction_l2"] < 6
    assert (probe_errors(solution) < [probe["velocity"] for probe in solution.estimates["probes"]]).all()
    assert np.shape(solution.estimates["boundaries"]["xmin"]["force"]) == (2,)


def test_estimates_in_3d():
    solution = solve(Case("beltrami", {"mesh.source": "tetrahedral:2x1x1", "accuracy.estimate": True}))
    assert 1 < solution.estimates["velocity"] / solution.errors["reconstruction_l2"] < 6


def test_a_tolerance_is_met_and_the_run_is_taken_up_on_other_ranks(tmp_path):
    case = KOVASZNAY.replace({"accuracy": {"tolerance": 1e-3, "goals": "probes.velocity", "max_degree": 3}})
    solution = solve(case, output=tmp_path)
    assert solution.accuracy_met
    assert solution.adaptation[-1]["cells"] > solution.adaptation[0]["cells"] == 16
    assert probe_errors(solution).max() < 1e-3 * np.abs([probe["velocity"] for probe in solution.probes]).max()
    assert (tmp_path / "adaptation.png").read_bytes().startswith(b"\x89PNG")

    last = {"accuracy": None, "mesh.source": str(tmp_path / "mesh.h5"), "scheme.degree": 3}
    assert solve(case.replace(last), start=tmp_path / "checkpoint.h5").newton_iterations == 0
    assert solve(case, start=solution).unknowns == solution.unknowns
    tighter = case.replace({"accuracy.tolerance": solution.adaptation[-1]["estimate"] / 1.5})
    summary = on_ranks(3, _taken_up, tighter.to_dict(), tmp_path / "checkpoint.h5")[0]
    assert summary["accuracy_met"]
    assert summary["adaptation"][: len(solution.adaptation) - 1] == solution.adaptation[:-1]
    assert summary["unknowns"] > solution.unknowns
    assert max(summary["partition"]["cells"]) < 1.2 * np.mean(summary["partition"]["cells"])


def _taken_up(comm, case, checkpoint):
    return solve(case, comm, start=checkpoint).summary


def test_a_round_wall_stays_round_and_a_force_that_cancels_ends_the_run(tmp_path):
    points = np.exp(2j * np.pi * np.arange(9) / 9) * [[1], [2]]
    loops = [[9 + i, 9 + (i + 1) % 9, (i + 1) % 9, i] for i in range(9)]
    raw = RawMesh(np.c_[points.real.ravel(), points.imag.ravel()], [Polygons(Ragged.from_lists(loops))])
    write_mesh(clean(raw), tmp_path / "ring.h5")

    def ring(name):
        return {"shape": f"x^2 + y^2 - {name}", "where": f"abs(x^2 + y^2 - {name}) < 1"}

    case = {"mesh": {"source": str(tmp_path / "ring.h5")}, "fluid": {"viscosity": 1}, "scheme": {"convection": "none"}}
    case["boundary"] = {"inner": ring(1) | {"velocity": ["-y", "x"]}, "outer": ring(4) | {"type": "wall"}}
    case["accuracy"] = {"tolerance": 1e-7, "goals": ["boundaries.inner.moment", "boundaries.inner.force"]}
    solution = solve(case, MPI.COMM_SELF)
    assert solution.boundaries["inner"]["moment"] == pytest.approx(-16 * np.pi / 3, rel=1e-7)
    assert len(solution.adaptation) < 6


def test_periodic_sides_are_refined_alike():
    sides = {"xmin": {"type": "periodic", "partner": "xmax"}, "default": {"type": "wall"}}
    fluid = {"viscosity": 1, "force": ["exp(-60 * ((x - 0.2)^2 + (y - 0.3)^2))", 0]}
    case = {"mesh": {"source": "cartesian:4x3"}, "fluid": fluid, "boundary": sides}
    solution = solve(case | {"accuracy": {"tolerance": 3e-3, "max_degree": 2}})
    counts = solution.summary["mesh"]["boundaries"]
    assert counts["xmin"] == counts["xmax"] > 3


def test_the_force_on_a_lid_has_no_limit():
    message, solution = missed(LID, tolerance=1e-3, goals=["boundaries.ymax.force"])
    assert "boundaries.ymax.force has no limit" in message
    assert len(solution.adaptation) == 1
    assert any("'ymax' have no limit" in warning["message"] for warning in solution.summary["warnings"])


def test_round_off_ends_the_run():
    case = Case("kovasznay", {"mesh.source": "cartesian:2x2", "boundary.default.velocity": ["y", 0], "exact": None})
    assert "round-off" in missed(case, tolerance=1e-16)[0]


def test_max_unknowns_gives_exit_3_and_the_best_result(tmp_path):
    keys = ("mesh.source=cartesian:4x4", "accuracy.tolerance=1e-9", "accuracy.max_unknowns=1500")
    done = python("-m", "hho_mpi.run", *(word for key in keys for word in ("--set", key)), "--output", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert done.returncode == 3
    assert "accuracy.max_unknowns = 1,500" in done.stderr
    assert " ± " in done.stdout
    assert not summary["accuracy_met"]
    assert 700 < summary["unknowns"] <= 1500
    assert summary["errors"]["reconstruction_l2"] < summary["estimates"]["velocity"]


def test_the_memory_ends_the_run(monkeypatch):
    monkeypatch.setattr("hho_mpi.runtime.parallel.available_bytes", lambda: 2e7)
    assert "the memory" in missed(LID, tolerance=1e-9)[0]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("boundaries.ymx.force", "Did you mean 'ym"),
        ("boundaries.ymax.forces", "did you mean 'boundaries.ymax.force'"),
        ("boundaries.ymax.force_coefficients", "output.reference"),
        ("probes.velocity", "there are no probes"),
    ],
)
def test_a_wrong_goal_is_named(goal, message):
    with pytest.raises(CaseError, match=message):
        solve(LID.replace({"output.probes": [], "accuracy": {"tolerance": 1e-3, "goals": [goal]}}))


@pytest.mark.parametrize(
    ("value", "estimate", "text"),
    [(5.579538, 1.2e-5, "5.57954 ± 2e-5"), (-1e-13, 9.5e-12, "0 ± 1e-11"), (3.14159e-7, 3e-10, "3.142e-07 ± 3e-10")],
)
def test_a_value_is_printed_as_far_as_it_is_known(value, estimate, text):
    assert with_estimate(value, estimate) == text
