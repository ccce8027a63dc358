"""Finding the cell on the other side of each face, wherever it is."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ints
from hho_mpi.runtime.parallel import Comm, Exchange


def twins(ids: Ints) -> Ints:
    """For each entry, the position of the other entry with its id, or -1."""
    order = np.argsort(ids, kind="stable")
    repeats = np.flatnonzero(np.diff(ids[order]) == 0)
    result = np.full(len(ids), -1)
    result[order[repeats]], result[order[repeats + 1]] = order[repeats + 1], order[repeats]
    return result


class Crossing:
    """Carries values across faces, between the two holders of each face id. They may be on any ranks."""

    def __init__(self, comm: Comm, face_ids: Ints) -> None:
        # The ids of a cut are often evenly spaced, so a prime spreads them over the ranks where they meet.
        self._route = Exchange(comm, face_ids % 1_000_003 % comm.size)
        self._twins = twins(self._route.send(face_ids))

    def swap(self, values: Ints) -> Ints:
        """The other holder's value for each face, or -1 where there is none."""
        return self._route.reply(np.where(self._twins >= 0, self._route.send(values)[self._twins], -1))


def face_neighbours(comm: Comm, mesh: Mesh, face_ids: Ints) -> Ints:
    """The rank across each face, or -1."""
    lone = np.flatnonzero(np.bincount(mesh.cell_faces.values, minlength=mesh.n_faces) == 1)
    neighbours = np.full(mesh.n_faces, comm.rank)
    neighbours[lone] = Crossing(comm, face_ids[lone]).swap(neighbours[lone]) if comm.size > 1 else -1
    return neighbours


def cells_across(comm: Comm, mesh: Mesh, face_ids: Ints, cell_numbers: Ints) -> Ints:
    """Laid out like `cell_faces.values`: the number of the cell beyond each face, or -1."""
    faces, own = mesh.cell_faces.values, cell_numbers[mesh.cell_faces.rows]
    twin = twins(faces)
    across, lone = own[twin], twin < 0
    across[lone] = Crossing(comm, face_ids[faces[lone]]).swap(own[lone])
    return across
