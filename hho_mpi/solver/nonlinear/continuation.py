"""One loop of attempts by Newton's method. After a success it goes on towards the case's own viscosity, and after a
failure it takes the first fall-back that applies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.transport import peclet_number
from hho_mpi.scheme.fields import TEMPERATURE, VELOCITY, State
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.nonlinear.newton import Attempt, Newton, Progress

STEPS_AN_ATTEMPT, STEPS_TO_UNDAMP = 25, 7
STEPS_WITH_PLUGS = 80
"""Their edges are found a few points at a time."""
START_TOLERANCE, PATH_TOLERANCE = 1e-2, 1e-5
EASY_REYNOLDS_NUMBER = 300
EASY_PECLET_NUMBER = 150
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

    def save(self, point: PathPoint) -> None: ...

    def poll(self) -> tuple[bool, str]:
        """Whether to save now, and the reason to stop if there is one. All ranks get one answer."""


@dataclass
class ContinuationPath:
    end: PathPoint
    failure: str = ""
    has_state: bool = False
    """It got as far as something worth saving."""
    was_stopped: bool = False
    met_turning_point: bool = False
    newton_iterations: int = 0
    residual: float = float("inf")
    least_residual: float = float("inf")
    """Of the attempts at the case's own viscosity."""
    viscosity_factors: list[float] = field(default_factory=list)
    """Those that were solved for, in order."""


@dataclass(frozen=True)
class Trial:
    guess: State
    viscosity_factor: float
    is_leap: bool = False
    """Over a turning point."""


Fallback = Callable[["Continuation", Trial, str], Trial | None]
"""From a trial that failed, and how it did, to the next one. None where this fall-back does not apply."""


class GiveUp(Exception):
    pass


