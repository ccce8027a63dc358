"""The phases of a run, in order. All that can be checked is, before the solve begins."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.errors import CheckpointError, ConvergenceError
from hho_mpi.files import prepare_folder
from hho_mpi.mesh.load import estimated_size, load_part
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.parallel import Comm, collective_errors, on_root
from hho_mpi.problem.conditions import place
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import Waypoint
from hho_mpi.requests import Requests
from hho_mpi.results import probes
from hho_mpi.results.checkpoint import check_checkpoint, read_checkpoint
from hho_mpi.results.sampling import flow_of
from hho_mpi.simulation.log import Log, closing_tables
from hho_mpi.simulation.runtime import one_blas_thread, start_petsc
from hho_mpi.simulation.saving import write_results, write_summary
from hho_mpi.simulation.solution import Solution
from hho_mpi.simulation.starts import from_checkpoint, to_checkpoint
from hho_mpi.simulation.summary import costs, summarise
from hho_mpi.simulation.supervisor import Supervisor, viscosity_text
from hho_mpi.stopwatch import Stopwatch

PathLike = str | os.PathLike[str]


def solve(
    case: Case | PathLike | dict[str, Any],
    comm: Comm | None = None,
    *,
    start: Solution | PathLike | None = None,
    output: PathLike | None = None,
    verbose: bool = False,
) -> Solution:
    """Find the steady flow of a case. Collective over `comm`, which is all ranks by default.

    `start` is an earlier solution or a checkpoint on the same mesh, of any degree and viscosity.
    Files are written only if there is an `output` folder, and progress is printed only if `verbose`.
    Raises an `InputError` for a mistake, and a `ConvergenceError`, with the last good state, for a failed solve.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    with collective_errors(comm):
        case = Case(case) if not isinstance(case, Case) else case
    log = Log(sys.stdout, sys.stderr) if verbose and comm.rank == 0 else Log(None)
    return Run(case, comm, start, None if output is None else Path(output), log).perform()


@dataclass
class Run:
    case: Case
    comm: Comm
    start: Solution | PathLike | None
    folder: Path | None
    log: Log
    requests: Requests = field(default_factory=Requests)
    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    def perform(self) -> Solution:
        start_petsc(self.comm)
        with one_blas_thread():
            solution = self._solve()
        self.log.say(closing_tables(solution.summary))
        if not solution.converged:
            raise self._failure(solution)
        where = f" Results are in {self.folder}" if self.folder else ""
        self.log.say(f"Converged in {solution.newton_iterations} Newton steps.{where}")
        return solution

    def _solve(self) -> Solution:
        from hho_mpi.solver.steady import find_steady_state  # which imports PETSc, and so starts it

        case, comm, stopwatch = self.case, self.comm, self.stopwatch
        if self.start is not None and not isinstance(self.start, Solution):
            check_checkpoint(comm, Path(self.start))
        if (folder := self.folder) is not None:
            on_root(comm, lambda: prepare_folder(folder))

        began = stopwatch.elapsed
        with stopwatch.phase("mesh"):
            part = self._mesh_part()
        with stopwatch.phase("setup"):
            located = self._locate_probes(part)
            problem = Problem(case, part)
            self._try_exact_solution(problem)
        with stopwatch.phase("checkpoints"):
            start = self._first_state(problem.part)
        supervisor = Supervisor(case, problem.part, folder, self.log, self.requests, stopwatch)
        outcome = find_steady_state(problem, case.solver, start, supervisor, stopwatch)
        solve_seconds = stopwatch.elapsed - began

        with stopwatch.phase("results"):
            flow = flow_of(problem, outcome.journey.end.state)
            summary = summarise(case, problem, outcome, flow, located)
        del problem

        def timed_summary() -> dict[str, Any]:
            summary.update(costs(comm, stopwatch, solve_seconds))
            return summary

        checkpoint = to_checkpoint(outcome.journey.end, case)
        is_hurried = supervisor.was_stopped and bool(outcome.journey.failure)  # its checkpoint is written already
        if folder is None:
            timed_summary()
        elif is_hurried or not outcome.journey.has_state:
            write_summary(comm, folder, timed_summary())
        else:
            write_results(folder, checkpoint, flow, case, timed_summary, stopwatch)
        return Solution(case, summary, part, flow, checkpoint)

    def _mesh_part(self) -> MeshPart:
        from hho_mpi.solver.sizing import cell_cost, check_size

        case, comm, settings = self.case, self.comm, self.case.mesh
        if size := on_root(comm, lambda: estimated_size(settings.source)):
            case.check_dimension(size[0])
            check_size(comm, case, *size, self.log.warn)
        part = load_part(comm, settings.source, settings.box, settings.grading, cell_cost)
        if not size:
            case.check_dimension(part.mesh.dimension)
            check_size(comm, case, part.mesh.dimension, part.total_cells, part.total_faces, self.log.warn)
        self.log.say(
            f"{case.name}: {part.total_cells:,} cells in {part.mesh.dimension}D, degree {case.scheme.degree}, "
            f"on {comm.size} rank{'s' * (comm.size > 1)}"
        )
        for note in part.mesh.notes:
            self.log.say(f"mesh: {note}")
        return self._as_partitioned_before(part, self.start) if isinstance(self.start, Solution) else part

    def _as_partitioned_before(self, part: MeshPart, start: Solution) -> MeshPart:
        earlier = start._mesh_part
        if earlier.identity != part.identity:
            raise CheckpointError("the start is a solution on another mesh. Use the same mesh, or no start")
        if (earlier.comm.rank, earlier.comm.size) != (self.comm.rank, self.comm.size):
            raise CheckpointError("the start was solved on other ranks. Write it, and start from its checkpoint.h5")
        is_same = np.array_equal(earlier.cell_ids, part.cell_ids) and np.array_equal(earlier.face_ids, part.face_ids)
        return part if self.comm.allreduce(is_same, MPI.LAND) else earlier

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

    def _first_state(self, part: MeshPart) -> Waypoint | None:
        if self.start is None:
            return None
        stored = self.start._checkpoint if isinstance(self.start, Solution) else read_checkpoint(part, Path(self.start))
        return from_checkpoint(stored, self.case)

    def _failure(self, solution: Solution) -> ConvergenceError:
        summary = solution.summary
        reached, target = (viscosity_text(self.case, factor) for factor in (summary["viscosity_factor"], 1))
        if summary["continuation"]:
            kept = f"It got as far as viscosity {reached}, on the way to {target}, and that state is kept"
        else:
            kept = f"No steady state was reached, at viscosity {target} or above"
        place_kept = f". See {self.folder}" if self.folder else ""
        error = ConvergenceError(f"{self.case.origin}: not converged: {summary['failure']}. {kept}{place_kept}")
        error.solution = solution
        return error
