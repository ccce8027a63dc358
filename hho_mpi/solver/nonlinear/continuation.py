"""The way to a steady state: Newton from Stokes flow first, and where that fails, down from a larger viscosity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Protocol

import numpy as np

from hho_mpi.problem.state import State, Waypoint
from hho_mpi.solver.nonlinear.newton import Attempt, Newton, Progress
from hho_mpi.solver.nonlinear.relaxation import relax

STEPS_AN_ATTEMPT, STEPS_TO_SHED = 25, 7
START_TOLERANCE, WAYPOINT_TOLERANCE = 1e-2, 1e-5
EASY_REYNOLDS_NUMBER = 300
SMALLEST_RATIO = 1.03
"""Between two viscosities in turn. A path that needs smaller steps has met a turning point."""
LEAP, STEPS_A_LEAP = 1.3, 40
STEADY_FALL = 0.6
"""Of the residual in each step. Newton does better than this while it stays by the solution that it started near."""
NEAR = 0.05
"""Of the first residual. From there on, a slow fall is what damping cures."""
STRAYED, CRAWLED = "Newton's method strayed from the flow that grows from rest", "Newton's method slowed down"


@dataclass(frozen=True)
class Goal:
    tolerance: float
    most_steps: int
    is_final: bool = True
    """Otherwise it only leads to a start for another solve, and is given up at the first real obstacle."""


class Listener(Protocol):
    def say(self, message: str) -> None: ...

    def stepped(self, number: int, viscosity_factor: float, progress: Progress) -> None: ...

    def save(self, waypoint: Waypoint) -> None: ...

    def poll(self) -> tuple[bool, str]:
        """Whether to save now, and the reason to stop if there is one. All ranks get one answer."""


@dataclass
class Journey:
    end: Waypoint
    failure: str = ""
    has_state: bool = True
    """False if it ended before there was anything worth saving."""
    was_stopped: bool = False
    met_turning_point: bool = False
    newton_iterations: int = 0
    residual: float = float("inf")
    least_residual: float = float("inf")
    """Of the attempts at the case's own viscosity."""
    viscosity_factors: list[float] = field(default_factory=list)
    """Those that were solved for, in order."""


class _GiveUp(Exception):
    pass