class Continuation:
    def __init__(
        self,
        newton: Newton,
        goal: Goal,
        listener: Listener,
        path: ContinuationPath,
        coarse_starts: Callable[[Parameters], list[PathPoint]] = lambda parameters: [],
    ) -> None:
        """The path's end has the parameters to begin with, and its count of steps goes on."""
        self.newton, self.problem, self.goal, self.listener = newton, newton.problem, goal, listener
        self.path, self.coarse_starts, self.parameters = path, coarse_starts, path.end.parameters
        self.stop_reason = ""

    def run(self, starts: Sequence[PathPoint], fallbacks: Sequence[Fallback]) -> None:
        """From the first of the starts that leads anywhere, or else from rest."""
        try:
            if self.problem.is_linear:
                self._solve_stokes(starts[0].state if starts else self.path.end.state, 1.0, self.goal.tolerance)
                self._arrive(1.0)
                return
            trial, steps_before = self.begin(starts), self.path.newton_iterations
            while not (attempt := self._try(trial)).converged or trial.viscosity_factor > 1:
                if attempt.converged:
                    trial = self._onward(trial, attempt)
                else:
                    trial = self._fall_back(fallbacks, trial, attempt.failure)
            if self.path.newton_iterations > steps_before or not (starts and starts[0].is_target):
                self._undamp()
        except GiveUp as reason:
            self.path.failure, self.path.was_stopped = str(reason), bool(self.stop_reason)

    def begin(self, starts: Sequence[PathPoint]) -> Trial:
        """A finished solution may be near the target. A run that was cut short goes on from where it stood."""
        self.ratio, self.stokes_starts = 3.0, 0
        self.untried: list[Trial] = []
        for start in starts:
            factor = max(start.viscosity_factor, 1.0)
            self.untried += [Trial(start.state, each) for each in [1.0] * (start.is_solved and factor > 1) + [factor]]
        self.path.viscosity_factors, self.path.met_turning_point = [], False
        return self.start_at(self.untried.pop(0)) if self.untried else self.from_rest(1.0)

    def start_at(self, trial: Trial) -> Trial:
        self.path.end, self.path.has_state = PathPoint(trial.guess, self.at(trial.viscosity_factor)), True
        return trial

    def from_rest(self, factor: float) -> Trial:
        stokes = self._solve_stokes(self.problem.at_rest(), factor, START_TOLERANCE)
        self.stokes_starts += 1
        if self.problem.case.heat_moves_fluid and self.problem.is_forced() and self.stokes_starts == 1:
            # Buoyancy drives a speed that falls as the viscosity rises.
            if (thicker := (peclet_number(self.problem, stokes) / factor / EASY_PECLET_NUMBER) ** 0.5) > 1.5:
                return self.from_rest(factor * thicker)
        elif self.problem.case.heat_moves_fluid and not self.problem.is_forced():
            for modes in stokes[TEMPERATURE]:  # conduction alone would be far too hot
                modes[:] = 0
        if (
            self.problem.reynolds_number(stokes[VELOCITY].faces) / factor > EASY_REYNOLDS_NUMBER / 6
            or self.problem.rheology
        ):
            self.newton.linear.mark_stale()  # a preconditioner for Stokes flow would not serve
        return self.start_at(Trial(stokes, factor))

    def descent(self) -> Trial:
        """From the last solution, by about `ratio` in the viscosity."""
        here = self.path.end
        steps_left = np.ceil(np.log(here.viscosity_factor) / np.log(self.ratio) - 0.25)
        factor = float(here.viscosity_factor ** (1 - 1 / max(steps_left, 1)))
        self.ratio = here.viscosity_factor / factor
        # Boundary layers go with √ν, and the solution is nearly linear in that.
        return Trial(here.state.moved(self._tangent, 2 * (self.ratio**-0.5 - 1)), factor)

    def at(self, factor: float) -> Parameters:
        return replace(self.parameters, viscosity_factor=factor)

    @property
    def can_damp(self) -> bool:
        return self.problem.may_damp and not self.parameters.damping

    def has_branches(self, state: State) -> bool:
        """Pressure alone drives the flow, through an inlet that lets it run away: only the branch from rest counts."""
        openings = self.problem.openings
        return self.problem.is_forced() and bool(openings.static_inlets(state[VELOCITY].faces, self.parameters).any())

    def heed_requests(self, factor: float, progress: Progress) -> bool:
        must_save, self.stop_reason = self.listener.poll()
        if must_save or self.stop_reason:
            # An iterate that may yet diverge must not take the place of a solution.
            best = self.path.end
            if not best.is_solved or progress.reduction < 1e-2:
                best = PathPoint(self.newton.state, self.at(factor))
            self.listener.save(best)
            if self.stop_reason:
                self.path.end, self.path.has_state = best, True
        return bool(self.stop_reason)

    def _onward(self, trial: Trial, attempt: Attempt) -> Trial:
        if len(self.path.viscosity_factors) > 1 and not trial.is_leap:
            self.ratio **= float(np.clip(4.5 / max(attempt.iterations, 1), 0.6, 1.6))
        self._tangent = self.newton.tangent()
        return self.descent()

    def _fall_back(self, fallbacks: Sequence[Fallback], failed: Trial, failure: str) -> Trial:
        self.newton.linear.start_over()
        for fallback in fallbacks:
            if trial := fallback(self, failed, failure):
                return trial
        if self.path.met_turning_point:
            raise GiveUp(f"{failure}, however small the step in the viscosity")
        raise GiveUp(f"{failure}, even at a far larger viscosity")

    def _undamp(self) -> None:
        """The damped flow is the result only where the plain scheme has none near it."""
        damped = self.path.end
        if not self.goal.is_final or damped.parameters.damping == self.problem.parameters.damping:
            return
        self.listener.say("taking the damping away")
        self.parameters = replace(self.parameters, damping=0.0)
        attempt = self._attempt(Trial(damped.state, 1.0), STEPS_TO_UNDAMP, must_stay=True)
        if attempt.converged:
            self.path.end, self.path.residual = PathPoint(self.newton.state, self.at(1.0), True), attempt.residual
        else:
            self.listener.say("the damping stays")
            self.path.end = damped

    def _solve_stokes(self, guess: State, factor: float, tolerance: float) -> State:
        def monitor(progress: Progress) -> bool:
            if progress.iteration:
                self.listener.stepped(0, factor, progress)
            return progress.iteration > 0 and self.heed_requests(factor, progress)

        is_a_start = not self.problem.is_linear  # for which one step will do
        parameters = replace(self.at(factor), is_linear=True)
        attempt = self.newton.solve(guess, parameters, tolerance, 1 if is_a_start else STEPS_AN_ATTEMPT, monitor)
        self.path.residual = attempt.residual
        if not is_a_start:
            self.path.least_residual = attempt.residual
        if not (attempt.converged or (is_a_start and attempt.iterations)):
            raise GiveUp(self.stop_reason or f"{attempt.failure}, in Stokes flow")
        return self.newton.state

    def _attempt(self, trial: Trial, most_steps: int, must_stay: bool) -> Attempt:
        path, factor, reduction, complaint = self.path, trial.viscosity_factor, np.inf, ""
        must_hurry = self.can_damp and self.problem.rheology is None

        def monitor(progress: Progress) -> bool:
            nonlocal reduction, complaint
            if progress.iteration:
                self.listener.stepped(path.newton_iterations + progress.iteration, factor, progress)
            if progress.reduction > STEADY_FALL * reduction and progress.residual > 1e-6:
                complaint = STRAYED if must_stay else CRAWLED if must_hurry and reduction < NEAR else ""
            reduction = progress.reduction
            return self.heed_requests(factor, progress) or bool(complaint)

        tolerance = self.goal.tolerance if factor == 1 else max(self.goal.tolerance, PATH_TOLERANCE)
        steps = min(most_steps, self.goal.most_steps - path.newton_iterations)
        attempt = self.newton.solve(trial.guess, self.at(factor), tolerance, steps, monitor)
        path.newton_iterations += attempt.iterations
        return replace(attempt, failure=complaint or attempt.failure)

    def _try(self, trial: Trial) -> Attempt:
        path, factor = self.path, trial.viscosity_factor
        steps = STEPS_WITH_PLUGS if self.problem.has_yield_stress else STEPS_AN_ATTEMPT
        attempt = self._attempt(trial, steps, self.problem.rheology is None and self.has_branches(trial.guess))
        if factor == 1:
            path.least_residual = min(path.least_residual, attempt.residual)
        if attempt.converged or not path.end.is_solved:
            path.residual = attempt.residual
        if attempt.converged:
            self._arrive(factor)
        if self.stop_reason and not path.end.is_target:
            raise GiveUp(self.stop_reason)
        if not attempt.converged and path.newton_iterations >= self.goal.most_steps:
            if not path.end.is_solved:
                path.end = PathPoint(self.newton.state, self.at(factor))
            raise GiveUp(
                f"Newton's method used all of solver.max_iterations = {self.goal.most_steps} steps, "
                f"and left a residual of {attempt.residual:.1e}"
            )
        return attempt

    def _arrive(self, factor: float) -> None:
        self.path.end, self.path.has_state = PathPoint(self.newton.state, self.at(factor), True), True
        self.path.viscosity_factors.append(factor)
        if factor > 1:
            self.listener.save(self.path.end)
