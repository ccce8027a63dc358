"""Eigenvalues against exact and published ones, and what a run makes of them."""

import importlib.util
import json
import os

import h5py
import numpy as np
import pytest
from support import on_ranks

from hho_mpi import Case, CaseError, InputError, load, solve

if importlib.util.find_spec("slepc4py") is None and os.environ.get("CI") != "true":
    pytest.skip("slepc4py is not installed", allow_module_level=True)

PERIODIC = {"type": "periodic", "partner": "xmax"}
POISEUILLE = Case(
    {
        "mesh": {"source": "cartesian:4x14", "box": [[0, -1], ["2 * pi", 1]], "grading": "cosine"},
        "fluid": {"viscosity": 1e-4, "force": [2e-4, 0]},
        "scheme": {"degree": 5},
        "boundary": {"xmin": PERIODIC, "default": {"type": "wall"}},
    }
)
LAYER = Case(
    {
        "mesh": {"source": "cartesian:4x4", "box": [[0, 0], ["pi / 3.11632", 1]]},
        "fluid": {"viscosity": 1, "force": [0, -1]},
        "heat": {"conductivity": 1, "expansion": 2500, "reference": 0.5},
        "scheme": {"degree": 3},
        "boundary": {
            "ymin": {"type": "wall", "temperature": 1},
            "ymax": {"type": "wall", "temperature": 0},
            "default": {"type": "slip"},
        },
    }
)
"""One roll of Rayleigh–Bénard convection. The expansion is the Rayleigh number."""
WAKE = Case("dfg2d", {"parameters.peak": 1.5, "scheme.degree": 3, "output": None})


def kinds(solution):
    return [warning["kind"] for warning in solution.summary["warnings"]]


def test_poiseuille_flow_has_orszags_eigenvalue_and_its_mode_is_written(tmp_path):
    solution = solve(POISEUILLE.replace({"stability.check": True, "output.formats": ["xdmf"]}), output=tmp_path)
    found = json.loads((tmp_path / "summary.json").read_text())["stability"]
    error = abs(complex(*found["eigenvalues"][0]) - (0.00373967 + 0.23752649j))
    assert not found["stable"] and error < found["errors"][0] < 3e-3 and error < 2e-4
    assert "oscillate, at first with a frequency of 0.0378" in solution.summary["warnings"][-1]["message"]
    here, further = solution.mode([[1, 0.1], [2, 0.1]])[:, 1]
    assert further / here == pytest.approx(np.exp(-1j), abs=2e-3)  # so the wave runs downstream
    with h5py.File(tmp_path / "solution.h5") as fields:
        assert np.linalg.norm(fields["mode_1"][:] + 1j * fields["mode_1_imaginary"][:], axis=1).max() > 0.9


def test_a_wake_warns_unasked_and_keeps_its_results():
    checked, plain = solve(WAKE).summary, solve(WAKE.replace({"stability.check": False})).summary
    assert checked["warnings"].pop()["kind"] == "unstable" and "stability" not in plain
    assert checked["stability"]["eigenvalues"][0][1] == pytest.approx(17.4, rel=0.2)
    for name in ("boundaries", "newton_iterations", "linear_iterations", "warnings", "partition"):
        assert checked[name] == plain[name]


def test_modes_are_written_where_the_viscosity_follows_the_temperature():
    changes = {"fluid.viscosity": "exp(0.1 * (0.5 - temperature))", "stability.check": True, "scheme.degree": 2}
    assert [warning["kind"] for warning in solve(LAYER.replace(changes)).summary["warnings"]] == ["unstable"]


def test_a_heated_layer_turns_unstable_at_the_published_rayleigh_number_and_rolls(tmp_path):
    (at_rest := solve(LAYER)).write(tmp_path, ["png"])
    assert kinds(at_rest) == ["unstable"] and "settle into another shape" in at_rest.summary["warnings"][0]["message"]
    assert (tmp_path / "spectrum.png").read_bytes().startswith(b"\x89PNG")

    found = load(tmp_path).check_stability(critical="heat.expansion").stability
    assert abs(found["critical"] - 1707.7618) < min(0.2, found["critical_error"]) and found["critical_frequency"] == 0

    rolling = at_rest.check_stability(follow=True)
    assert rolling.stability["stable"] and rolling.stability["followed"] == 1 and not kinds(rolling)
    # Clever and Busse (1974)
    assert rolling.boundaries["ymax"]["heat_flow"] * 3.11632 / np.pi == pytest.approx(1.475, rel=5e-3)


