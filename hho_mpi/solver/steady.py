"""The solver's one entry: from a problem to a steady state, leaving no PETSc object behind."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from hho_mpi.case.schema import SolverSection
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import Waypoint
from hho_mpi.runtime.parallel import SENT
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.nonlinear.continuation import EASY_REYNOLDS_NUMBER, Continuation, Goal, Journey, Listener
from hho_mpi.solver.nonlinear.lifting import lifted
from hho_mpi.solver.nonlinear.newton import Newton, Progress
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.equations import Equations
from hho_mpi.solver.system.unknowns import Unknowns

SCOUT_TOLERANCE = 1e-3
FEWEST_CELLS_TO_SCOUT = 500
"""On fewer, degree 1 is too poor a guide, and a higher one is quick anyway."""


@dataclass(frozen=True)
class Outcome:
    journey: Journey
    unknowns: int
    linear_solver: str
    linear_iterations: list[int]
    load: dict[str, int]
    """This rank's cells, unknowns, shared faces, the ranks that it shares them with, and what it sent."""


def find_steady_state(
    problem: Problem, settings: SolverSection, start: Waypoint | None, listener: Listener, stopwatch: Stopwatch
) -> Outcome:
    """Where the flow from rest ends short of the case, pressure inlets are held more firmly, and it starts again."""
    before = replace(SENT)
    outcome = _from_start(problem, settings, start, 0, listener, stopwatch)
    changed = np.zeros(len(problem.openings.names), bool)
    while (journey := outcome.journey).met_turning_point:
        openings, earlier = problem.openings, outcome.linear_iterations
        inlets = openings.static_inlets(journey.end.state.face_velocity) & (openings.may_fade | openings.keeps_mean)
        if not inlets.any():
            break
        listener.say("the flow that grows from rest ends here; starting again with firmer pressure inlets")
        problem.openings, changed = openings.firmer(inlets), changed | inlets
        outcome = _from_start(problem, settings, None, journey.newton_iterations, listener, stopwatch)
        outcome = replace(outcome, linear_iterations=earlier + outcome.linear_iterations)
    for row in np.flatnonzero(changed):
        taken = "as the mean over it" if problem.openings.keeps_mean[row] else "as a total pressure, p + ρu²/2"
        problem.warnings.add(
            "backflow",
            f"no steady flow grows from rest with the given pressure all over '{problem.openings.names[row]}', "
            f"so that is taken {taken}, with the fluid coming as from a tank. A total_pressure or a flow_rate there "
            "says better what lies upstream",
        )
    sent = {"messages": SENT.messages - before.messages, "bytes": SENT.bytes - before.bytes}
    return replace(outcome, load=outcome.load | sent)


def _from_start(
    problem: Problem,
    settings: SolverSection,
    start: Waypoint | None,
    steps_taken: int,
    listener: Listener,
    stopwatch: Stopwatch,
) -> Outcome:
    """From rest, low degrees scout the way at a fraction of the cost, and leave the full one a few steps."""
    goal = Goal(settings.tolerance, settings.max_iterations)
    starts, earlier_iterations = [start] if start else [], []
    with stopwatch.phase("setup"):
        degrees = _scout_degrees(problem) if start is None and goal.most_steps >= 10 else []
        stages = [*map(problem.at_lower_degree, degrees), problem]
    while len(stages) > 1:
        lower, scout = stages.pop(0), _Scout(listener, problem.scheme.degree)
        rough = Goal(SCOUT_TOLERANCE, (steps_taken + goal.most_steps) // 2, is_final=False)
        scouted = _solve(lower, settings, rough, starts, steps_taken, scout, stopwatch)
        with stopwatch.phase("setup"), Unknowns(stages[0]) as unknowns:
            starts = [
                Waypoint(lifted(waypoint.state, lower, unknowns), waypoint.viscosity_factor, False)
                for waypoint in scout.starts(scouted.journey)
            ]
        del lower
        steps_taken = scouted.journey.newton_iterations
        earlier_iterations += scouted.linear_iterations

    outcome = _solve(problem, settings, goal, starts, steps_taken, listener, stopwatch)
    pressure = outcome.journey.end.state.pressure
    pressure[:, 0] -= problem.components.free_level(pressure[:, 0])
    return replace(outcome, linear_iterations=earlier_iterations + outcome.linear_iterations)


def _scout_degrees(problem: Problem) -> list[int]:
    """Degree 1 where there are cells enough, and half of a high degree, from which one Jacobian mostly does the rest.

    Just one degree lower, a step costs half as much, which pays only where Newton needs many.
    """
    degree = problem.scheme.degree
    if problem.is_stokes or degree <= 1:
        return []
    reynolds = problem.reynolds_number(problem.boundary.velocity)
    pays = degree > 2 or problem.is_forced() or reynolds > EASY_REYNOLDS_NUMBER / 2
    first = [1] if pays and problem.part.total_cells >= FEWEST_CELLS_TO_SCOUT else []
    return [*first, degree // 2] if degree >= 4 + len(first) else first


def _solve(
    problem: Problem,
    settings: SolverSection,
    goal: Goal,
    starts: list[Waypoint],
    steps_taken: int,
    listener: Listener,
    stopwatch: Stopwatch,
) -> Outcome:
    with Owner(problem.comm) as owner:
        with stopwatch.phase("setup"):
            unknowns = owner.own(Unknowns(problem))
            linear = owner.own(LinearSolver(unknowns, settings.linear, listener.say))
            newton = owner.own(Newton(Equations(unknowns), linear, settings.linear_tolerance, stopwatch))
        listener.say(
            f"degree {problem.scheme.degree}: {unknowns.condensed_size:,} unknowns after condensation; "
            f"{linear.current.description}"
        )
        journey = Continuation(newton, goal, listener, steps_taken).run(starts)

    skeleton = unknowns.skeleton
    load = {
        "cells": skeleton.n_cells,
        "unknowns": skeleton.n_owned * unknowns.block + skeleton.n_cells,
        "shared_faces": len(skeleton.shared),
        "neighbours": len(set(skeleton.neighbours[skeleton.shared].tolist())),
    }
    return Outcome(journey, unknowns.condensed_size, linear.last_used, linear.iterations, load)


@dataclass
class _Scout:
    """Listens to the low degree on behalf of the full one, and keeps its solutions to fall back on."""

    listener: Listener
    degree: int
    waypoints: list[Waypoint] = field(default_factory=list)

    def say(self, message: str) -> None:
        self.listener.say(message)

    def stepped(self, number: int, viscosity_factor: float, progress: Progress) -> None:
        self.listener.stepped(number, viscosity_factor, progress)

    def poll(self) -> tuple[bool, str]:
        return self.listener.poll()

    def save(self, waypoint: Waypoint) -> None:
        if waypoint.is_solved:
            self.waypoints.append(waypoint)
        self.listener.save(waypoint.at_degree(self.degree))

    def starts(self, journey: Journey) -> list[Waypoint]:
        """The furthest first, and then two that are each at least twice as viscous as the one before."""
        chosen = [journey.end] if journey.end.is_solved or journey.was_stopped else []
        for waypoint in reversed(self.waypoints):
            if not chosen or waypoint.viscosity_factor >= 2 * chosen[-1].viscosity_factor:
                chosen.append(waypoint)
        return chosen[:3]
