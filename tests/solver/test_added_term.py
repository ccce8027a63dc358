"""A term that the package does not know, as docs/architecture.md shows it."""

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks

from hho_mpi.case import Case
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities import probes
from hho_mpi.results.sampling import flow_of
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.fields import VELOCITY
from hho_mpi.scheme.terms.term import LinearTerm, block
from hho_mpi.simulation.libraries import start_petsc

ALPHA, HEIGHTS = 25, np.linspace(0.05, 0.95, 7)
CHANNEL = {
    "mesh": {"source": "voronoi:8x12"},
    "fluid": {"viscosity": 1},
    "scheme": {"degree": 4},
    "boundary": {"xmin": {"pressure": ALPHA}, "xmax": {"pressure": 0}, "default": {"type": "wall"}},
}


class Drag(LinearTerm):
    """α ∫ u_T·v_T"""

    def jacobian(self, x, parameters):
        element = x.batch.element
        return [block(x, VELOCITY, VELOCITY, np.eye(element.cell_modes)[None], scale=ALPHA * element.measures)]


def solved(comm, case, terms):
    start_petsc(comm)
    from hho_mpi.accuracy.degrees import Workshop
    from hho_mpi.solver.steady import find_steady_state

    problem, silent = (
        Problem(case, load_part(comm, case.mesh.source), added=terms),
        Workshop(lambda: (False, ""), Stopwatch(), Warnings()),
    )
    return problem, find_steady_state(problem, case.solver, None, silent, Stopwatch())


def profiles(comm):
    found = {}
    for linear in ("direct", "fieldsplit"):
        problem, outcome = solved(comm, case := Case(CHANNEL, {"solver.linear": linear}), [Drag()])
        flow = flow_of(case, problem, outcome.path.end.state, outcome.path.end.parameters)
        found[outcome.linear_solver] = probes.evaluate(flow, probes.locate(problem.part, np.c_[HEIGHTS, HEIGHTS]))[0]
    return found


def test_a_drag_gives_brinkmans_channel_flow_by_both_solvers():
    exact = 1 - np.cosh(np.sqrt(ALPHA) * (HEIGHTS - 0.5)) / np.cosh(np.sqrt(ALPHA) / 2)
    found = on_ranks(2, profiles)[0]
    for linear in ("direct", "fieldsplit"):
        assert found[linear] == pytest.approx(np.c_[exact, 0 * exact], abs=1e-7)


class NoViscosityInOneCell(LinearTerm):
    def jacobian(self, x, parameters):
        return [block(x, VELOCITY, VELOCITY, x.batch.viscous.stiffness, scale=-1.0 * (x.batch.cells == 1))]


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_a_singular_cell_is_named_by_its_place(linear):
    case = Case(CHANNEL, {"mesh.source": "cartesian:2x1", "scheme.degree": 1, "solver.linear": linear})
    failure = solved(MPI.COMM_SELF, case, [NoViscosityInOneCell()])[1].path.failure
    assert "the equations of the cell at (0.75, 0.5) are singular" in failure
