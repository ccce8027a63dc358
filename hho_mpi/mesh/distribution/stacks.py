"""Stacks of thin cells, as in a wall's layers. The 3D solver relaxes along them, so a partition must not cut them."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.faces import cells_across
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import Comm, Lookup, rank_offsets

BROAD = 1 / 3
"""Of a cell's surface. It can share more than this with two neighbours at most, so stacks are lines."""
FEWEST_STACKED = 0.03
"""The share of cells inside stacks from which these matter."""
TALLEST = 64


def stack_roots(comm: Comm, piece: Piece, centres: Floats) -> tuple[Floats, Ints] | None:
    """For each cell, the centre and the number of the first cell of its stack. None if there are hardly any."""
    if piece.mesh.dimension == 2:
        return None
    offsets = rank_offsets(comm, piece.mesh.n_cells)
    roots = np.arange(offsets[comm.rank], offsets[comm.rank + 1])
    cells, across = _broad_links(comm, piece, roots, offsets)
    if comm.allreduce(int(np.sum(np.bincount(cells) == 2))) <= FEWEST_STACKED * offsets[-1]:
        return None
    neighbours = Lookup(comm, offsets, across)
    for _ in range(TALLEST):
        theirs = neighbours.fetch(roots)
        if not comm.allreduce(bool((theirs < roots[cells]).any()), MPI.LOR):
            break
        np.minimum.at(roots, cells, theirs)
    return Lookup(comm, offsets, roots).fetch(centres), roots


def _broad_links(comm: Comm, piece: Piece, numbers: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """Cells, and the numbers of those that they share a broad part of both their surfaces with."""
    mesh, total = piece.mesh, max(int(offsets[-1]), 1)
    areas = face_geometry(mesh.points, mesh.face_points).measures[mesh.cell_faces.values]
    surfaces, across = mesh.cell_faces.sum(areas), cells_across(comm, mesh, piece.face_ids, numbers)
    pairs, repeats = np.unique((mesh.cell_faces.rows * total + across)[across >= 0], return_inverse=True)
    shared, (cells, across) = sum_by(repeats, areas[across >= 0], len(pairs)), np.divmod(pairs, total)
    is_broad = shared > BROAD * np.maximum(surfaces[cells], Lookup(comm, offsets, across).fetch(surfaces))
    return cells[is_broad], across[is_broad]
