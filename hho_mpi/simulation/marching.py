"""A run's side of `[time]`: the start, the steps, and what is said and saved on the way."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from hho_mpi.case import Case
from hho_mpi.errors import OutputError
from hho_mpi.problem.in_time import ProblemInTime
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.schedule import Schedule
from hho_mpi.results.flow import Flow
from hho_mpi.results.quantities.probes import Located
from hho_mpi.results.sampling import flow_of
from hho_mpi.results.storage.checkpoint import Checkpoint
from hho_mpi.runtime.tally import SENT
from hho_mpi.scheme.fields import State
from hho_mpi.simulation.first_flow import steady_start, warn_of_guessed_temperature
from hho_mpi.simulation.recording import Recording
from hho_mpi.simulation.resuming import CLOCK, changes_since, resume_steps, stored_steps
from hho_mpi.simulation.starts import to_checkpoint
from hho_mpi.simulation.supervisor import Supervisor
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.nonlinear.continuation import ContinuationPath
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.steady import Outcome, outcome_of
from hho_mpi.solver.stepping.sizes import Sizes
from hho_mpi.solver.stepping.stage import Stage
from hho_mpi.solver.stepping.stepper import Stepper
from hho_mpi.solver.system.system import System

SECONDS_BETWEEN_LINES, SECONDS_BETWEEN_CHECKPOINTS = 30, 10
ROUGH = 2e-3
CHECKPOINT_SHARE = 0.02
"""Of the run's wall time, at most."""


