"""The phases of a run, in order. All that can be checked is, before the solve begins."""

from __future__ import annotations

import os
import sys
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.case.idle import idle_keys
from hho_mpi.errors import CheckpointError
from hho_mpi.mesh.converted import ConvertedCopies
from hho_mpi.mesh.load import estimated_size, load_part
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.problem.conditions import place
from hho_mpi.problem.fluid import warn_of_least_rate
from hho_mpi.problem.gradient_force import warn_of_gradient_force
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.regions import fluid_piece, with_solid_walls
from hho_mpi.problem.schedule import Schedule
from hho_mpi.problem.wedge import implies_axisymmetry
from hho_mpi.results.checks import check_output
from hho_mpi.results.quantities import probes
from hho_mpi.results.sampling import flow_of
from hho_mpi.results.storage.checkpoint import Checkpoint, check_checkpoint, read_checkpoint
from hho_mpi.results.timeline.series import Series
from hho_mpi.runtime.parallel import Comm, collective_errors, on_root
from hho_mpi.runtime.signals import Requests
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.fields import VELOCITY
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.simulation.advice import advice
from hho_mpi.simulation.failure import failure
from hho_mpi.simulation.levels import level_line
from hho_mpi.simulation.libraries import one_blas_thread, ranks_and_threads, require_writers, start_petsc
from hho_mpi.simulation.log import Log, closing_tables, one_line
from hho_mpi.simulation.reynolds import reynolds_line
from hho_mpi.simulation.saving import ResultsFolder, fields_writer
from hho_mpi.simulation.solution import Solution, missed_tolerance
from hho_mpi.simulation.starts import from_checkpoint, to_checkpoint
from hho_mpi.simulation.straight_start import StraightMesh, mesh_of_checkpoint
from hho_mpi.simulation.summary import costs, summarise
from hho_mpi.simulation.supervisor import Supervisor

if TYPE_CHECKING:
    from hho_mpi.simulation.refining import Refining

PathLike = str | os.PathLike[str]


def solve(
    case: Case | PathLike | dict[str, Any],
    comm: Comm | None = None,
    *,
    start: Solution | PathLike | None = None,
    output: PathLike | None = None,
    verbose: bool = False,
) -> Solution:
    """Find the flow of a case, steady or in time. Collective over `comm`, which is all ranks by default.

    `start` is an earlier solution or a checkpoint on the same mesh, of any degree and viscosity.
    Files are written only if there is an `output` folder, and progress is printed only if `verbose`.
    Raises an `InputError` for a mistake, and a `ConvergenceError`, with the last good state, for a failed solve.
    """
    case, comm, log = taken_in(case, comm, verbose)
    if case.sweep:
        raise case.error("sweep", 'this is several runs: call hho_mpi.sweep, or solve case.replace({"sweep": None})')
    return Run(case, comm, start, None if output is None else Path(output), log).perform()


def taken_in(case: Case | PathLike | dict[str, Any], comm: Comm | None, verbose: bool) -> tuple[Case, Comm, Log]:
    """From the arguments that the functions of the Python interface share."""
    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    with collective_errors(comm):
        case = Case(case) if not isinstance(case, Case) else case
    return case, comm, Log(sys.stdout, sys.stderr) if verbose and comm.rank == 0 else Log(None)


