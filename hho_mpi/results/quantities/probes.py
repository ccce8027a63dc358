"""The flow at given points: the mean over the cells that hold each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.arrays import Bools, Floats, Ints, Ragged, offsets_of, ranges, sum_by
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.parallel import collective_errors, reduced
from hho_mpi.results.cells.convex import area_vectors
from hho_mpi.results.cells.search import PointIndex
from hho_mpi.results.cells.simplices import cell_simplices
from hho_mpi.results.flow import Flow

TOLERANCE = 1e-8
"""How far outside a cell a point still counts as in it, relative to that cell's size."""
CELLS_AT_ONCE = 4096
POINTS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Located:
    points: Floats
    """(n, d), the same on all ranks."""
    cells: Ints
    """With `indices`, the pairs of a local cell and a point in it, sorted by cell."""
    indices: Ints
    found: Bools
    """(n,): whether any rank's cell holds the point."""


def locate(part: MeshPart, points: Floats) -> Located:
    """Collective; every rank gives the same points."""
    with collective_errors(part.comm):
        points = np.asarray(points, dtype=np.float64)
        if points.size == 0:
            points = points.reshape(0, part.mesh.dimension)
        if points.shape[1:] != (part.mesh.dimension,):
            raise ValueError(f"points must have the shape (n, {part.mesh.dimension}), not {points.shape}")
        cells, indices = containing_cells(part.mesh, points)
    counts = reduced(part.comm, np.bincount(indices, minlength=len(points)), MPI.SUM)
    return Located(points, cells, indices, counts > 0)


def evaluate(flow: Flow, located: Located) -> tuple[Floats, Floats]:
    """The velocity (n, d) and the pressure (n,) on all ranks; NaN outside the mesh."""
    with collective_errors(flow.part.comm):
        values = sample_in_cells(flow, located.cells, located.points[located.indices])
        sums = sum_by(located.indices, np.column_stack([values, np.ones(len(values))]), len(located.points))
    sums = reduced(flow.part.comm, sums)
    means = sums[:, :-1] / np.where(located.found, sums[:, -1], np.nan)[:, None]
    return means[:, :-1], means[:, -1]


def sample_in_cells(flow: Flow, cells: Ints, points: Floats) -> Floats:
    """(n, d + 1): the velocity and then the pressure, at points that are sorted by their cells. Local."""
    values = np.empty((len(points), points.shape[1] + 1))
    if len(points) == 0:
        return values
    # A cell's points go in rows of one width, so that its coefficients are fetched once a row.
    distinct, counts = np.unique(cells, return_counts=True)
    width = min((int(counts.min()), 1, 8, 32), key=lambda w: (-(-counts // w)).sum() * (w + 4))
    width, offsets = min(width, POINTS_AT_ONCE), offsets_of(counts)
    row_counts = -(-counts // width)
    cell = np.repeat(np.arange(len(distinct)), row_counts)
    starts = offsets[cell] + width * ranges(np.zeros_like(row_counts), row_counts)
    step = POINTS_AT_ONCE // width
    for first in range(0, len(cell), step):
        rows = slice(first, first + step)
        places = np.minimum(starts[rows, None] + np.arange(width), offsets[cell[rows] + 1, None] - 1)
        values[places, :-1], values[places, -1] = flow.sample(distinct[cell[rows]], points[places])
    return values


def containing_cells(mesh: Mesh, points: Floats) -> tuple[Ints, Ints]:
    """All pairs of a cell and the index of a point in it, sorted by cell. Local."""
    pairs = [np.empty(0, np.int64)]
    if mesh.n_cells and len(points):
        low, high = _bounds(mesh.cell_faces, *_bounds(mesh.face_points, mesh.points, mesh.points))
        slack = TOLERANCE * (high - low).max(axis=1) + 8 * np.spacing(np.maximum(high, -low).max(axis=1))
        low, high = low - slack[:, None], high + slack[:, None]
        near = np.flatnonzero(((points >= low.min(axis=0)) & (points <= high.max(axis=0))).all(axis=1))
        if len(near):
            nearby = points[near]
            index = PointIndex(nearby)
            occupied = index.occupied(low, high)
            for first in range(0, len(occupied), CELLS_AT_ONCE):
                cells, inside = _test_cells(mesh, occupied[first : first + CELLS_AT_ONCE], slack, index, nearby)
                pairs.append(np.unique(cells * len(points) + near[inside]))
    return np.divmod(np.concatenate(pairs), max(len(points), 1))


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
