"""A start that was solved on the same mesh by its corners alone, where warped faces were split that are now whole."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.errors import CheckpointError
from hho_mpi.mesh.load import load_part
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.regions import fluid_piece
from hho_mpi.problem.state import State
from hho_mpi.results.storage.checkpoint import matching_header
from hho_mpi.runtime.parallel import on_root


@dataclass(frozen=True)
class StraightMesh:
    identity: str
    total_faces: int
    face_ids: Ints
    """By the id of each face of the curved mesh: its own there, or that of its first piece."""
    is_split: Bools

    def numbering(self, part: MeshPart) -> MeshPart:
        """With which to read the checkpoint."""
        face_ids = self.face_ids[part.face_ids]
        return replace(part, identity=self.identity, total_faces=self.total_faces, face_ids=face_ids)

    def mend(self, state: State, problem: Problem) -> None:
        """A face that was in pieces takes the trace of one of its cells."""
        for batch in problem.batches:
            traces = state.cell_velocity[batch.cells, None] @ batch.element.traces.swapaxes(-1, -2)
            was_split = self.is_split[problem.part.face_ids[batch.faces]]
            state.face_velocity[batch.faces[was_split]] = traces[was_split]


def mesh_of_checkpoint(case: Case, part: MeshPart, path: Path) -> StraightMesh | None:
    """Collective. None if it is this very mesh. A checkpoint from any other than its straight one is refused."""
    comm = part.comm
    try:
        matching_header(part, path)
    except CheckpointError:
        if part.mesh.bends is None or part.mesh.dimension == 2:
            raise
        is_extra = np.zeros(part.total_faces, dtype=bool)
        is_extra[np.concatenate(comm.allgather(part.face_ids[part.mesh.face_is_extra]))] = True
        if (straight := on_root(comm, lambda: _straight_mesh(case, is_extra))) is None:
            raise
        matching_header(straight.numbering(part), path)
        return straight
    return None


def _straight_mesh(case: Case, is_extra: Bools) -> StraightMesh | None:
    settings = case.mesh
    given = settings.source, settings.box, settings.grading
    part = load_part(MPI.COMM_SELF, *given, curved=False, scale=settings.scale, to_solve=partial(fluid_piece, case))
    is_piece = part.mesh.face_is_extra[np.argsort(part.face_ids)]
    firsts, straight_firsts = np.flatnonzero(~is_extra), np.flatnonzero(~is_piece)
    if len(firsts) != len(straight_firsts):
        return None
    whole = np.cumsum(~is_extra) - 1
    is_split = np.diff(firsts, append=len(is_extra)) != np.diff(straight_firsts, append=len(is_piece))
    face_ids = np.arange(len(is_extra)) + (straight_firsts - firsts)[whole]
    return StraightMesh(part.identity, len(is_piece), face_ids, is_split[whole])
