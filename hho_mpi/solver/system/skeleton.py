"""The faces that carry unknowns, numbered over all ranks. It serves the mesh and each agglomeration of it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hho_mpi.numerics.arrays import Array, Ints, Ragged, distinct_by_row
from hho_mpi.runtime.parallel import Comm, Exchange, rank_offsets


class Skeleton:
    """The rank's own faces come first, and then its ghosts."""

    def __init__(self, comm: Comm, cell_sides: Ragged, keys: Ints, neighbours: Ints) -> None:
        """The mesh's faces with one key are one, on any rank, and those with a negative key have no unknowns.

        `neighbours` has the rank across each face, or -1.
        """
        self.comm = comm
        used = keys[cell_sides.values] >= 0
        faces = cell_sides.values[used]
        _, first, face_of_use = np.unique(keys[faces], return_index=True, return_inverse=True)
        across = neighbours[faces[first]]
        is_shared = (across >= 0) & (across != comm.rank)
        # The parity shares the interfaces out between lower and higher ranks.
        is_ghost = is_shared & ((across < comm.rank) == ((across + comm.rank) % 2 == 1))
        order = np.lexsort((first, is_ghost))  # in the order that the cells meet them, for locality
        renumbered = np.argsort(order)

        self.n_faces, self.n_owned = len(order), int(np.count_nonzero(~is_ghost))
        self.mesh_faces = faces[first[order]]
        self.numbers = np.full(len(keys), -1)
        """Here, of each of the mesh's faces, or −1."""
        self.numbers[faces] = renumbered[face_of_use]
        counts = np.bincount(cell_sides.rows[used], minlength=len(cell_sides))
        self.cell_faces = Ragged.from_counts(counts, self.numbers[faces])
        self.neighbours = across[order]

        shared = renumbered[is_shared]
        self.shared = shared[np.argsort(self.neighbours[shared], kind="stable")]
        """Faces between ranks, by rank and then by key, which is an order that both sides agree on."""
        self._route = Exchange(comm, self.neighbours[self.shared])

        self.offsets = rank_offsets(comm, self.n_owned)
        self.ids = self.offsets[comm.rank] + np.arange(self.n_faces)
        """Global numbers."""
        theirs = self.swap(self.ids[self.shared])
        self.ids[self.shared] = np.where(self.shared < self.n_owned, self.ids[self.shared], theirs)

    @property
    def n_cells(self) -> int:
        return len(self.cell_faces)

    def swap(self, on_shared: Array) -> Array:
        """For each shared face, what the rank on its other side gives."""
        return self._route.send(on_shared)

    def swap_ragged(self, on_shared: Ragged) -> Ragged:
        return self._route.send_ragged(on_shared)

    @cached_property
    def face_cells(self) -> Ints:
        """(faces, 2): the local cells at each face, the same one twice where there is no other."""
        cells = np.empty((self.n_faces, 2), dtype=np.int64)
        cells[self.cell_faces.values[::-1], 0] = self.cell_faces.rows[::-1]
        cells[self.cell_faces.values, 1] = self.cell_faces.rows
        return cells

    @cached_property
    def cells_across(self) -> Ragged:
        """For each shared face, the global faces of the cell on the other rank. Collective."""
        mine = self.cell_faces.take(self.face_cells[self.shared, 0])
        return self.swap_ragged(mine.with_values(self.ids[mine.values]))

    def adjacent(self) -> Ragged:
        """For each face, the sorted global faces of the cells on both its sides. Collective."""
        here, across = self.cell_faces.take(self.face_cells.ravel()), self.cells_across
        rows = np.append(here.rows // 2, self.shared[across.rows])
        return distinct_by_row(rows, np.append(self.ids[here.values], across.values), self.n_faces)
