"""A Newton step by an earlier Jacobian, which preconditions the present one. That is applied without being formed.

Near a solution the Jacobian hardly changes, and a few products cost far less than condensing every cell again.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.state import State
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.system.equations import Equations

POOREST_GAIN = 0.2
"""An iteration that leaves more than this share of the residual shows that the Jacobian is too old."""


def solves_for_a_jacobian(linear: LinearSolver) -> int:
    """How many solves by an old Jacobian cost what a new one would."""
    return 5 if linear.current.name == "direct" or linear.unknowns.problem.scheme.degree > 3 else 2


def solve_by_earlier(
    linear: LinearSolver,
    equations: Equations,
    state: State,
    drift: float,
    enough: float,
    goal_for: Callable[[Floats], float],
    residual: Floats,
    step: Floats,
) -> bool:
    """Generalised conjugate residuals, to the norm that `goal_for` gives on seeing a first step. False if it is slow.

    `drift` is about what an exact solve by the old Jacobian would leave of a residual, and no goal is below `enough`.
    """
    assert linear.jacobian is not None
    stopwatch, solves_before = linear.jacobian.stopwatch, len(linear.iterations)

    def dot(a: Floats, b: Floats) -> float:
        return equations.problem.comm.allreduce(float(a @ b))

    left, norm, goal = residual.copy(), np.sqrt(dot(residual, residual)), 0.0
    searched: list[tuple[Floats, Floats]] = []
    step[:] = 0
    while norm > goal:
        direction, image = np.empty((2, len(step)))
        is_solved = linear.solve(
            left, direction, min(max(0.3 * drift, 0.5 * max(goal, enough) / norm), POOREST_GAIN / 4)
        )
        linear.iterations[solves_before:] = [sum(linear.iterations[solves_before:])]  # all are one system's
        if not is_solved:
            linear.failure = ""
            return False
        with stopwatch.phase("residual"):
            equations.derivative(state, equations.unknowns.state(direction, is_step=True), image)
        for other, other_image in searched:
            overlap = dot(image, other_image)
            direction -= overlap * other
            image -= overlap * other_image
        length = np.sqrt(dot(image, image))
        searched.append((direction / length, image / length))
        share = dot(left, image) / length**2
        step += share * direction
        left -= share * image
        before, norm = norm, np.sqrt(dot(left, left))
        goal = goal or goal_for(step)
        if not norm <= max(POOREST_GAIN * before, goal):
            return False
    return True
