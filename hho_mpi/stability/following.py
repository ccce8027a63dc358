"""From a flow with a growing steady mode to the steady flow that it turns into."""

from __future__ import annotations

import numpy as np

from hho_mpi.accuracy.degrees import Solved
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.jacobian import Jacobian
from hho_mpi.stability.analysis import Analysis
from hho_mpi.stability.operator import Mode, quiet_solver
from hho_mpi.stability.spectrum import Inconclusive

PUSH = 0.03
"""Of the flow's top speed."""
MOST_STEPS, SETTLED = 60, 0.3


def follow(analysis: Analysis, solved: Solved, mode: Mode) -> Solved:
    """Collective. Newton's method alone would go back, so the disturbance first grows as it would in time."""
    problem, point, growth = solved.problem, solved.outcome.path.end, mode.eigenvalue.real
    speed = problem.top_speed(point.state[VELOCITY].faces)
    push = PUSH * max(speed, growth * problem.width())
    state = _saturated(analysis, solved, point.state.moved(mode.real, push), growth)
    followed = analysis.solve(solved.case, solved, state)
    if problem.top_speed(followed.outcome.path.end.state.moved(point.state, -1)[VELOCITY].faces) < 1e-3 * push:
        raise Inconclusive("the growing mode led to no other steady flow")
    return followed


def _saturated(analysis: Analysis, solved: Solved, state: State, growth: float) -> State:
    """Linearised backward Euler steps, each of which doubles the mode at first, until they shrink."""
    problem, parameters, shift, longest = solved.problem, solved.outcome.path.end.parameters, 2 * growth, 0.0
    with Owner(problem.comm) as owner:
        linear = quiet_solver(owner, problem)
        system = linear.system
        residual, step = np.empty((2, system.local_size))
        for _ in range(MOST_STEPS):
            if analysis.stop():
                break
            system.residual(state, parameters, residual)
            linear.mark_stale()
            linear.update(Jacobian(system, state, parameters, shift))
            if not linear.solve(residual, step, 1e-4):
                break
            change = system.state(step, is_step=True)
            length = problem.top_speed(change[VELOCITY].faces)
            if longest and not length < max(2.5 * longest, 0.1 * problem.top_speed(state[VELOCITY].faces)):
                shift *= 2
                continue
            state, longest = state.moved(change, -1), max(longest, length)
            if length * shift < SETTLED * longest * 2 * growth:
                break
            shift = max(2 * growth, shift / 1.3)
    return state
