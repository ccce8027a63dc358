"""A solve that fails names what would most likely help."""

import gc
import weakref

import pytest

import hho_mpi

CAVITY = hho_mpi.Case("cavity", {"mesh.source": "cartesian:4x4", "scheme.degree": 1, "solver.max_iterations": 30})


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"scheme.convection": "hho", "fluid.viscosity": 1e-5}, 'Try scheme.convection = "upwind"'),
        ({"fluid.viscosity": 1e-9}, "check the units"),
        ({"fluid.force": ["1e3 * cos(3 * x + 2 * y)", "2e3 / 3 * cos(3 * x + 2 * y)"]}, "mostly a gradient"),
        ({"solver.max_iterations": 2}, "Raise solver.max_iterations"),
    ],
)
def test_the_remedy_fits_the_cause(changes, remedy):
    with pytest.raises(hho_mpi.ConvergenceError, match=remedy) as caught:
        hho_mpi.solve(CAVITY.replace(changes))
    assert remedy in caught.value.solution.summary["advice"]


def test_a_solve_frees_its_solver_without_the_garbage_collector(monkeypatch):
    from hho_mpi.solver.nonlinear.newton import Newton

    made, solve = [], Newton.solve
    monkeypatch.setattr(Newton, "solve", lambda self, *rest: made.append(weakref.ref(self)) or solve(self, *rest))
    gc.disable()
    try:
        hho_mpi.solve(CAVITY.replace({"fluid.viscosity": 0.1}))
        assert made and not any(newton() for newton in made)
    finally:
        gc.enable()
