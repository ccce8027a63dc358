"""Which cells are neighbours, over all ranks, and what it costs to put two of them on different ranks."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.distribution.faces import cells_across
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Floats, Ints, Ragged
from hho_mpi.numerics.vectors import magnitudes
from hho_mpi.runtime.parallel import Comm, Lookup, rank_offsets

THIN, DEAREST_CUT = 4, 32
"""Cells are thin where they are over so many times as long as they are apart."""


class CellGraph:
    """Collective, as are its methods."""

    def __init__(self, comm: Comm, piece: Piece, centres: Floats, widths: Floats) -> None:
        self.comm, offsets = comm, rank_offsets(comm, piece.mesh.n_cells)
        self.neighbours = _neighbours(comm, piece, offsets[comm.rank])
        self._across = Lookup(comm, offsets, self.neighbours.values)
        is_3d = piece.mesh.dimension == 3
        self.costs = self._by_thinness(centres, widths) if is_3d else np.ones(len(self.neighbours.values))
        """Of cutting each link, in whole numbers."""

    def cut_cost(self, ranks: Ints) -> int:
        is_cut = ranks[self.neighbours.rows] != self._across.fetch(ranks)
        return self.comm.allreduce(int(self.costs[is_cut].sum()))

    def _by_thinness(self, centres: Floats, widths: Floats) -> Floats:
        """High between thin cells, since the 3D smoother joins those only within a rank."""
        cells = np.c_[centres, widths.max(axis=1)]
        own, other = cells[self.neighbours.rows], self._across.fetch(cells)
        lengths = np.minimum(own[:, 3], other[:, 3])
        thinness = lengths / np.maximum(magnitudes(own[:, :3] - other[:, :3]), lengths / DEAREST_CUT)
        return np.where(thinness > THIN, np.rint(thinness), 1)


def _neighbours(comm: Comm, piece: Piece, first: int) -> Ragged:
    """The sorted, distinct neighbours of each cell, with cells numbered in rank order."""
    mesh = piece.mesh
    numbers = first + np.arange(mesh.n_cells)
    cells, across = mesh.cell_faces.rows, cells_across(comm, mesh, piece.face_ids, numbers)
    order = np.lexsort((across, cells))
    cells, across = cells[order], across[order]
    edges = (across >= 0) & (across != numbers[cells])
    edges[1:] &= (np.diff(cells) != 0) | (np.diff(across) != 0)
    return Ragged.from_counts(np.bincount(cells[edges], minlength=mesh.n_cells), across[edges])
