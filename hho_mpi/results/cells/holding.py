"""Which of a rank's cells hold which points."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.results.cells.convex import area_vectors
from hho_mpi.results.cells.curved import CurvedCells, has_curved_face
from hho_mpi.results.cells.facets import OVERSHOOT
from hho_mpi.results.cells.search import PointIndex
from hho_mpi.results.cells.simplices import CELLS_AT_ONCE, cell_simplices

TOLERANCE = 1e-8
"""How far outside a cell a point still counts as in it, relative to that cell's size."""


def containing_cells(mesh: Mesh, points: Floats, is_outer: Bools | None = None, blur: float = 0.0) -> tuple[Ints, Ints]:
    """All pairs of a cell and the index of a point in it, sorted by cell.

    Curved faces that are marked as outer also take the points of the true wall, which they only approximate.
    A point may lie outside by `blur`, where that is little beside the cell.
    """
    pairs = [np.empty(0, np.int64)]
    if mesh.n_cells and len(points):
        low, high = _bounds(mesh.cell_faces, *_face_bounds(mesh))
        slack = TOLERANCE * (high - low).max(axis=1) + 8 * np.spacing(np.maximum(high, -low).max(axis=1))
        slack += np.minimum(blur, (high - low).max(axis=1) / 100)
        low, high = low - slack[:, None], high + slack[:, None]
        near = np.flatnonzero(((points >= low.min(axis=0)) & (points <= high.max(axis=0))).all(axis=1))
        if len(near):
            nearby, is_curved = points[near], has_curved_face(mesh)
            is_outer = np.zeros(mesh.n_faces, bool) if is_outer is None else is_outer
            index = PointIndex(nearby)
            occupied = index.occupied(low, high)
            for first in range(0, len(occupied), CELLS_AT_ONCE):
                cells = occupied[first : first + CELLS_AT_ONCE]
                holders, inside = _test_cells(mesh, cells, slack, index, nearby)
                found = np.unique(holders * len(points) + near[inside])
                if len(cells := cells[is_curved[cells]]):
                    curved = CurvedCells(mesh, cells)
                    cell, point = curved.in_doubt(index, nearby, slack[cells])
                    doubtful, firsts = np.unique(cells[cell] * len(points) + near[point], return_index=True)
                    holds = curved.hold(cell[firsts], nearby[point[firsts]], slack[cells], is_outer)
                    found = np.union1d(np.setdiff1d(found, doubtful), doubtful[holds])
                pairs.append(found)
    return np.divmod(np.concatenate(pairs), max(len(points), 1))


def _face_bounds(mesh: Mesh) -> tuple[Floats, Floats]:
    low, high = _bounds(mesh.face_points, mesh.points, mesh.points)
    if mesh.bends is not None:
        shifts, bulges = mesh.bends.shifts, np.zeros((mesh.n_faces, 1))
        np.maximum.at(bulges[:, 0], shifts.rows, OVERSHOOT * np.linalg.norm(shifts.values, axis=1))
        low, high = low - bulges, high + bulges
    return low, high


def _bounds(rows: Ragged, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    starts = rows.offsets[:-1]
    return np.minimum.reduceat(low[rows.values], starts), np.maximum.reduceat(high[rows.values], starts)


def _test_cells(mesh: Mesh, cells: Ints, slack: Floats, index: PointIndex, points: Floats) -> tuple[Ints, Ints]:
    simplices = cell_simplices(mesh, cells)
    corners, margins = simplices.corners, slack[simplices.cells, None]
    low, high = corners.min(axis=1) - margins, corners.max(axis=1) + margins
    sides = corners[
        :, [[1, 2], [2, 0], [0, 1]] if mesh.dimension == 2 else [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]
    ]
    normals = area_vectors(sides)
    limits = np.einsum("sfd,sfd->sf", normals, sides[:, :, 0] - corners[:, :1])
    limits += margins * np.linalg.norm(normals, axis=2)
    found = [np.empty((2, 0), np.int64)]
    for simplex, point in index.candidates(low, high):
        heights = np.einsum("pfd,pd->pf", normals[simplex], points[point] - corners[simplex, 0])
        inside = (heights <= limits[simplex]).all(axis=1)
        simplex, point = simplex[inside], point[inside]
        # Beyond a sharp corner, the margins of its sides reach far.
        inside = ((points[point] >= low[simplex]) & (points[point] <= high[simplex])).all(axis=1)
        found.append(np.stack([simplices.cells[simplex[inside]], point[inside]]))
    holders, indices = np.concatenate(found, axis=1)
    return holders, indices
