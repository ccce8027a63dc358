"""A run's side of `mesh.refine` and `[accuracy]`: the first mesh, the further solves, and what is told of them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from hho_mpi.accuracy import bounds, trust
from hho_mpi.accuracy.capacity import capacity_for
from hho_mpi.accuracy.cycles import Adaptation, Cycle
from hho_mpi.accuracy.degrees import Degrees, Solved, Unsolved, Workshop, as_unsolved
from hho_mpi.accuracy.goals import checked_goals
from hho_mpi.accuracy.lineage import Lineage, first_forest, without_shapes
from hho_mpi.accuracy.nearby import Shift, shifts_of, widened
from hho_mpi.accuracy.sources import Origin
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import DROPS, scalar_of
from hho_mpi.case.sections.solver import SolverSection
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.refinement import Forest
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.walls import bent_part
from hho_mpi.results.quantities.transport import add_results
from hho_mpi.results.storage.checkpoint import stored_origin
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.parallel import on_root
from hho_mpi.runtime.signals import Requests
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.simulation.films import DEGREE as FILM_DEGREE
from hho_mpi.simulation.films import with_fitting_cells
from hho_mpi.simulation.log import Log, one_line, with_estimate
from hho_mpi.simulation.saving import ADAPTATION_PLOT, ADAPTED_MESH, ResultsFolder
from hho_mpi.simulation.solution import Solution
from hho_mpi.simulation.supervisor import Supervisor
from hho_mpi.solver.sizing import cell_cost, check_size


def refined(case: Case, part: MeshPart, warn: Callable[[str], None]) -> MeshPart:
    """Collective. As `mesh.refine` asks, with the new points on the walls' shapes."""
    if not (times := case.mesh.refine):
        return part
    d = part.mesh.dimension
    check_size(part.comm, case, d, part.total_cells << d * times, part.total_faces << d * times, warn)
    return Forest.of(bent_part(case, part)).refined_everywhere(times, cell_cost).part


def _prepared(splits_films: bool, case: Case, part: MeshPart) -> tuple[Case, MeshPart]:
    quiet = Log(None).warn
    part = refined(case, part, quiet)
    return with_fitting_cells(case, part, None, quiet) if splits_films else (case, part)


