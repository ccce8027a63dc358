"""What goes on beside the solver: a line for each step, checkpoints, and requests from outside."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.errors import OutputError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.rest_pressure import RestPressure
from hho_mpi.runtime.parallel import reduced
from hho_mpi.runtime.signals import Requests
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.simulation.log import Log
from hho_mpi.simulation.saving import CHECKPOINT, ResultsFolder
from hho_mpi.simulation.starts import to_checkpoint

if TYPE_CHECKING:
    from hho_mpi.accuracy.lineage import Lineage
    from hho_mpi.solver.nonlinear.newton import Progress


@dataclass
class Supervisor:
    case: Case
    part: MeshPart
    rest_pressure: RestPressure
    results: ResultsFolder | None
    log: Log
    requests: Requests
    stopwatch: Stopwatch
    lineage: Lineage | None = None
    was_stopped: bool = False
    is_saved: bool = False
    """The last checkpoint that was asked for is on the disk."""

    def say(self, message: str) -> None:
        self.log.say(message)

    def stepped(self, number: int, viscosity_factor: float, progress: Progress) -> None:
        step = f"Newton {number:3d}" if number else "Stokes    "
        self.say(
            f"  {step}   viscosity {viscosity_text(self.case, viscosity_factor):<10}  residual {progress.residual:8.2e}"
            f"   linear iterations {progress.linear_iterations:3d}   {self.stopwatch.elapsed:7.1f} s"
        )

    def save(self, point: PathPoint) -> None:
        if self.results is None:
            return
        self.is_saved = False
        try:
            checkpoint = to_checkpoint(point, self.case, self.rest_pressure)
            path = self.results.save(self.part, self.lineage.added_to(checkpoint) if self.lineage else checkpoint)
        except OutputError as error:  # there may be room again by the end
            self.log.warn(f"no checkpoint for now: {error}")
        else:
            self.is_saved = True
            where = "" if path.name == CHECKPOINT else f", in {path}"
            self.say(f"checkpoint at viscosity {viscosity_text(self.case, point.viscosity_factor)}{where}")

    def poll(self) -> tuple[bool, str]:
        save, stop = reduced(self.part.comm, np.array([self.requests.save, self.requests.stop], dtype=int), MPI.MAX)
        if save:
            self.requests.save = False
        self.was_stopped = bool(stop)
        return bool(save), "the run was stopped by a signal" if stop else ""


def viscosity_text(case: Case, factor: float) -> str:
    viscosity = case.fluid.nu
    return f"{factor * viscosity:.4g}" if viscosity else f"x {factor:.4g}"
