"""The solver's one entry: from a problem to a steady state, leaving no PETSc object behind."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hho_mpi.case.schema import SolverSection
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import Waypoint
from hho_mpi.solver.continuation import Continuation, Journey, Listener
from hho_mpi.solver.equations import Equations
from hho_mpi.solver.linear import LinearSolver
from hho_mpi.solver.newton import Newton
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.unknowns import Unknowns
from hho_mpi.stopwatch import Stopwatch


@dataclass(frozen=True)
class Outcome:
    journey: Journey
    unknowns: int
    linear_solver: str
    linear_iterations: list[int]
    load: dict[str, int]
    """This rank's cells, unknowns, faces shared with other ranks, and ranks that it shares them with."""


def find_steady_state(
    problem: Problem,
    settings: SolverSection,
    start: Waypoint | None,
    listener: Listener,
    stopwatch: Stopwatch,
) -> Outcome:
    with Owner(problem.comm) as owner:
        with stopwatch.phase("setup"):
            unknowns = owner.own(Unknowns(problem))
            linear = owner.own(LinearSolver(unknowns, settings.linear, listener.say))
            newton = owner.own(Newton(Equations(unknowns), linear, settings.linear_tolerance, stopwatch))
        listener.say(f"{unknowns.condensed_size:,} unknowns after condensation; {linear.current.description}")
        journey = Continuation(newton, settings.tolerance, settings.max_iterations, listener).run(start)

    pressure = journey.end.state.pressure.copy()
    pressure[:, 0] -= problem.chambers.free_level(pressure[:, 0])
    journey.end = replace(journey.end, state=replace(journey.end.state, pressure=pressure))
    skeleton = unknowns.skeleton
    load = {
        "cells": skeleton.n_cells,
        "unknowns": skeleton.n_owned * unknowns.block + skeleton.n_cells,
        "shared_faces": len(skeleton.shared),
        "neighbours": len(set(skeleton.neighbours[skeleton.shared].tolist())),
    }
    return Outcome(journey, unknowns.condensed_size, linear.last_used, linear.iterations, load)
