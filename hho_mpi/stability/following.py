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
MOST_STEPS = 80
SATURATED = 0.3
"""The rate of change, over the greatest so far."""


def follow(analysis: Analysis, solved: Solved, mode: Mode) -> Solved:
    """Collective. Newton's method alone would go back, so the disturbance first grows as it would in time."""
    problem, point, growth = solved.problem, solved.outcome.path.end, mode.eigenvalue.real
    speed = problem.top_speed(point.state[VELOCITY].faces)
    push = PUSH * max(speed, growth * problem.width())
    state = _settled(analysis, solved, point.state.moved(mode.real, push), growth)
    followed = analysis.solve(solved.case, solved, state)
    if problem.top_speed(followed.outcome.path.end.state.moved(point.state, -1)[VELOCITY].faces) < 1e-3 * push:
        raise Inconclusive("the growing mode led to no other steady flow")
    return followed


def _settled(analysis: Analysis, solved: Solved, state: State, growth: float) -> State:
    """Linearised backward Euler steps, each of which doubles the mode until it saturates. Then they lengthen.

    They go on to the end, as a line search stalls where the new flow can slide along a symmetry of the domain.
    """
    problem, parameters, shift, fastest = solved.problem, solved.outcome.path.end.parameters, 2 * growth, 0.0
    with Owner(problem.comm) as owner:
        linear = quiet_solver(owner, problem)
        system, (residual, step) = linear.system, np.empty((2, linear.system.local_size))
        for _ in range(MOST_STEPS):
            enough = solved.case.solver.tolerance * system.residual(state, parameters, residual).forces
            if analysis.stop() or problem.comm.allreduce(float(residual @ residual)) < enough**2:
                break
            linear.mark_stale()
            linear.update(Jacobian(system, state, parameters, shift))
            if not linear.solve(residual, step, 1e-4):
                break
            change = system.state(step, is_step=True)
            length, speed = (problem.top_speed(each[VELOCITY].faces) for each in (change, state))
            if fastest and not length < max(1.25 * fastest / growth, 0.1 * speed):
                shift *= 3
                continue
            state, fastest = state.moved(change, -1), max(fastest, length * shift)
            shift = shift / 5 if length * shift < SATURATED * fastest else max(2 * growth, shift / 1.3)
    return state
