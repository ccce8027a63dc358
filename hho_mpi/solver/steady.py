"""From a problem to a steady state, leaving no PETSc object behind."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from hho_mpi.case.schema import SolverSection
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.scalars import refuse_free_levels
from hho_mpi.problem.transport import carried_by, passive_scalars, without_passive_scalars
from hho_mpi.runtime.stopwatch import Stopwatch, profiled
from hho_mpi.runtime.tally import SENT, Tally
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.nonlinear.continuation import (
    EASY_REYNOLDS_NUMBER,
    STEPS_AN_ATTEMPT,
    Continuation,
    ContinuationPath,
    Goal,
    Listener,
)
from hho_mpi.solver.nonlinear.fallbacks import FALLBACKS
from hho_mpi.solver.nonlinear.lifting import lifted
from hho_mpi.solver.nonlinear.newton import Newton, Progress
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.system import System
from hho_mpi.solver.system.unknowns import Unknowns

COARSE_TOLERANCE = 1e-3
FEWEST_CELLS_FOR_DEGREE_1 = 500
"""On fewer, degree 1 is too poor a guide, and a higher one is quick anyway."""
LEAST_WORK = 300_000
"""In entries of the cells' matrices. With fewer, a step costs as much at any degree."""


@dataclass(frozen=True)
class Outcome:
    path: ContinuationPath
    unknowns: int
    linear_solver: str
    linear_iterations: list[int]
    load: dict[str, int]
    """This rank's cells, unknowns, shared faces, the ranks that it shares them with, and what it sent."""


def find_steady_state(
    problem: Problem, settings: SolverSection, start: PathPoint | None, listener: Listener, stopwatch: Stopwatch
) -> Outcome:
    """The start's damping and inlets are kept to begin with. Scalars that do not act on the flow come after it."""
    refuse_free_levels(problem)
    flow = without_passive_scalars(problem)
    if flow is problem:
        return _find_flow(problem, settings, start, listener, stopwatch)
    guess = problem.at_rest().with_fields_of(start.state) if start else problem.at_rest()
    start = start and replace(start, state=flow.at_rest().with_fields_of(guess))
    outcome = _find_flow(flow, settings, start, listener, stopwatch)
    path, unknowns = outcome.path, outcome.unknowns
    state, solves = (
        guess.with_fields_of(path.end.state),
        _Solves(problem, settings, listener, stopwatch, path, outcome.linear_iterations),
    )
    for name in passive_scalars(problem):
        if not path.failure:
            with (
                profiled("solve"),
                solves.newton(stage := carried_by(problem, name, path.end.state), f"{name}, ") as newton,
            ):
                first = stage.at_rest().with_fields_of(guess)
                attempt = newton.solve(first, Parameters(), settings.tolerance, STEPS_AN_ATTEMPT, lambda _: False)
                state, unknowns = state.with_fields_of(newton.state), unknowns + newton.system.condensed_size
            path.failure = "" if attempt.converged else f"{attempt.failure}, for the {name}"
    path.end = replace(path.end, state=state)
    return replace(outcome, unknowns=unknowns)


def _find_flow(
    problem: Problem, settings: SolverSection, start: PathPoint | None, listener: Listener, stopwatch: Stopwatch
) -> Outcome:
    parameters = replace(start.parameters, viscosity_factor=1.0) if start else problem.parameters
    before, path = replace(SENT), ContinuationPath(PathPoint(problem.at_rest(), parameters))
    solves = _Solves(problem, settings, listener, stopwatch, path)
    with profiled("solve"):
        starts = [start] if start else solves.coarse_starts(parameters)
        with solves.newton(problem) as newton:
            goal = Goal(settings.tolerance, settings.max_iterations)
            Continuation(newton, goal, listener, path, solves.coarse_starts).run(starts, FALLBACKS)
            path.end = replace(path.end, state=newton.system.levelled(path.end.state, path.end.parameters))

    return outcome_of(path, newton.linear, before)


def outcome_of(path: ContinuationPath, linear: LinearSolver, before: Tally) -> Outcome:
    """`before` is what had been sent when the solve began."""
    system, skeleton = linear.system, linear.system.skeleton
    load = {
        "cells": skeleton.n_cells,
        "unknowns": skeleton.n_owned * system.block + skeleton.n_cells,
        "shared_faces": len(skeleton.shared),
        "neighbours": len(set(skeleton.neighbours[skeleton.shared].tolist())),
        "messages": SENT.messages - before.messages,
        "bytes": SENT.bytes - before.bytes,
    }
    return Outcome(path, system.condensed_size, linear.last_used, linear.iterations, load)


