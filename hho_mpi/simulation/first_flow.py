"""The start of a run in time from the steady flow, with a little of its growing mode. All of this is collective."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.fields import TEMPERATURE, VELOCITY
from hho_mpi.simulation.log import Log
from hho_mpi.simulation.reynolds import body_size
from hho_mpi.simulation.supervisor import Supervisor
from hho_mpi.solver.steady import Outcome, find_steady_state
from hho_mpi.stability.library import missing_slepc
from hho_mpi.stability.rates import rates_of
from hho_mpi.stability.spectrum import THOROUGH, Effort, Inconclusive, Spectrum, leading_modes

DISTURBANCE = 0.02
"""The mode's top speed, over the flow's."""
ANY_GROWTH = Effort(1e-4, THOROUGH.tries[:1], is_content_with_growth=True)


def steady_start(problem: Problem, guess: PathPoint | None, supervisor: Supervisor, report: dict[str, Any]) -> Outcome:
    """It leaves no checkpoint, which a later job would take for the flow at t = 0. The report gains its stability."""
    listener = replace(supervisor, results=None)
    outcome = find_steady_state(problem, problem.case.solver, guess, listener, supervisor.stopwatch)
    path = outcome.path
    if path.failure:
        path.has_state, path.failure = False, f"the steady start failed: {path.failure}"
    elif spectrum := _spectrum(problem, path.end, supervisor):
        growth, frequency, mode = spectrum.leading.real, spectrum.leading.imag, spectrum.modes[0].real
        report["stability"] = {"stable": spectrum.is_stable, "eigenvalues": [[growth, frequency]]}
        if not spectrum.is_stable:
            # A fluid that buoyancy will stir may have no speed yet.
            speed = max(problem.top_speed(path.end.state[VELOCITY].faces), 0.1 * growth * problem.width())
            size = DISTURBANCE * speed / (problem.top_speed(mode[VELOCITY].faces) or 1)
            path.end = replace(path.end, state=path.end.state.moved(mode, size))
            supervisor.say(
                f"the steady flow is unstable, so {DISTURBANCE:.0%} of its mode is added: "
                f"growth rate {growth:.4g}, angular frequency {frequency:.4g}"
            )
    return outcome


def warn_of_guessed_temperature(problem: Problem, log: Log) -> None:
    heat, initial = problem.case.heat, problem.case.initial
    if heat and heat.reference is None and (initial is None or initial.temperature is None):
        level = problem.scalars[TEMPERATURE].field.offset
        log.warn(f"initial.temperature is not given, so it is {level:.6g}: midway between those that are")


def _spectrum(problem: Problem, point: PathPoint, supervisor: Supervisor) -> Spectrum | None:
    settings, rates = problem.case.stability, rates_of(problem, point, body_size(problem))
    if not settings.check or (rates.is_slow and not settings.is_asked_for):
        return None
    try:
        if fault := missing_slepc(problem.comm):
            raise Inconclusive(fault)
        with supervisor.stopwatch.phase("stability"):
            effort = THOROUGH if settings.is_asked_for else ANY_GROWTH
            return leading_modes(problem, point, shift=rates.shift, effort=effort, stop=lambda: supervisor.poll()[1])
    except Inconclusive as reason:
        supervisor.say(f"no growing mode is added to the steady flow: {reason}")
        return None