@dataclass
class Run:
    case: Case
    comm: Comm
    start: Solution | PathLike | None
    folder: Path | None
    log: Log
    requests: Requests = field(default_factory=Requests)
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    _results: ResultsFolder | None = field(default=None, init=False)
    _straight_mesh: StraightMesh | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.warnings = Warnings(self.log.warn)

    def perform(self) -> Solution:
        start_petsc(self.comm)
        if on_root(self.comm, lambda: implies_axisymmetry(self.case)):
            self.case = self.case.replace({"mesh.axisymmetric": True})
        if self.folder is not None:
            on_root(self.comm, lambda: require_writers(self.case.output.formats))
            self._results = ResultsFolder(self.comm, self.folder, self.case, self.stopwatch)
        # Overflow is reported as a residual that is not finite, once, and not by NumPy on every rank.
        with (
            self._results.held() if self._results else nullcontext(),
            one_blas_thread(),
            np.errstate(over="ignore", invalid="ignore"),
        ):
            solution, has_state = self._solve()
        self.log.say(closing_tables(solution.summary))
        if not solution.converged:
            raise failure(solution, self.folder, has_state, self._results.kept_start if self._results else None)
        if reason := solution.summary.get("accuracy_failure"):
            raise missed_tolerance(solution, reason, self.folder)
        where = f" Results are in {self.folder}" if self.folder else ""
        if time := solution.summary.get("time"):
            self.log.say(f"Reached t = {time['end']:g} in {time['steps']:,} steps.{where}")
        else:
            self.log.say(f"Converged in {solution.newton_iterations} Newton steps.{where}")
        return solution

    def _solve(self) -> tuple[Solution, bool]:
        """The solution, and whether its state is worth going on from."""
        from hho_mpi.accuracy.degrees import Solved
        from hho_mpi.simulation.marching import Marching
        from hho_mpi.simulation.refining import Refining
        from hho_mpi.simulation.stability import Stability
        from hho_mpi.solver.steady import find_steady_state  # which imports PETSc, and so starts it

        case, comm, stopwatch, results = self.case, self.comm, self.stopwatch, self._results
        if self.start is not None and not isinstance(self.start, Solution):
            check_checkpoint(comm, Path(self.start))
        refining = Refining(case, results, self.log, self.requests, stopwatch, self.warnings)
        stability = Stability(case, comm, self.log, stopwatch, self.warnings, self.start is not None)

        began = stopwatch.elapsed
        with stopwatch.phase("mesh"):
            case, part = self._mesh_part(refining)
        with stopwatch.phase("setup"):
            schedule = Schedule(case, part.bounding_box) if case.time else None
            problem = Problem(case.at(schedule.typical) if schedule else case, part, self.warnings)
            for note in problem.mesh.notes[len(part.mesh.notes) :]:
                self.log.note(note)
            located = self._locate_probes(problem.part)
            check_output(case, problem.part, self.log.warn)
            refining.check(problem)
            self._try_exact_solution(problem)
            self.log.say(one_line(reynolds_line(case, problem)))
            self.log.say(level_line(problem))
        with stopwatch.phase("checkpoints"):
            start, stored = self._first_state(case, problem)
        supervisor = Supervisor(case, problem.part, problem.rest_pressure, results, self.log, self.requests, stopwatch)
        supervisor.lineage = refining.lineage
        if marching := schedule and Marching(case, schedule, supervisor, located):
            source = None if self.start is None or isinstance(self.start, Solution) else Path(self.start).parent
            problem, outcome = marching.run(problem, start, stored, source)
            case = problem.case
        else:
            outcome = find_steady_state(problem, refining.tightened(case.solver), start, supervisor, stopwatch)
        del stored
        first = stability.followed(Solved(case, part, problem, outcome, located), supervisor.poll)
        case, part, problem, outcome, located = refining.improved(first, supervisor)
        solve_seconds = stopwatch.elapsed - began - stopwatch.seconds["estimate"] - stopwatch.seconds["stability"]
        if (problem.is_forced() or problem.rheology) and not outcome.path.failure:
            self.log.say(one_line(reynolds_line(case, problem, outcome.path.end.state)))
        path = outcome.path
        checkpoint = refining.lineage.added_to(to_checkpoint(path.end, case, problem.rest_pressure))
        checkpoint = marching.added_to(checkpoint) if marching else checkpoint
        is_hurried = supervisor.was_stopped and bool(path.failure)

        with ExitStack() as saving:
            if results and path.has_state and not (is_hurried and supervisor.is_saved):
                saving.enter_context(results.secured(problem.part, checkpoint))
            with stopwatch.phase("results"):
                problem.openings.warn_of_firmer_inlets(path.end.parameters, problem.warnings)
                if not path.failure:
                    warn_of_gradient_force(case, problem, path.end.state)
                    problem.openings.warn_of_backflow(
                        path.end.state[VELOCITY].faces, case.scheme.degree, problem.warnings
                    )
                    top_rate = 4 * problem.top_speed(path.end.state[VELOCITY].faces) / problem.width()
                    warn_of_least_rate(case, problem.rheology, top_rate, problem.warnings)
                flow = flow_of(case, problem, path.end.state, path.end.parameters)
                summary = summarise(self.case, problem, outcome, flow, located) | refining.report
                if marching:
                    summary |= marching.report
                    marching.recording.add_mean_shear(flow)
                elif path.failure and (remedy := advice(case, problem, path)):
                    summary["advice"] = remedy
            flow = stability.checked(Solved(case, part, problem, outcome, located), supervisor.poll, flow, summary)
            del problem, first

            def timed_summary() -> dict[str, Any]:
                summary.update(costs(comm, stopwatch, solve_seconds))
                return summary

            records = (
                [partial(marching.recording.write, with_plot=not is_hurried)] if marching and path.has_state else []
            )
            if results is None:
                timed_summary()
            elif is_hurried or not path.has_state:
                results.publish(timed_summary, *records)
            else:
                fields = fields_writer(flow, refining.for_output(), summary)
                plots = partial(refining.write, part), partial(stability.write, case)
                results.publish(timed_summary, *plots, *records, fields)
            if results and comm.rank == 0:
                (marching.recording.series if marching else Series()).remove_others(results.path)
        return Solution(self.case, summary, part, flow, checkpoint, refining.forest, stability.write), path.has_state

    def _mesh_part(self, refining: Refining) -> tuple[Case, MeshPart]:
        """Also the case to solve first, which differs from the given one where an adaptive run is taken up."""
        from hho_mpi.simulation.forecast import forecast_line, with_degree
        from hho_mpi.solver.sizing import cell_cost, check_size

        case, comm, settings = self.case, self.comm, self.case.mesh
        if size := on_root(comm, lambda: estimated_size(settings.source)):
            case.check_dimension(size[0])
            check_size(comm, case, *size, self.log.warn)
        angle = settings.split_angle if settings.split_boundaries else None
        given = settings.source, settings.box, settings.grading, cell_cost, settings.curved, settings.scale, angle
        copies = ConvertedCopies(self.log.say, may_write=self.folder is not None)
        part = load_part(
            comm, *given, to_solve=partial(fluid_piece, case), copies=copies, is_axisymmetric=settings.axisymmetric
        )
        if case.scheme.is_degree_open:
            case, reason = with_degree(case, part)
            self.case = case
            self.log.say(reason)
        case = refining.case = with_solid_walls(case, part)
        if not size:
            case.check_dimension(part.mesh.dimension)
            check_size(comm, case, part.mesh.dimension, part.total_cells, part.total_faces, self.log.warn)
        case, part = refining.first_mesh(part, self.start)
        axis = " about an axis" * settings.axisymmetric
        self.log.say(
            f"{one_line(case.name)}: {part.total_cells:,} cells in {part.mesh.dimension}D{axis}, "
            f"degree {case.scheme.degree}, on {ranks_and_threads(comm)}"
        )
        for remark in idle_keys(case):
            self.log.warn(remark)
        for note in part.mesh.notes:
            self.log.note(note)
        case, part = refining.taken_up(part, self.start)
        self.log.say(forecast_line(case, part))
        if isinstance(self.start, Solution):
            return case, self._as_partitioned_before(part, self.start)
        if self.start is not None:
            self._straight_mesh = mesh_of_checkpoint(case, part, Path(self.start))
        return case, part

    def _as_partitioned_before(self, part: MeshPart, start: Solution) -> MeshPart:
        earlier = start._mesh_part
        if (earlier.comm.rank, earlier.comm.size) != (self.comm.rank, self.comm.size):
            raise CheckpointError("the start was solved on other ranks. Write it, and start from its checkpoint.h5")
        if earlier.identity != part.identity:
            raise CheckpointError("the start is a solution on another mesh. Use the same mesh, or no start")
        is_same = np.array_equal(earlier.cell_ids, part.cell_ids) and np.array_equal(earlier.face_ids, part.face_ids)
        if self.comm.allreduce(is_same, MPI.LAND):
            return part
        if earlier.description["order"] != part.description["order"]:
            raise CheckpointError("the start's mesh is curved otherwise. Write it, and start from its checkpoint.h5")
        return earlier

    def _locate_probes(self, part: MeshPart) -> probes.Located:
        points = np.array(self.case.output.probes, dtype=np.float64).reshape(-1, part.mesh.dimension)
        located = probes.locate(part, points)
        for index in np.flatnonzero(~located.found):
            low, high = map(place, part.bounding_box)
            raise self.case.error(
                "output.probes",
                f"the probe at {place(points[index])} is outside the mesh, which spans {low} to {high}. "
                "Move it into the fluid, or remove it",
            )
        return located

    def _try_exact_solution(self, problem: Problem) -> None:
        with collective_errors(self.comm):
            if self.case.exact is not None and problem.mesh.n_cells:
                for name, value in vars(self.case.exact).items():
                    self.case.field(f"exact.{name}", value)(problem.cells.centroids)
                if len(faces := problem.boundary.faces):  # where a root or a logarithm is likeliest to fail
                    points = face_samples(problem.mesh, faces, self.case.scheme.degree).points
                    self.case.field("exact.velocity", self.case.exact.velocity)(points)

    def _first_state(self, case: Case, problem: Problem) -> tuple[PathPoint | None, Checkpoint | None]:
        if self.start is None:
            return None, None
        if isinstance(self.start, Solution):
            return from_checkpoint(self.start._checkpoint, case, problem), self.start._checkpoint
        path, straight = Path(self.start), self._straight_mesh
        stored = read_checkpoint(straight.numbering(problem.part) if straight else problem.part, path)
        if self._results:
            self._results.starts_from(path, stored.converged)
        start = from_checkpoint(stored, case, problem)
        if straight:
            straight.mend(start.state, problem)
        return start, stored