@dataclass
class Refining:
    """Its methods are collective."""

    case: Case
    results: ResultsFolder | None
    log: Log
    requests: Requests
    stopwatch: Stopwatch
    warnings: Warnings
    lineage: Lineage = field(default_factory=lambda: Lineage(""))
    forest: Forest | None = None
    report: dict[str, Any] = field(default_factory=dict)
    """For the summary."""

    def first_mesh(self, read: MeshPart, start: Solution | str | os.PathLike[str] | None) -> tuple[Case, MeshPart]:
        """From the one that was read, which the estimates come back to for the geometry."""
        given, whole = self.case, refined(self.case, read, self.log.warn)
        self.case, part = with_fitting_cells(given, whole, start, self.log.warn)
        if given.accuracy.is_wanted:
            is_split = part is not whole
            self._origin = Origin(given, read, partial(_prepared, is_split), FILM_DEGREE if is_split else None)
        return self.case, part

    def taken_up(self, part: MeshPart, start: Solution | str | os.PathLike[str] | None) -> tuple[Case, MeshPart]:
        """The case and the mesh to begin with: those of the start's last cycle, if it was adapted from this mesh."""
        comm, stored = part.comm, None
        if isinstance(start, Solution):
            earlier = start._mesh_part
            if (earlier.comm.rank, earlier.comm.size) == (comm.rank, comm.size):  # else the start is refused
                stored = start._checkpoint.case, start._checkpoint.splits
                self.forest = start._forest if earlier.identity != part.identity else None
        elif start is not None:
            stored = stored_origin(comm, Path(start))
        self.lineage = (stored and Lineage.stored_in(comm, *stored, part.identity)) or Lineage(part.identity)
        if not self.lineage.cycles:
            return self.case, part
        case, degree = self.case, self.lineage.cycles[-1]["degree"]
        if self.lineage.rounds:
            self.forest = self.forest or self.lineage.replayed(first_forest(case, part))
            case, part = without_shapes(case), self.forest.part
        self.log.say(f"going on from cycle {len(self.lineage.cycles)}, with {part.total_cells:,} cells")
        return case.replace({"scheme.degree": degree}) if case.accuracy.tolerance else case, part

    def check(self, problem: Problem) -> None:
        self._goals = checked_goals(self.case, problem) if self.case.accuracy.is_wanted else []

    def tightened(self, solver: SolverSection) -> SolverSection:
        return replace(solver, tolerance=min(solver.tolerance, (self.case.accuracy.tolerance or 1) / 100))

    def improved(self, first: Solved, supervisor: Supervisor) -> Solved:
        """The solution to report."""
        accuracy, parameters = self.case.accuracy, first.outcome.path.end.parameters
        if first.outcome.path.failure:
            self.report = {"accuracy_met": False} if accuracy.tolerance else {}
            return first
        if accuracy.is_wanted and not self.lineage.cycles:  # in case the further solves end the job
            replace(supervisor, log=Log(None, self.log.warnings)).save(first.outcome.path.end)
        if accuracy.tolerance:
            return self._adapted(first, Workshop(supervisor.poll, self.stopwatch, self.warnings, parameters))
        if accuracy.estimate:
            with self.stopwatch.phase("estimate"):
                self._estimate(first, Workshop(supervisor.poll, Stopwatch(), self.warnings, parameters))
        return first

    def for_output(self) -> Case:
        is_unsaid = "show_mesh" not in self.case._written.get("output", {})
        return self.case.replace({"output.show_mesh": True}) if self.forest and is_unsaid else self.case

    def write(self, part: MeshPart, folder: Path) -> None:
        """The last mesh, in the units of the first, and the plot."""
        if not (cycles := self.report.get("adaptation")):
            return
        tolerance = self.case.accuracy.tolerance or 1

        def plot() -> None:
            from hho_mpi.accuracy.plot import draw

            with atomic(folder / ADAPTATION_PLOT) as temporary:
                temporary.write_bytes(draw(cycles, tolerance, self.case.name))

        from hho_mpi.results.storage.mesh_file import write_part  # and h5py, which a run without files can lack

        write_part(part, folder / ADAPTED_MESH, self.case.mesh.scale)
        on_root(part.comm, plot)

    def _estimate(self, solved: Solved, workshop: Workshop) -> None:
        try:
            with as_unsolved(solved.part.comm):
                degrees = Degrees(workshop, solved)
                degrees.add_neighbour(capacity_for(solved, solved.degree + 1, np.inf).growth >= 1)
                degrees.add_check()
                shifts = shifts_of(degrees, self._origin.sources(self.lineage if self.forest else None))
                jumps = trust.velocity_jumps(solved.problem).boundaries
                self.log.say(f"estimates from degrees {', '.join(map(str, sorted(degrees.readings)))}")
                self._tell(degrees, widened(degrees.estimates(), shifts), shifts, jumps)
        except Unsolved as reason:
            self.warnings.add("estimate", f"there are no error estimates: {reason}")

    def _adapted(self, first: Solved, workshop: Workshop) -> Solved:
        jumps = trust.velocity_jumps(first.problem).boundaries
        endless = {goal: jump for goal in self._goals if (jump := trust.jump_under(goal, jumps))}
        goals = [goal for goal in self._goals if goal not in endless]
        reasons = [
            f"{'.'.join(goal)} has no limit, as the given velocity jumps at {jump}. Smooth it there"
            for goal, jump in endless.items()
        ]
        # With no goal that can be met, one cycle gives the estimates.
        adaptation = Adaptation(
            self.case, self._origin, goals or [*endless], workshop, self._finished, is_single=not goals
        )
        try:
            with as_unsolved(first.part.comm):
                cycle, reason = adaptation.run(first, self.forest, self.lineage)
        except Unsolved as error:
            self.report = {"accuracy_met": False, "accuracy_failure": f"there are no estimates: {error}"}
            return first
        self.lineage, self.forest, solved = cycle.lineage, cycle.forest, cycle.degrees.solved
        self._tell(cycle.degrees, cycle.estimates, cycle.shifts, jumps)
        for goal, standing in cycle.standings.items():
            if standing.is_zero and not reason:
                self.log.say(
                    one_line(
                        f"{'.'.join(goal)} is zero to within its estimate, which is held against {standing.scale:.3g}"
                    )
                )
        for note in solved.part.mesh.notes[len(first.problem.mesh.notes) :]:
            self.log.note(note)
        failure = "; and ".join(filter(None, [*reasons, reason, *trust.left_out(cycle.shifts)]))
        self.report |= {"adaptation": list(self.lineage.cycles), "accuracy_met": not failure}
        self.report |= {"accuracy_failure": failure} if failure else {}

        steps = first.outcome.path.newton_iterations + workshop.newton_iterations
        iterations = first.outcome.linear_iterations + workshop.linear_iterations
        path = replace(solved.outcome.path, newton_iterations=steps)
        return solved._replace(outcome=replace(solved.outcome, path=path, linear_iterations=iterations))

    def _finished(self, cycle: Cycle) -> None:
        solved, row = cycle.degrees.solved, cycle.lineage.cycles[-1]
        goal, standing = max(cycle.standings.items(), key=lambda item: item[1].relative)
        quiet = Log(None, self.log.warnings)
        part, rest = solved.problem.part, solved.problem.rest_pressure
        saver = Supervisor(solved.case, part, rest, self.results, quiet, self.requests, self.stopwatch, cycle.lineage)
        saver.save(solved.outcome.path.end)
        self.log.say(
            f"cycle {len(cycle.lineage.cycles):2d}: {row['cells']:>7,} cells, degree {row['degree']}, "
            f"{row['unknowns']:>9,} unknowns, estimate {row['estimate']:.1e} {self.stopwatch.elapsed:7.1f} s   "
            + one_line(f"|{'.'.join(goal)}| = {with_estimate(standing.value, standing.estimate)}")
        )

    def _tell(
        self, degrees: Degrees, estimates: dict[bounds.Path, Floats], shifts: list[Shift], jumps: dict[str, str]
    ) -> None:
        named = _nested(estimates, "boundaries", "sections", "regions", DROPS)
        self.report |= _nested(degrees.reading.values, DROPS)  # with those that the goals name
        probed = zip(estimates["probes", "velocity"].tolist(), estimates["probes", "pressure"].tolist())
        self.report["estimates"] = {
            "velocity": float(estimates["velocity",]),
            **named,
            "probes": [{"velocity": velocity, "pressure": pressure} for velocity, pressure in probed],
        }
        of_scalars = [(path, bound) for path, bound in estimates.items() if scalar_of(path) and path[0] not in named]
        add_results(self.report["estimates"], of_scalars)
        relative = float(estimates["velocity",] / max(degrees.reading.values["velocity",], 1e-300))
        for shift in shifts:
            if any(2 * shift.of(path) > bound.max(initial=0) for path, bound in estimates.items()):
                remedy = shift.source.remedy or "Refinement narrows them"
                self.log.say(f"some error bars come mostly from {shift.source.cause}. {remedy}")
        for doubt in trust.doubts(degrees, relative, jumps, shifts, bool(self.case.accuracy.tolerance)):
            self.warnings.add("estimate", doubt)


def _nested(by_path: dict[bounds.Path, Floats], *heads: str) -> dict[str, Any]:
    """Those under these heads, shaped as the summary is."""
    tree: dict[str, Any] = {head: {} for head in heads}
    for path, value in by_path.items():
        if path[0] in heads:
            reduce(lambda table, key: table.setdefault(key, {}), path[:-1], tree)[path[-1]] = value.tolist()
    return tree