@dataclass
class Marching:
    """Its methods are collective."""

    case: Case
    schedule: Schedule
    supervisor: Supervisor
    located: Located
    steps: int = 0
    report: dict[str, Any] = field(default_factory=dict)
    """For the summary."""
    _stored: tuple[dict[str, Any], dict[str, Any]] | None = None

    def __post_init__(self) -> None:
        assert self.case.time is not None
        watch, self.settings = self.supervisor, self.case.time
        self.comm, self.log, self.stopwatch = watch.part.comm, watch.log, watch.stopwatch
        self.recording = Recording(self.case, self.settings, self.comm, watch.results, self.log)

    def run(
        self, typical: Problem, start: PathPoint | None, stored: Checkpoint | None, source: Path | None
    ) -> tuple[Problem, Outcome]:
        """The problem at the time that was reached, and the flow there. `start` is the state in `stored`."""
        with self.stopwatch.phase("setup"):
            problems, iterations = ProblemInTime(typical, self.schedule), list[int]()
            for batch in typical.batches:
                batch.viscous.keep_reconstruction()
        clock, time, is_idle = stored and stored.case.get(CLOCK), 0.0, self.case.solver.max_iterations == 0
        if stored and clock:
            time, self.steps = clock["times"][-1], clock["steps"]
            changed = [] if is_idle else changes_since(stored.case, self.case)
            self.log.say(f"going on from t = {time:.6g}, after {self.steps:,} steps")
            if changed:
                self.log.warn(f"the case has changed in {', '.join(changed)}. That holds only from t = {time:.6g} on")
            self.recording.take_up(clock, stored.in_time, typical, source)
        if is_steady := self.case.needs_steady_flow and not (clock or is_idle):
            steady = steady_start(problems.at(0), start, self.supervisor, self.report)
            if steady.path.failure:
                return problems.at(0), steady
            start = steady.path.end
        state = (
            start.state
            if start and stored and not is_steady
            else problems.initial_state(start.state if start else None)
        )

        if not (stored or is_steady):
            warn_of_guessed_temperature(typical, self.log)
        if typical.turning:
            self.log.warn(
                "a turning region keeps its place, so this run does not show its parts passing the fixed ones"
            )

        parameters = replace(start.parameters, viscosity_factor=1.0) if start else typical.parameters
        sent = replace(SENT)
        with Owner(self.comm) as owner:
            with self.stopwatch.phase("setup"):
                system = owner.own(System(typical, self.stopwatch))
                linear = owner.own(LinearSolver(system, self.case.solver.linear, self.log.say, iterations))
                stage = Stage(linear, Sizes(system), parameters, self.case.solver.linear_tolerance)
                stepper = owner.own(Stepper(stage, problems, self.settings))
            self.log.say(
                f"in time: {system.condensed_size:,} unknowns after condensation; {linear.current.description}; "
                f"backward differences of order {stepper.order}"
            )
            is_resumed = stored and clock and resume_steps(stepper, clock, stored.in_time)
            failure = "solver.max_iterations is 0" if is_idle else "" if is_resumed else stepper.start(state, time)
            failure = failure or self._march(stepper)
            if has_state := bool(stepper.past and self.steps):
                time, state, self._stored = stepper.time, stepper.state_at(stepper.time), self._stored_of(stepper)
        if stage.parameters.damping > parameters.damping:
            self.log.say("the steps could be solved only with scheme.damping, which stayed on from then")
        if stepper.roughness > ROUGH * stepper.fixed_steps:
            typical.warnings.add(
                "under_resolved",
                f"time.step is too long: a step's error is about {stepper.roughness / stepper.fixed_steps:.1%} "
                "of the flow. Shorten it, or remove it so that time.tolerance chooses the steps",
            )
        point = PathPoint(state, stage.parameters, is_solved=not failure)
        path = ContinuationPath(point, failure, has_state, newton_iterations=stage.iterations)
        counts = {"steps": self.steps, "rejected": stepper.rejected, "jacobians": stage.jacobians}
        self.report |= {"time": {"end": time, **counts}, "statistics": self.recording.statistics()}
        self.supervisor.is_saved = False
        return problems.at(time), outcome_of(path, linear, sent)

    def added_to(self, checkpoint: Checkpoint) -> Checkpoint:
        if self._stored is None:
            return checkpoint
        return replace(checkpoint, case=checkpoint.case | {CLOCK: self._stored[0]}, in_time=self._stored[1])

    def _march(self, stepper: Stepper) -> str:
        end, stopwatch = self.settings.end, self.stopwatch
        self._said = stepper.time, stopwatch.elapsed
        self._save_at = stopwatch.elapsed + SECONDS_BETWEEN_CHECKPOINTS
        while (before := stepper.time) < end:
            if failure := stepper.advance():
                return failure
            self.steps += 1
            with stopwatch.phase("results"):
                flow = self._flow(stepper, stepper.time)
                self.recording.add_step(stepper.time, stepper.system.problem, flow, self.located)
            for time in (frames := self.recording.frame_times(before, stepper.time)):
                with stopwatch.phase("output"):
                    self.recording.add_frame(time, self._flow(stepper, time))
            self._say(stepper, before)
            self.supervisor.requests.save |= stopwatch.elapsed > self._save_at
            is_asked, stop = self.supervisor.poll()
            if stepper.time < end and stop:
                return stop
            if stepper.time < end and (is_asked or frames):
                self._save(stepper)
        return ""

    def _flow(self, stepper: Stepper, time: float) -> Flow:
        state: State = stepper.state_at(time)
        problem = stepper.system.problem
        return flow_of(problem.case, problem, state, stepper.stage.parameters)

    def _say(self, stepper: Stepper, before: float) -> None:
        """At each twentieth of the time, and more often in a long run."""
        (since, then), time, end, now = self._said, stepper.time, self.settings.end, self.stopwatch.elapsed
        if int(20 * time / end) > int(20 * before / end) or now - then > SECONDS_BETWEEN_LINES:
            seconds = (end - time) * (now - then) / (time - since)
            left = f"   about {timedelta(seconds=round(seconds))} left" if time < end and seconds < 1e8 else ""
            self.log.say(
                f"  t = {time:<10.5g} {100 * time / end:3.0f}%   step {self.steps:6d} of length {time - before:8.2e}"
                f"   rejected {stepper.rejected:3d}   {now:7.1f} s{left}"
            )
            self._said = time, now

    def _stored_of(self, stepper: Stepper) -> tuple[dict[str, Any], dict[str, Any]]:
        (clock, past), (records, arrays) = stored_steps(stepper), self.recording.stored(stepper.system.problem)
        return clock | records | {"steps": self.steps}, past | arrays

    def _save(self, stepper: Stepper) -> None:
        began, results = self.stopwatch.elapsed, self.supervisor.results
        if results is not None:
            state, problem = stepper.state_at(stepper.time), stepper.system.problem
            self._stored = self._stored_of(stepper)
            checkpoint = to_checkpoint(PathPoint(state, stepper.stage.parameters), self.case, problem.rest_pressure)
            try:
                lineage = self.supervisor.lineage
                results.save(problem.part, self.added_to(lineage.added_to(checkpoint) if lineage else checkpoint))
            except OutputError as error:  # there may be room again by the end
                self.log.warn(f"no checkpoint for now: {error}")
            else:
                self.log.say(f"checkpoint at t = {stepper.time:.6g}")
            self._stored = None
        now = self.stopwatch.elapsed
        self._save_at = now + max(SECONDS_BETWEEN_CHECKPOINTS, (now - began) / CHECKPOINT_SHARE, min(now / 20, 600))
