"""The fine simplicial mesh on which the flow is shown. Cells share no points, as the fields jump between them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.numerics.hashing import mixed
from hho_mpi.results.cells.curved import CurvedCells, has_curved_face
from hho_mpi.results.cells.search import batch_bounds
from hho_mpi.results.cells.simplices import CELLS_AT_ONCE, Simplices, cell_simplices
from hho_mpi.results.flow import Flow, sampled
from hho_mpi.results.storage.shared_file import Rows, Table
from hho_mpi.runtime.parallel import collective_errors, rank_offsets

SMOOTH_SIMPLICES = 250_000
"""Coarse meshes are cut further than their degree asks, up to about this many simplices."""
MANY_SIMPLICES = 3_000_000
"""Above this many, cells are small on any screen, and are cut less."""
POINTS_AT_ONCE = 1 << 17


def edge_divisions(degree: int, dimension: int, simplices: int) -> int:
    """Into how many parts each edge of the cells' simplices is cut."""
    if degree == 0:
        return 1
    order = degree + 1
    smooth, many = (int((limit / simplices) ** (1 / dimension)) for limit in (SMOOTH_SIMPLICES, MANY_SIMPLICES))
    return max(min(max(smooth, order), 3 * order, many), (order + 1) // 2)


def lattice(dimension: int, divisions: int) -> tuple[Ints, Ints]:
    """Freudenthal's subdivision of a simplex: its points' barycentric weights, as whole numbers, and its simplices."""
    origins = np.indices((divisions,) * dimension).reshape(dimension, -1).T
    paths = []
    for order in itertools.permutations(range(dimension)):
        steps = np.eye(dimension, dtype=np.int64)[list(order)]
        path = np.vstack([np.zeros(dimension, np.int64), steps.cumsum(axis=0)])
        paths.append(path if np.linalg.det(steps) > 0 else path[[1, 0, *range(2, dimension + 1)]])
    corners = (origins[:, None, None] + np.array(paths)).reshape(-1, dimension + 1, dimension)
    weights = -np.diff(corners, axis=2, prepend=divisions, append=0)
    inside = weights[(weights >= 0).all(axis=(1, 2))]
    points, simplices = np.unique(inside.reshape(-1, dimension + 1), axis=0, return_inverse=True)
    return points, simplices.reshape(-1, dimension + 1)


class Subdivision:
    """Counted at once, which is collective, but made and sampled only a chunk at a time."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        comm, mesh = flow.part.comm, flow.part.mesh
        d = mesh.dimension
        with collective_errors(comm):
            self.coarse = [
                cell_simplices(mesh, np.arange(first, min(first + CELLS_AT_ONCE, mesh.n_cells)))
                for first in range(0, mesh.n_cells, CELLS_AT_ONCE)
            ]
        coarse_offsets = rank_offsets(comm, sum(len(simplices.cells) for simplices in self.coarse))
        self.is_curved = has_curved_face(mesh)
        degree = max(flow.degree, int(comm.allreduce(int(self.is_curved.sum())) > 0))
        self.divisions = edge_divisions(degree, d, int(coarse_offsets[-1]))
        self.weights, self.pattern = lattice(d, self.divisions)
        with collective_errors(comm):
            n_points = sum(len(np.unique(self._point_keys(chunk))) for chunk in self._chunks())
        point_offsets, simplex_offsets = rank_offsets(comm, n_points), coarse_offsets * len(self.pattern)
        self.first_point, self.first_simplex = int(point_offsets[comm.rank]), int(simplex_offsets[comm.rank])

        points, simplices = int(point_offsets[-1]), int(simplex_offsets[-1])
        self.tables = {
            "points": Table("<f8", (points, 3)),
            "simplices": Table("<i4" if simplices * (d + 1) < 2**31 else "<i8", (simplices, d + 1)),
            "velocity": Table("<f8", (points, 3)),
            "pressure": Table("<f8", (points,)),
            **{name: Table("<f8", (points, *field.shape)) for name, field in flow.derived.items()},
        }

    def rows(self) -> Iterator[Rows]:
        """This rank's rows of the tables."""
        first_point, first_simplex = self.first_point, self.first_simplex
        for chunk in self._chunks():
            cells, points, simplices = self._refined(chunk)
            if (is_moved := self.is_curved[cells]).any():
                curved, cell = np.unique(cells[is_moved], return_inverse=True)
                points[is_moved] += CurvedCells(self.flow.part.mesh, curved).moves(cell, points[is_moved])
            values = self.flow.values_at(cells, points)
            yield "points", first_point, in_three_dimensions(points)
            yield "simplices", first_simplex, simplices + first_point
            yield "velocity", first_point, in_three_dimensions(values[:, :-1])
            yield "pressure", first_point, values[:, -1]
            for name, field in self.flow.derived.items():
                yield name, first_point, sampled(field, cells, points)
            first_point += len(points)
            first_simplex += len(simplices)

    def _chunks(self) -> Iterator[Simplices]:
        """Of whole cells."""
        for simplices in self.coarse:
            starts = np.append(np.unique(simplices.cells, return_index=True)[1], len(simplices.cells))
            for first, end in batch_bounds(np.diff(starts) * len(self.weights), POINTS_AT_ONCE):
                span = slice(starts[first], starts[end])
                yield Simplices(simplices.corners[span], simplices.cells[span])

    def _point_keys(self, chunk: Simplices) -> Ints:
        """Equal for the points that simplices of one cell share: weighted sums of hashes of their corners."""
        hashes = mixed(self.flow.part.cell_ids[chunk.cells])[:, None]
        for coordinates in np.moveaxis(chunk.corners, 2, 0):
            hashes = mixed(hashes ^ np.ascontiguousarray(coordinates, np.float64).view(np.uint64))
        return (hashes @ self.weights.T.astype(np.uint64)).ravel()

    def _refined(self, chunk: Simplices) -> tuple[Ints, Floats, Ints]:
        """The cell of each point, the points, and the simplices."""
        _, firsts, inverse = np.unique(self._point_keys(chunk), return_index=True, return_inverse=True)
        is_first = np.zeros(len(inverse), bool)
        is_first[firsts] = True
        numbers = (np.cumsum(is_first) - 1)[firsts][inverse].reshape(len(chunk.cells), -1)
        origins = chunk.corners[:, :1]
        points = origins + (self.weights / self.divisions) @ (chunk.corners - origins)
        return (
            np.repeat(chunk.cells, len(self.weights))[is_first],
            points.reshape(len(is_first), -1)[is_first],
            numbers[:, self.pattern].reshape(-1, self.pattern.shape[1]),
        )


def in_three_dimensions(vectors: Floats) -> Floats:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
