"""Pseudo-transient continuation, which passes a turning point by letting the flow settle as it would in time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.nonlinear.newton import ROUGH_TOLERANCE, Newton, Progress
from hho_mpi.solver.system.jacobian import Jacobian

FIRST_STEP, STEADY_STEP = 0.3, 300
"""In the times that the flow takes to cross the domain."""


def relax(newton: Newton, state: State, parameters: Parameters) -> Iterator[tuple[State, Progress]]:
    """Linearised backward Euler steps that lengthen as the residual falls. They end where Newton can take over."""
    system, linear, problem = newton.system, newton.linear, newton.problem
    crossings_a_second = problem.top_speed(state[VELOCITY].faces) / problem.width()

    def residual_of(state: State) -> tuple[Floats, float, float]:
        residual = np.empty(system.local_size)
        forces = system.residual(state, parameters, residual).forces
        return residual, float(np.sqrt(problem.comm.allreduce(residual @ residual))), forces

    (residual, norm, forces), step = residual_of(state), np.empty(system.local_size)
    time_step, first_norm, count = FIRST_STEP, norm, 0
    while time_step < STEADY_STEP:
        linear.update(Jacobian(system, state, parameters, shift=crossings_a_second / time_step))
        if not linear.solve(residual, step, ROUGH_TOLERANCE / 10):
            return
        trial = state.moved(system.state(step, is_step=True), -1)
        trial_residual, trial_norm, trial_forces = residual_of(trial)
        if trial_norm < 3 * norm:
            time_step *= 1.3 * float(np.clip(norm / max(trial_norm, norm / 3), 0.3, 3))
            state, residual, norm, forces = trial, trial_residual, trial_norm, trial_forces
        else:
            time_step /= 4
        count += 1
        yield state, Progress(count, norm / forces, norm / first_norm, linear.iterations[-1])
