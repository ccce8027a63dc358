"""The adaptive loop: solve at two degrees, judge the goals, refine, and go on from the last solution."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from hho_mpi.accuracy import transfer
from hho_mpi.accuracy.bounds import Path
from hho_mpi.accuracy.capacity import capacity_for
from hho_mpi.accuracy.degrees import Degrees, Solved, Unsolved, Workshop, allows, as_unsolved
from hho_mpi.accuracy.goals import PATIENCE, Standing, why_hopeless
from hho_mpi.accuracy.indicators import Indicators, indicators
from hho_mpi.accuracy.lineage import Lineage, cell_cost, first_forest, without_shapes
from hho_mpi.accuracy.nearby import Finder, Shift, shifts_of, widened
from hho_mpi.accuracy.planning import Plan, best_of, plan_at, with_splits
from hho_mpi.accuracy.sources import Origin
from hho_mpi.case import Case
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.refinement import Forest
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.problem.conditions import periodic_pairs
from hho_mpi.problem.solids import with_cut_closed
from hho_mpi.problem.walls import lay_out
from hho_mpi.runtime.warnings import Warnings

MAX_DEGREE = {2: 7, 3: 5}
MOST_CYCLES = 60
AIM = 0.4
"""Of the tolerance, since a cycle that just misses it costs a whole one more."""
BOLDEST = 0.003
"""The least part of its error that a cycle sets out to leave."""


@dataclass(frozen=True)
class Cycle:
    degrees: Degrees
    forest: Forest | None
    """None on the case's own mesh."""
    lineage: Lineage
    estimates: dict[Path, Floats]
    standings: dict[Path, Standing]
    shifts: list[Shift]
    is_complete: bool
    """The lasting errors were estimated on its own mesh."""

    @property
    def worst(self) -> float:
        return max(standing.relative for standing in self.standings.values())


