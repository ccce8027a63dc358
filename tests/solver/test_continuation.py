"""Convergence from rest, and what a run that is too large is told."""

import numpy as np
import pytest
from support import python

import hho_mpi

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (20, 2))
BOTELLA_PEYRET = [-0.3885691, -0.0620561, 0.4723329]


def centreline_speeds(solution):
    return solution.velocity([[0.5, 0.1719], [0.5, 0.5], [0.5, 0.9531]])[:, 0]


def cavity(cells, viscosity, degree=2):
    changes = {"mesh.source": f"cartesian:{cells}x{cells}", "fluid.viscosity": viscosity, "scheme.degree": degree}
    return hho_mpi.Case("cavity", changes)


def test_continuation_reaches_what_newton_alone_cannot():
    solution = hho_mpi.solve(cavity(16, 1 / 3000))
    factors = solution.summary["continuation"]
    assert len(factors) > 1 and factors == sorted(factors, reverse=True) and factors[-1] == 1
    assert solution.summary["residual"] <= 1e-10

    # It is on the branch of the published flow at Re 1000.
    back = hho_mpi.solve(cavity(16, 1e-3), start=solution)
    assert centreline_speeds(back) == pytest.approx(BOTELLA_PEYRET, abs=5e-3)  # what so coarse a grid allows
    forth = hho_mpi.solve(cavity(16, 1 / 3000), start=hho_mpi.solve(cavity(16, 1 / 2000), start=back))
    assert solution.velocity(POINTS) == pytest.approx(forth.velocity(POINTS), abs=1e-8)


def test_a_start_at_degree_one_leads_to_the_same_flow(capsys, monkeypatch):
    started = hho_mpi.solve(cavity(24, 1e-3), verbose=True)
    assert "degree 1: " in capsys.readouterr().out
    monkeypatch.setattr("hho_mpi.solver.steady.FEWEST_CELLS_FOR_DEGREE_1", 10**9)
    plain = hho_mpi.solve(cavity(24, 1e-3), verbose=True)
    assert "degree 1: " not in capsys.readouterr().out
    assert started.velocity(POINTS) == pytest.approx(plain.velocity(POINTS), abs=1e-8)
    assert centreline_speeds(started) == pytest.approx(BOTELLA_PEYRET, abs=1e-3)


def test_a_target_out_of_reach_keeps_a_solution_of_the_full_degree():
    with pytest.raises(hho_mpi.ConvergenceError) as caught:
        hho_mpi.solve(cavity(24, 1e-7).replace({"solver.max_iterations": 24}))
    kept = caught.value.solution
    assert kept.newton_iterations <= 24
    reached = 1e-7 * kept.summary["viscosity_factor"]
    again = hho_mpi.solve(cavity(24, reached), start=kept)
    assert kept.velocity(POINTS) == pytest.approx(again.velocity(POINTS), abs=1e-3)


@pytest.mark.parametrize(
    ("mesh", "causes"), [("cartesian:150x150x150", ["GiB of memory"]), ("cartesian:900x900x900", ["64-bit", "GiB"])]
)
def test_a_run_far_too_large_is_refused_before_its_mesh_is_made(tmp_path, mesh, causes):
    done = python("-m", "hho_mpi.run", "beltrami", "--mesh", mesh, "--degree", 4, "--output", tmp_path, timeout=30)
    assert done.returncode == 2
    assert any(cause in done.stderr for cause in causes)


def test_a_run_that_may_not_fit_is_warned_and_goes_on(monkeypatch, capsys):
    from hho_mpi.solver import sizing

    needed = sizing.Size(2, 2, 256, 544).bytes_needed("direct")
    case = hho_mpi.Case("kovasznay", {"solver.linear": "direct"})
    unwarned = hho_mpi.solve(case, verbose=True)
    assert "may not fit" not in capsys.readouterr().err
    monkeypatch.setattr("hho_mpi.runtime.parallel.available_bytes", lambda: needed / 2)
    assert hho_mpi.solve(case, verbose=True).errors == pytest.approx(unwarned.errors, rel=1e-6)
    message = capsys.readouterr().err
    assert "may not fit" in message and "degree 1, a mesh of about 130 cells, or 2 times" in message


def test_pseudo_time_passes_a_turning_point(capsys):
    changes = {"mesh.source": "cartesian:2x2", "scheme.degree": 3, "fluid.viscosity": 0.025}
    solution = hho_mpi.solve(hho_mpi.Case("kovasznay", changes), verbose=True)
    assert solution.summary["residual"] <= 1e-10
    assert "pseudo-time" in capsys.readouterr().out
    assert hho_mpi.solve(solution.case, start=solution).newton_iterations == 0  # no term of pseudo-time is left
    assert solution.errors["reconstruction_l2"] < 0.4  # on four cells; the uniform stream is 1.15 away


def test_a_start_that_leads_nowhere_is_given_up_for_stokes_flow(capsys):
    case = cavity(6, 1e-2)
    wild = hho_mpi.solve(case.replace({"boundary.ymax.velocity": [-1e4, 0], "scheme.convection": "none"}))
    solution = hho_mpi.solve(case, start=wild, verbose=True)
    assert "trying an easier start" in capsys.readouterr().out
    assert solution.velocity(POINTS) == pytest.approx(hho_mpi.solve(case).velocity(POINTS), abs=1e-8)
