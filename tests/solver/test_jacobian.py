"""The Jacobian of all that is not quadratic, against differences of the residual, and as the linear solvers see it."""

import numpy as np
import pytest
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.simulation.libraries import start_petsc

CARREAU = {"model": "carreau", "zero": 2, "infinite": 0.1, "time": 0.3, "index": 0.4, "yasuda": 1.5}
BOUNDARY = {
    "xmin": {"pressure": 3},
    "xmax": {"resistance": 5},
    "ymax": {"total_pressure": 1, "resistance": 2},
    "default": {"type": "wall"},
}


@pytest.mark.parametrize(
    ("source", "fluid", "linear"),
    [
        ("hexagonal:2x2", {"viscosity": 1}, "fieldsplit"),
        ("hexagonal:2x2", {"rheology": {"model": "power_law", "consistency": 1, "index": 1.5}}, "direct"),
        ("cartesian:8x8", {"rheology": {"model": "expression", "viscosity": "0.1 + 1 / sqrt(1 + rate)"}}, "fieldsplit"),
        ("cartesian:2x1x1", {"rheology": CARREAU, "density": 2}, "direct"),
    ],
)
def test_a_newton_step_is_exact(source, fluid, linear):
    start_petsc(MPI.COMM_SELF)
    from hho_mpi.solver.linear.ladder import LinearSolver
    from hho_mpi.solver.system.equations import Equations
    from hho_mpi.solver.system.linearisation import Linearisation
    from hho_mpi.solver.system.unknowns import Unknowns

    case = Case({"mesh": {"source": source}, "fluid": fluid, "boundary": BOUNDARY, "scheme": {"degree": 1}})
    with Unknowns(Problem(case, load_part(MPI.COMM_SELF, source))) as unknowns:
        problem = unknowns.problem
        if problem.dimension == 3:
            problem.openings = problem.openings.firmer(problem.openings.may_fade)
        problem.damp(linear == "direct")
        equations, size = Equations(unknowns), unknowns.local_size
        x, wanted = np.random.default_rng(1).normal(size=(2, size))
        unknowns.views(x)[2][equations.open_nodes, 0, 0] += 0.3  # so that β fades on xmin
        equations.viscosity_factor, state = 1.2, unknowns.state(x)
        step, ahead, behind, derivative = np.empty((4, size))
        solver = unknowns.own(LinearSolver(unknowns, linear, print))
        solver.update(Linearisation(equations, state, Stopwatch()))
        assert solver.solve(wanted, step, 1e-10)
        length = 1e-7 / np.abs(unknowns.views(step)[2]).max()
        equations.residual(unknowns.state(x + length * step), ahead)
        equations.residual(unknowns.state(x - length * step), behind)
        equations.derivative(state, unknowns.state(step, is_step=True), derivative)
    assert (ahead - behind) / (2 * length) == pytest.approx(wanted, abs=1e-5)
    assert derivative == pytest.approx(wanted, abs=1e-6)