@dataclass
class Adaptation:
    """Its methods are collective. Every decision comes from values that all ranks share."""

    case: Case
    origin: Origin
    goals: list[Path]
    workshop: Workshop
    finished: Callable[[Cycle], None]
    """Hears of each cycle."""
    is_single: bool = False

    def __post_init__(self) -> None:
        self.tolerance = self.case.accuracy.tolerance or 1.0
        self._began = 0.0
        self._lasting: list[Shift] | None = None

    def run(self, first: Solved, forest: Forest | None, lineage: Lineage) -> tuple[Cycle, str]:
        """The best cycle, and why it misses the tolerance, if it does. Raises `Unsolved` if there is none."""
        degrees, top = Degrees(self.workshop, first), self._max_degree(first)
        may_rise = not lineage.cycles and first.degree < top
        higher = degrees.add_neighbour(may_rise and self._room(first, first.degree + 1) >= 1)
        degrees.solved = higher if higher.degree > first.degree else first
        best = cycle = self._judged(degrees, forest, replace(lineage, cycles=lineage.cycles[:-1]))
        history = [cycle.standings]
        while (cycle.worst > self.tolerance or self._unknown(cycle)) and not self.is_single:
            try:
                if self._unknown(cycle) and len(history) > PATIENCE and cycle.worst <= self.tolerance:
                    return cycle, ""
                if reason := why_hopeless(history, self.tolerance):
                    raise Unsolved(reason)
                if len(history) == MOST_CYCLES:
                    raise Unsolved(f"{MOST_CYCLES} cycles were not enough")
                with as_unsolved(first.part.comm):
                    cycle = self._next(cycle)
            except Unsolved as reason:
                return self._checked(best, cycle.lineage), str(reason)
            history.append(cycle.standings)
            # The later cycle is the likelier to be right, unless its estimates are clearly worse.
            best = (
                cycle
                if any(cycle.standings[goal].removable < 3 * best.standings[goal].removable for goal in self.goals)
                else best
            )
        return cycle, ""

    def _max_degree(self, solved: Solved) -> int:
        degree = self.case.scheme.degree
        return self.case.accuracy.max_degree or max(
            MAX_DEGREE[solved.problem.dimension], degree + allows(self.case, degree + 1)
        )

    def _unknown(self, cycle: Cycle) -> bool:
        """Some error could not be estimated, and on a finer mesh it may be."""
        return any(shift.failure and shift.cells is not None for shift in cycle.shifts)

    def _room(self, solved: Solved, degree: int) -> float:
        return capacity_for(solved, degree, self.case.accuracy.max_unknowns).growth

    def _assessed(self, cycle: Cycle) -> Cycle:
        estimates = widened(cycle.degrees.estimates(), cycle.shifts)
        standings = {goal: Standing.of(goal, cycle.degrees, estimates, cycle.shifts) for goal in self.goals}
        return replace(cycle, estimates=estimates, standings=standings)

    def _shifts(self, cycle: Cycle, lasting: bool) -> list[Shift]:
        sources = self.origin.sources(cycle.lineage if cycle.forest else None)
        return shifts_of(cycle.degrees, [source for source in sources if bool(source.remedy) == lasting])

    def _has_last_walls(self, cycle: Cycle) -> bool:
        """Walls with an exact shape are bent more closely once the mesh is refined."""
        return cycle.forest is not None or not self.origin.is_exact

    def _completed(self, cycle: Cycle) -> Cycle:
        """With the lasting errors of its own mesh."""
        lasting, others = self._shifts(cycle, True), [shift for shift in cycle.shifts if not shift.source.remedy]
        self._lasting = lasting if self._has_last_walls(cycle) else None
        return self._assessed(replace(cycle, shifts=others + lasting, is_complete=True))

    def _judged(self, degrees: Degrees, forest: Forest | None, lineage: Lineage) -> Cycle:
        """The third degree is solved for only where it could end the run, and the lasting errors once before that."""
        cycle = Cycle(degrees, forest, lineage, {}, {}, [], False)
        cycle = self._assessed(replace(cycle, shifts=self._shifts(cycle, False) + (self._lasting or [])))
        if self._lasting is None and self._has_last_walls(cycle):
            cycle = self._completed(cycle)
        if max(standing.excess(self.tolerance) for standing in cycle.standings.values()) < 4 or self.is_single:
            degrees.add_check()
            cycle = self._assessed(cycle)
            is_last = all(standing.excess(self.tolerance) <= 1 for standing in cycle.standings.values())
            if (is_last or self.is_single or cycle.worst <= self.tolerance) and not cycle.is_complete:
                cycle = self._completed(cycle)
        solved, now = degrees.solved, max(degrees.solved.part.comm.allgather(self.workshop.stopwatch.elapsed))
        row = {
            "cells": solved.part.total_cells,
            "degree": solved.degree,
            "unknowns": solved.outcome.unknowns,
            "estimate": cycle.worst,
            "seconds": round(now - self._began, 4),
            "goals": {".".join(goal): {"size": s.value, "estimate": s.estimate} for goal, s in cycle.standings.items()},
        }
        self._began, cycle = now, replace(cycle, lineage=replace(lineage, cycles=(*lineage.cycles, row)))
        self.finished(cycle)
        return cycle

    def _checked(self, cycle: Cycle, latest: Lineage) -> Cycle:
        """With the estimates that all three degrees give, and with all the cycles that were run."""
        if not self.workshop.poll()[1]:
            with suppress(Unsolved):
                cycle.degrees.add_check()
                cycle = cycle if cycle.is_complete else self._completed(cycle)
        return self._assessed(replace(cycle, lineage=replace(cycle.lineage, cycles=latest.cycles)))

    def _next(self, cycle: Cycle) -> Cycle:
        solved, reading, most = cycle.degrees.solved, cycle.degrees.reading, self.case.accuracy.max_unknowns
        d = solved.problem.dimension
        with self.workshop.stopwatch.phase("mesh"):
            forest = cycle.forest or first_forest(self.case, solved.part)
            allowed = {goal: AIM * s.allowed(self.tolerance) for goal, s in cycle.standings.items()}
            spread = {goal: max(s.removable - s.local, 1e-300) for goal, s in cycle.standings.items()}
            wanted = {goal: float(np.clip(allowed[goal] / spread[goal], BOLDEST, 1e6)) for goal in allowed}
            local = [shift for shift in cycle.shifts if shift.cells is not None]
            excesses = [np.inf if it.failure else max(it.of(goal) / allowed[goal] for goal in allowed) for it in local]
            find = next((shift.find for shift in local if shift.find), None)
            found = indicators(solved, reading.carried.beside(reading.velocity, self.goals, solved.problem), wanted)
            cargo = np.c_[found.focus, transfer.packed(reading, solved.problem)]
            for caution in (1, 0.9, 0.8, 0.65, 0.5):  # hanging nodes and the grading add to what was planned
                if max(excesses, default=0) > 1 and min(wanted.values()) > AIM:
                    plan = Plan(solved.degree, none := np.zeros(len(cargo), dtype=int), none, growth=1, left=1)
                else:
                    plan = self._plan(solved, found, caution)
                for shift, excess in zip(local, excesses):
                    plan = with_splits(solved.part.comm, plan, shift, min(2 * excess, 1e3) ** caution, d)
                finer, lineage, rows = _refined(forest, cycle.lineage, solved, plan, cargo, find)
                if (capacity := capacity_for(solved, plan.degree, most, finer.part)).growth >= 1:
                    break
            else:
                raise Unsolved(f"a finer mesh would pass {capacity.limit}")
        if finer.part.total_cells == solved.part.total_cells and plan.degree == solved.degree:
            raise Unsolved("the cells that matter cannot be split")

        tight = min(self.case.solver.tolerance, self.tolerance / 100)
        case = without_shapes(self.case).replace(
            {"scheme.degree": plan.degree - 1, "solver.tolerance": max(tight, 1e-3 * self.tolerance)}
        )
        lower = self.workshop.solve(case, finer.part, lambda problem: transfer.unpacked(rows, reading.degree, problem))
        degrees = Degrees(self.workshop, lower)
        del lower
        degrees.solved = degrees.solve(plan.degree, tolerance=tight)
        return self._judged(degrees, finer, lineage)

    def _plan(self, solved: Solved, found: Indicators, caution: float) -> Plan:
        comm, degree, most = solved.part.comm, solved.degree, self.case.accuracy.max_unknowns
        capacities = {
            k: capacity_for(solved, k, most)
            for k in range(degree, max(min(degree + 2, self._max_degree(solved)), degree) + 1)
        }
        plans = [
            plan_at(comm, found, degree, k, caution * capacity.growth)
            for k, capacity in capacities.items()
            if capacity.growth >= 1
        ]
        plans = [
            plan
            for plan in plans
            if plan.growth > 1.15 or (plan.growth > 1 and caution * capacities[degree].growth > 1.3)
        ]
        if not plans:
            raise Unsolved(f"a finer mesh would pass {capacities[degree].limit}")
        return best_of(plans, comm.bcast(np.sqrt(comm.allreduce(float(np.sum(found.sizes**2))))))