def test_the_leading_eigenvalues_are_those_of_the_dense_pencil():
    from scipy.linalg import eigvals

    from hho_mpi.problem.problem import Problem
    from hho_mpi.runtime.stopwatch import Stopwatch
    from hho_mpi.simulation.starts import from_checkpoint
    from hho_mpi.solver.system.system import System

    case = POISEUILLE.replace({"mesh": {"source": "cartesian:5x3"}, "scheme.degree": 1, "fluid.force": None})
    inlet = {"velocity": ["4 * y * (1 - y) * (1 + y)", 0]}
    boundaries = {"xmin": inlet, "xmax": {"type": "outflow"}, "default": {"type": "wall"}}
    solution = solve(case := case.replace({"fluid.viscosity": 0.01, "boundary": boundaries, "stability.modes": 4}))
    problem = Problem(case, solution._mesh_part)
    point = from_checkpoint(solution._checkpoint, case, problem)
    with System(problem, Stopwatch()) as system:
        jacobian, mass = np.zeros((2, system.local_size, system.local_size))
        for column, unit in enumerate(np.eye(system.local_size)):
            system.derivative(point.state, point.parameters, unit, jacobian[column])
            system.mass(unit, mass[column])
    values = eigvals(-jacobian, mass)
    values = sorted(values[(np.abs(values) < 1e4) & (values.imag >= 0)], key=lambda value: -value.real)[:4]
    assert [complex(*pair) for pair in solution.stability["eigenvalues"]] == pytest.approx(values, rel=1e-6)


def test_a_duct_at_rest_decays_as_its_lowest_mode_by_fieldsplit():
    mesh, boundary = {"source": "cartesian:1x3x3"}, {"xmin": PERIODIC, "default": {"type": "wall"}}
    duct = {"mesh": mesh, "fluid": {"viscosity": 1}, "boundary": boundary, "solver": {"linear": "fieldsplit"}}
    found = solve(duct | {"scheme": {"degree": 3}, "stability": {"check": True}}).stability
    assert found["stable"] and found["eigenvalues"] == [[pytest.approx(-2 * np.pi**2, rel=1e-3), 0]]


def _followed(comm):
    two_cells = LAYER.replace({"mesh.source": "cartesian:1x2", "stability.follow": True})
    return [solve(two_cells, each).velocity([0.1, 0.4]) for each in (comm.Split(comm.rank), comm)]


def test_any_ranks_take_the_same_branch_though_one_is_empty():
    rolls = np.array(on_ranks(3, _followed))
    assert np.allclose(rolls, rolls[0, 0], rtol=1e-6) and abs(rolls[0, 0, 1]) > 1


def test_a_slow_flow_gets_no_word_and_an_unchecked_one_gets_one_line(capsys, monkeypatch):
    solve(LAYER.replace({"heat.expansion": 0.1}), verbose=True)
    assert "stab" not in capsys.readouterr().out
    assert not solve(POISEUILLE.replace({"mesh.source": "cartesian:3x3"}), verbose=True).stability
    assert capsys.readouterr().out.count("could be unstable: that would take longer than the solve did") == 1

    monkeypatch.setattr("hho_mpi.stability.library._fault", lambda: "slepc4py is not installed")
    assert not kinds(solve(LAYER, verbose=True))
    assert "slepc4py is not installed. See docs/installation.md" in capsys.readouterr().out
    assert kinds(solve(LAYER.replace({"stability.follow": True}))) == ["stability"]


def test_no_failure_of_the_check_loses_the_solve(monkeypatch):
    from hho_mpi.stability.analysis import Analysis

    case, polls = LAYER.replace({"stability.check": True}), iter(range(10**6))
    monkeypatch.setattr(Analysis, "stop", lambda self: "stopped" * (next(polls) > 10))
    stopped = solve(case)
    assert stopped.converged and not stopped.stability and stopped.summary["warnings"][0]["message"].endswith("stopped")
    assert next(polls) == 12
    with pytest.raises(InputError, match="no mode 1"):
        stopped.mode([0.5, 0.5])
    monkeypatch.setattr(Analysis, "stop", lambda self: 1 / 0)
    assert "ZeroDivisionError" in solve(case).summary["warnings"][0]["message"]


def test_a_key_that_changes_nothing_has_no_critical_value():
    solution = solve(LAYER.replace({"parameters.unused": 1, "stability.critical": "parameters.unused"}))
    assert "critical" not in solution.stability and "does not change" in solution.summary["warnings"][-1]["message"]


@pytest.mark.parametrize(
    ("key", "message"),
    [("fluid.viscosty", 'mean "viscosity"'), ("fluid.force", "not one number"), ("scheme.degree", "of the flow")],
)
def test_a_key_that_cannot_be_varied_is_refused(key, message):
    with pytest.raises(CaseError, match=f"stability.critical: .*{message}"):
        solve(LAYER.replace({"stability.critical": key}))