@dataclass
class _Solves:
    """What the solves at all degrees share."""

    problem: Problem
    settings: SolverSection
    listener: Listener
    stopwatch: Stopwatch
    path: ContinuationPath
    linear_iterations: list[int] = field(default_factory=list)

    @contextmanager
    def newton(self, problem: Problem, title: str = "") -> Iterator[Newton]:
        with Owner(problem.comm) as owner:
            with self.stopwatch.phase("setup"):
                system = owner.own(System(problem, self.stopwatch))
                linear = owner.own(
                    LinearSolver(system, self.settings.linear, self.listener.say, self.linear_iterations)
                )
                newton = owner.own(Newton(linear, self.settings.linear_tolerance))
            self.listener.say(
                f"{title}degree {problem.scheme.degree}: {system.condensed_size:,} unknowns after condensation; "
                f"{linear.current.description}"
            )
            yield newton

    def coarse_starts(self, parameters: Parameters) -> list[PathPoint]:
        """Low degrees find the way from rest at a fraction of the cost, and leave the full one a few steps."""
        problem, most_steps = self.problem, self.settings.max_iterations
        starts: list[PathPoint] = []
        with self.stopwatch.phase("setup"):
            stages = [*map(problem.at_lower_degree, _coarse_degrees(problem) if most_steps >= 10 else []), problem]
        damped = replace(parameters, damping=max(parameters.damping, problem.may_damp))  # the surer way
        while len(stages) > 1:
            lower, listener, steps = (
                stages.pop(0),
                _CoarseListener(self.listener, problem.scheme.degree, parameters),
                self.path.newton_iterations,
            )
            path = ContinuationPath(PathPoint(lower.at_rest(), damped), newton_iterations=steps)
            with self.newton(lower) as newton:
                goal = Goal(COARSE_TOLERANCE, (steps + most_steps) // 2, is_final=False)
                Continuation(newton, goal, listener, path).run(starts, FALLBACKS)
            del newton
            with self.stopwatch.phase("setup"), Unknowns(stages[0]) as unknowns:
                starts = [
                    PathPoint(lifted(each.state, lower, unknowns), each.parameters) for each in listener.starts(path)
                ]
            self.path.newton_iterations = path.newton_iterations
        return starts


def _coarse_degrees(problem: Problem) -> list[int]:
    """Degree 1 where there are cells enough, and half of a high degree, from which one Jacobian mostly does the rest.

    Just one degree lower, a step costs half as much, which pays only where Newton needs many.
    """
    degree = problem.scheme.degree
    if problem.is_stokes or degree <= 1:
        return []
    reynolds = problem.reynolds_number(problem.boundary.velocity)
    d, cells = problem.dimension, problem.part.total_cells
    if d * cells * ((d + 1) * problem.cell_modes) ** 2 < LEAST_WORK and reynolds < EASY_REYNOLDS_NUMBER:
        return []
    pays = degree > 2 or problem.is_forced() or reynolds > EASY_REYNOLDS_NUMBER / 2
    first = [1] if pays and cells >= FEWEST_CELLS_FOR_DEGREE_1 else []
    return [*first, degree // 2] if degree >= 4 + len(first) else first


@dataclass
class _CoarseListener:
    """Listens to a low degree on behalf of the full one, and keeps its solutions to fall back on."""

    listener: Listener
    degree: int
    parameters: Parameters
    solved: list[PathPoint] = field(default_factory=list)

    def say(self, message: str) -> None:
        self.listener.say(message)

    def stepped(self, number: int, viscosity_factor: float, progress: Progress) -> None:
        self.listener.stepped(number, viscosity_factor, progress)

    def poll(self) -> tuple[bool, str]:
        return self.listener.poll()

    def save(self, point: PathPoint) -> None:
        if point.is_solved:
            self.solved.append(point)
        parameters = replace(self.parameters, viscosity_factor=point.viscosity_factor)
        self.listener.save(PathPoint(point.state.at_degree(self.degree), parameters))

    def starts(self, path: ContinuationPath) -> list[PathPoint]:
        """The furthest first, and then two that are each at least twice as viscous as the one before."""
        chosen = [path.end] if path.end.is_solved or path.was_stopped else []
        for point in reversed(self.solved):
            if not chosen or point.viscosity_factor >= 2 * chosen[-1].viscosity_factor:
                chosen.append(point)
        return chosen[:3]