class Continuation:
    def __init__(self, newton: Newton, goal: Goal, listener: Listener, steps_taken: int = 0) -> None:
        self.newton, self.goal, self.listener = newton, goal, listener
        self.equations, self.problem = newton.equations, newton.equations.problem
        self._rest = self.problem.at_rest()
        self.journey = Journey(Waypoint(self._rest, 1.0, False), newton_iterations=steps_taken)
        self._stop_reason = self._last_failure = ""

    def run(self, starts: Sequence[Waypoint]) -> Journey:
        """From the first of the starts that leads anywhere, or else from rest."""
        try:
            if self.problem.is_linear:
                self._solve_stokes(starts[0].state if starts else self._rest, 1.0, self.goal.tolerance)
                self._arrive(1.0)
            elif starts and self._needed_damping(starts[0]):
                self._try(starts[0].state, 1.0)
            else:
                if not any(map(self._take_up, starts)):
                    self._start_from_rest()
                self._descend()
                self._shed_damping()
        except _GiveUp as reason:
            self.journey.failure = str(reason)
            self.journey.has_state = self.journey.end.state is not self._rest
            self.journey.was_stopped = bool(self._stop_reason)
        return self.journey

    def _can_damp(self) -> bool:
        return self.problem.may_damp and not self.problem.is_damped

    def _needed_damping(self, start: Waypoint) -> bool:
        """Whether it solves the damped equations and not the plain ones. They are left as it suits."""
        if start.is_target and self.problem.may_damp:
            for is_damped in (False, True):
                self.problem.damp(is_damped)
                if self.newton.solve(start.state, self.goal.tolerance, 0, lambda progress: False).converged:
                    return is_damped
            self.problem.damp(False)
        return False

    def _shed_damping(self) -> None:
        """The damped flow is the result only where the plain scheme has none near it."""
        if not (self.goal.is_final and self.problem.is_damped):
            return
        self.listener.say("taking the damping away")
        self.problem.damp(False)
        journey, damped = self.journey, self.journey.end
        attempt = self._attempt(damped.state, 1.0, STEPS_TO_SHED, must_stay=True)
        if attempt.converged:
            journey.end, journey.residual = Waypoint(self.newton.state, 1.0, True), attempt.residual
        else:
            self.listener.say("the damping stays")
            self.problem.damp(True)
            journey.end = damped

    def _take_up(self, start: Waypoint) -> bool:
        """A finished solution may be near the target. A run that was cut short goes on from where it stood."""
        self.journey.end, factor = replace(start, is_solved=False), max(start.viscosity_factor, 1.0)
        factors = [1.0, factor] if start.is_solved and factor > 1 else [factor]
        return any(self._try(start.state, factor).converged for factor in factors)

    def _start_from_rest(self) -> None:
        factor = 1.0
        for _ in range(12):
            stokes = self._solve_stokes(self._rest, factor, START_TOLERANCE)
            self.journey.end = Waypoint(stokes, factor, False)
            reynolds = self.problem.reynolds_number(stokes.face_velocity) / factor
            if reynolds > EASY_REYNOLDS_NUMBER / 6 or self.problem.rheology:
                self.newton.linear.wear_out()  # a preconditioner for Stokes flow would not serve
            if self._try(stokes, factor).converged:
                return
            # Where forces drive the flow, a larger viscosity slows it too.
            factor *= max(3.0, (reynolds / EASY_REYNOLDS_NUMBER) ** (0.5 if self.problem.is_forced() else 1))
        raise _GiveUp(f"{self._last_failure}, even at a far larger viscosity")

    def _descend(self) -> None:
        ratio = 3.0
        while (here := self.journey.end).viscosity_factor > 1:
            self.equations.viscosity_factor = here.viscosity_factor
            tangent = self.newton.tangent()
            while True:
                steps_left = np.ceil(np.log(here.viscosity_factor) / np.log(ratio) - 0.25)
                factor = here.viscosity_factor ** (1 - 1 / max(steps_left, 1))
                ratio = here.viscosity_factor / factor
                # Boundary layers go with √ν, and the solution is nearly linear in that.
                attempt = self._try(here.state.moved(tangent, 2 * (ratio**-0.5 - 1)), float(factor))
                if attempt.converged:
                    ratio **= float(np.clip(4.5 / max(attempt.iterations, 1), 0.6, 1.6))
                    break
                ratio **= 0.4
                may_leap = self.goal.is_final and not self._has_branches(here.state)
                if ratio < (SMALLEST_RATIO if may_leap else 1.1):
                    if not (may_leap and self._leap(here.state, max(here.viscosity_factor / LEAP, 1.0))):
                        self.journey.met_turning_point = True
                        raise _GiveUp(f"{self._last_failure}, however small the step in the viscosity")
                    ratio = LEAP
                    break

    def _has_branches(self, state: State) -> bool:
        """Pressure alone drives the flow, through an inlet that lets it run away: only the branch from rest counts."""
        return self.problem.is_forced() and bool(self.problem.openings.static_inlets(state.face_velocity).any())

    def _leap(self, state: State, factor: float) -> bool:
        self.listener.say("the path turns back here; going on in pseudo-time")
        self.equations.viscosity_factor, journey = factor, self.journey
        steps = min(STEPS_A_LEAP, self.goal.most_steps - journey.newton_iterations - 1)
        for settled, progress in islice(relax(self.newton, state), max(steps, 0)):
            state, journey.newton_iterations = settled, journey.newton_iterations + 1
            self.listener.stepped(journey.newton_iterations, factor, progress)
            if self._heed_requests(factor, replace(progress, reduction=1.0)):
                raise _GiveUp(self._stop_reason)
        return self._try(state, factor).converged

    def _solve_stokes(self, guess: State, factor: float, tolerance: float) -> State:
        def monitor(progress: Progress) -> bool:
            if progress.iteration:
                self.listener.stepped(0, factor, progress)
            return progress.iteration > 0 and self._heed_requests(factor, progress)

        self.equations.is_linear, self.equations.viscosity_factor = True, factor
        is_a_start = not self.problem.is_linear  # for which one step will do
        attempt = self.newton.solve(guess, tolerance, 1 if is_a_start else STEPS_AN_ATTEMPT, monitor)
        self.equations.is_linear = self.problem.is_linear
        self.journey.residual = attempt.residual
        if not is_a_start:
            self.journey.least_residual = attempt.residual
        if not (attempt.converged or (is_a_start and attempt.iterations)):
            raise _GiveUp(self._stop_reason or f"{attempt.failure}, in Stokes flow")
        return self.newton.state

    def _attempt(self, guess: State, factor: float, most_steps: int, must_stay: bool) -> Attempt:
        journey, reduction, complaint = self.journey, np.inf, ""
        must_hurry = self._can_damp() and self.problem.rheology is None

        def monitor(progress: Progress) -> bool:
            nonlocal reduction, complaint
            if progress.iteration:
                self.listener.stepped(journey.newton_iterations + progress.iteration, factor, progress)
            if progress.reduction > STEADY_FALL * reduction and progress.residual > 1e-6:
                complaint = STRAYED if must_stay else CRAWLED if must_hurry and reduction < NEAR else ""
            reduction = progress.reduction
            return self._heed_requests(factor, progress) or bool(complaint)

        self.equations.viscosity_factor = factor
        tolerance = self.goal.tolerance if factor == 1 else max(self.goal.tolerance, WAYPOINT_TOLERANCE)
        steps = min(most_steps, self.goal.most_steps - journey.newton_iterations)
        attempt = self.newton.solve(guess, tolerance, steps, monitor)
        journey.newton_iterations += attempt.iterations
        return replace(attempt, failure=complaint or attempt.failure)

    def _try(self, guess: State, factor: float) -> Attempt:
        journey, must_stay = self.journey, self.problem.rheology is None and self._has_branches(guess)
        attempt = self._attempt(guess, factor, STEPS_AN_ATTEMPT, must_stay)
        if factor == 1:
            journey.least_residual = min(journey.least_residual, attempt.residual)
        if attempt.converged or not journey.end.is_solved:
            journey.residual = attempt.residual
        if attempt.converged:
            self._arrive(factor)
            if factor == 1 or not self._stop_reason:
                return attempt
        if self._stop_reason:
            raise _GiveUp(self._stop_reason)
        if journey.newton_iterations >= self.goal.most_steps:
            if not journey.end.is_solved:
                journey.end = Waypoint(self.newton.state, factor, False)
            raise _GiveUp(
                f"Newton's method used all of solver.max_iterations = {self.goal.most_steps} steps, "
                f"and left a residual of {attempt.residual:.1e}"
            )
        self._last_failure = attempt.failure
        self.newton.linear.start_over()
        if self._can_damp() and attempt.failure != STRAYED:
            self.listener.say(f"{attempt.failure}; trying again with the velocity's jumps damped")
            self.problem.damp(True)
            return self._try(self.newton.state if attempt.failure == CRAWLED else guess, factor)
        self.listener.say(f"{attempt.failure}; trying an easier way")
        return attempt

    def _arrive(self, factor: float) -> None:
        self.journey.end = Waypoint(self.newton.state, factor, True)
        self.journey.viscosity_factors.append(factor)
        if factor > 1:
            self.listener.save(self.journey.end)

    def _heed_requests(self, factor: float, progress: Progress) -> bool:
        must_save, self._stop_reason = self.listener.poll()
        if must_save or self._stop_reason:
            # An iterate that may yet diverge must not take the place of a solution.
            best = self.journey.end
            if not best.is_solved or progress.reduction < 1e-2:
                best = Waypoint(self.newton.state, factor, False)
            self.listener.save(best)
            if self._stop_reason:
                self.journey.end = best
        return bool(self._stop_reason)
