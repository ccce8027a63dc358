"""A start that was solved on the same mesh by its corners alone, where warped faces were split that are now whole."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hho_mpi.case import Case
from hho_mpi.errors import CheckpointError
from hho_mpi.mesh.load import load_part
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.regions import fluid_piece
from hho_mpi.results.storage.checkpoint import matching_header
from hho_mpi.runtime.parallel import Exchange, Lookup, even_offsets, owners, rank_offsets
from hho_mpi.scheme.fields import VELOCITY, State


@dataclass(frozen=True)
class StraightMesh:
    """Its methods are collective. Its arrays are for this rank's even run of the curved mesh's face ids."""

    identity: str
    total_faces: int
    face_ids: Ints
    """Each face's own in the straight mesh, or that of its first piece."""
    is_split: Bools

    def numbering(self, part: MeshPart) -> MeshPart:
        """With which to read the checkpoint."""
        face_ids = _by_face_id(part).fetch(self.face_ids)
        return replace(part, identity=self.identity, total_faces=self.total_faces, face_ids=face_ids)

    def mend(self, state: State, problem: Problem) -> None:
        """A face that was in pieces takes the trace of one of its cells."""
        is_split = _by_face_id(problem.part).fetch(self.is_split)
        for batch in problem.batches:
            traces = state[VELOCITY].cells[batch.cells, None] @ batch.element.traces.swapaxes(-1, -2)
            was_split = is_split[batch.faces]
            state[VELOCITY].faces[batch.faces[was_split]] = traces[was_split]


def mesh_of_checkpoint(case: Case, part: MeshPart, path: Path) -> StraightMesh | None:
    """Collective. None if it is this very mesh. A checkpoint from any other than its straight one is refused."""
    try:
        matching_header(part, path)
    except CheckpointError:
        if part.mesh.bends is None or part.mesh.dimension == 2 or (straight := _straight_mesh(case, part)) is None:
            raise
        matching_header(straight.numbering(part), path)
        return straight
    return None


def _straight_mesh(case: Case, curved: MeshPart) -> StraightMesh | None:
    comm, given = curved.comm, (case.mesh.source, case.mesh.box, case.mesh.grading)
    straight = load_part(comm, *given, curved=False, scale=case.mesh.scale, to_solve=partial(fluid_piece, case))
    here, there = _WholeFaces(curved), _WholeFaces(straight)
    if here.offsets[-1] != there.offsets[-1]:
        return None
    whole = Lookup(comm, here.offsets, here.numbers)
    face_ids, is_split = here.ids + whole.fetch(there.firsts - here.firsts), whole.fetch(there.pieces != here.pieces)
    return StraightMesh(straight.identity, straight.total_faces, face_ids, is_split)


class _WholeFaces:
    """The faces as they were before any was split, which both meshes have alike. A face's pieces come in a run."""

    def __init__(self, part: MeshPart) -> None:
        comm, lookup = part.comm, _by_face_id(part)
        self.ids = np.arange(*even_offsets(part.total_faces, comm.size)[comm.rank : comm.rank + 2])
        is_first = np.zeros(len(self.ids), dtype=bool)
        is_first[lookup.asked] = lookup.route.send(~part.mesh.face_is_extra)
        before = rank_offsets(comm, int(is_first.sum()))
        self.numbers = before[comm.rank] + np.cumsum(is_first) - 1
        """Of the whole face, for each of `ids`."""
        self.offsets = even_offsets(int(before[-1]), comm.size)
        route = Exchange(comm, owners(self.offsets, self.numbers))
        _, starts, self.pieces = np.unique(route.send(self.numbers), return_index=True, return_counts=True)
        self.firsts = route.send(self.ids)[starts]
        """Like `pieces`, for this rank's run of the whole faces."""


def _by_face_id(part: MeshPart) -> Lookup:
    return Lookup(part.comm, even_offsets(part.total_faces, part.comm.size), part.face_ids)
