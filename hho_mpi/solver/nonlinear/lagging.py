"""A Newton step by an earlier Jacobian, which preconditions the present one. That is applied without being formed.

Near a solution the Jacobian hardly changes, and a few products cost far less than condensing every cell again.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.fields import State
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.petsc import Owner, Shell, shell_matrix

Reason = PETSc.KSP.ConvergedReason
POOREST_GAIN = 0.2
"""An iteration that leaves more than this share of the residual shows that the Jacobian is too old."""


def solves_for_a_jacobian(linear: LinearSolver) -> int:
    """How many solves by an old Jacobian cost what a new one would."""
    return 5 if linear.current.name == "direct" or linear.system.layout.degree > 3 else 2


def solve_by_earlier(
    linear: LinearSolver,
    about: tuple[State, Parameters],
    drift: float,
    enough: float,
    goal_for: Callable[[Floats], float],
    residual: Floats,
    step: Floats,
) -> bool:
    """Flexible GMRES, to the norm that `goal_for` gives on seeing a first step. False if it is slow.

    `drift` is about what an exact solve by the old Jacobian would leave of a residual, and no goal is below `enough`.
    """
    system, solves_before, norm, goal = linear.system, len(linear.iterations), 0.0, 0.0

    def precondition(side: Floats, direction: Floats) -> None:
        if not linear.solve(side, direction, min(max(0.3 * drift, 0.5 * max(goal, enough) / norm), POOREST_GAIN / 4)):
            direction[:] = side
        linear.iterations[solves_before:] = [sum(linear.iterations[solves_before:])]  # all are one system's

    def judge(ksp: PETSc.KSP, iteration: int, left: float) -> int:
        nonlocal norm, goal
        before, norm = norm, left
        if linear.failure or not iteration:
            return Reason.DIVERGED_BREAKDOWN if linear.failure else Reason.ITERATING
        goal = goal or goal_for(ksp.buildSolution(first_step).array_r)
        if norm <= goal:
            return Reason.CONVERGED_ATOL
        return Reason.ITERATING if norm <= POOREST_GAIN * before else Reason.DIVERGED_DTOL

    with Owner(system.comm) as owner:
        matrix = owner.own(shell_matrix(system.comm, len(step), len(step), partial(system.derivative, *about)))
        right_side, solution, first_step = (owner.own(matrix.createVecLeft()) for _ in range(3))
        ksp = owner.own(PETSc.KSP().create(system.comm))
        ksp.setType("fgmres")
        ksp.setGMRESRestart(solves_for_a_jacobian(linear) + 2)  # PETSc would else allocate twenty whole states
        ksp.setPC(owner.own(PETSc.PC().createPython(Shell(precondition), comm=system.comm)))
        ksp.setOperators(matrix)
        ksp.setConvergenceTest(judge)
        right_side.array[:] = residual
        ksp.solve(right_side, solution)
        step[:], linear.failure = solution.array_r, ""
        return ksp.getConvergedReason() > 0