def _refined(
    forest: Forest, lineage: Lineage, solved: Solved, plan: Plan, rows: Floats, find: Finder | None
) -> tuple[Forest, Lineage, Floats]:
    """Each cell is split as planned. Its row, which begins with its focus, goes to its children."""
    comm, d, cargo = forest.part.comm, solved.problem.dimension, np.c_[plan.splits, plan.focused, rows]
    for done in count():
        marked = cargo[:, 1] > 0
        if find and done < plan.sought:
            marked |= find(forest.part)
        if not comm.allreduce(np.count_nonzero(marked)):
            break
        marked = forest.graded(marked, _joined(solved.case, forest.part))
        cargo[:, :2] -= marked[:, None]
        lineage = lineage.after(forest.part, marked)
        forest, cargo = forest.refined(marked, cargo, cell_cost)
        cargo[:, 1] = np.where(_are_corners(forest.part.mesh, cargo[:, 2 : 2 + d]), cargo[:, 1], cargo[:, 0])
    return forest, lineage, cargo[:, 2 + d :]


def _are_corners(mesh: Mesh, points: Floats) -> Bools:
    """Each of its own cell."""
    loops = mesh.face_points.take(mesh.cell_faces.values)
    cells, starts = mesh.cell_faces.rows[loops.rows], loops.offsets[mesh.cell_faces.offsets[:-1]]
    distances = np.linalg.norm(mesh.points[loops.values] - points[cells], axis=1)
    return np.minimum.reduceat(distances, starts) < 1e-2 * np.maximum.reduceat(distances, starts)


def _joined(case: Case, part: MeshPart) -> MeshPart:
    return with_cut_closed(lay_out(without_shapes(case), part, Warnings())[0] if periodic_pairs(case) else part)
