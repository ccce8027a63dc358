"""The fine simplicial mesh on which the flow is shown. It is connected, or viewers could not trace streamlines."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from math import prod

import numpy as np

from hho_mpi.numerics.arrays import Array, Floats, Ints, offsets_of
from hho_mpi.numerics.hashing import mixed
from hho_mpi.results.cells.curved import CurvedCells, has_curved_face
from hho_mpi.results.cells.search import batch_bounds
from hho_mpi.results.cells.simplices import CELLS_AT_ONCE, Simplices, cell_simplices
from hho_mpi.results.fields.joining import distinct_in_order, join_points, lattice_keys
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
    """Making it is collective. Where cells meet, a field has the mean of their values."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        comm, mesh = flow.part.comm, flow.part.mesh
        d = mesh.dimension
        with collective_errors(comm):
            coarse = [
                cell_simplices(mesh, np.arange(first, min(first + CELLS_AT_ONCE, mesh.n_cells)))
                for first in range(0, mesh.n_cells, CELLS_AT_ONCE)
            ]
        coarse_offsets = rank_offsets(comm, sum(len(simplices.cells) for simplices in coarse))
        self.is_curved = has_curved_face(mesh)
        degree = max(flow.degree, int(comm.allreduce(int(self.is_curved.sum())) > 0))
        self.divisions = edge_divisions(degree, d, int(coarse_offsets[-1]))
        self.weights, self.pattern = lattice(d, self.divisions)
        self.first_simplex = int(coarse_offsets[comm.rank]) * len(self.pattern)

        shapes = {"points": (3,), "velocity": (3,), "pressure": ()}
        shapes |= {name: (3,) if field.shape else () for name, field in flow.derived.items()}
        widths = [prod(shape) for shape in shapes.values()]
        self.columns = dict(zip(shapes, np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])))
        with collective_errors(comm):
            pieces = [self._sampled(chunk) for chunk in self._chunks(coarse)]
        none = np.empty(0, np.int64)
        keys, cells, values = map(
            np.concatenate, zip((none.astype(np.uint64), none, np.empty((0, sum(widths)))), *(p[:3] for p in pieces))
        )
        self.points = join_points(flow.part, keys, cells, values, lattice(d - 1, self.divisions)[0])
        starts = offsets_of(np.array([len(piece[0]) for piece in pieces], np.int64))
        self.lattices = [self.points.numbers[start + piece[3]] for start, piece in zip(starts, pieces)]
        """By chunk, the numbers of the points of each coarse simplex."""

        simplices = int(coarse_offsets[-1]) * len(self.pattern)
        self.tables = {name: Table("<f8", (self.points.total, *shape)) for name, shape in shapes.items()}
        self.tables["simplices"] = Table("<i4" if simplices * (d + 1) < 2**31 else "<i8", (simplices, d + 1))

    def rows(self) -> Iterator[Rows]:
        """This rank's rows of the tables."""
        for first in range(0, len(self.points.values), POINTS_AT_ONCE):
            values = self.points.values[first : first + POINTS_AT_ONCE]
            for name, columns in self.columns.items():
                yield name, self.points.first + first, values[:, columns].reshape(-1, *self.tables[name].shape[1:])
        first = self.first_simplex
        for numbers in self.lattices:
            yield "simplices", first, numbers[:, self.pattern].reshape(-1, self.pattern.shape[1])
            first += len(numbers) * len(self.pattern)

    def _chunks(self, coarse: list[Simplices]) -> Iterator[Simplices]:
        """Of whole cells."""
        for simplices in coarse:
            starts = np.append(np.unique(simplices.cells, return_index=True)[1], len(simplices.cells))
            for first, end in batch_bounds(np.diff(starts) * len(self.weights), POINTS_AT_ONCE):
                span = slice(starts[first], starts[end])
                yield Simplices(_best_turned(simplices.corners[span]), simplices.cells[span])

    def _sampled(self, chunk: Simplices) -> tuple[Array, Ints, Floats, Ints]:
        """The key, the cell and the values of each cell's points; and which of those each coarse simplex has."""
        keys, cells = lattice_keys(chunk.corners, self.weights).ravel(), np.repeat(chunk.cells, len(self.weights))
        firsts, numbers = distinct_in_order(keys ^ mixed(cells))
        origins, cells = chunk.corners[:, :1], cells[firsts]
        points = (origins + (self.weights / self.divisions) @ (chunk.corners - origins)).reshape(len(keys), -1)[firsts]
        if (is_moved := self.is_curved[cells]).any():
            curved, cell = np.unique(cells[is_moved], return_inverse=True)
            points[is_moved] += CurvedCells(self.flow.part.mesh, curved).moves(cell, points[is_moved])
        primitive = self.flow.values_at(cells, points)
        fields = [points, primitive[:, :-1], primitive[:, -1]]
        fields += [sampled(field, cells, points) for field in self.flow.derived.values()]
        values = np.column_stack([in_three_dimensions(field) if field.ndim > 1 else field for field in fields])
        return keys[firsts], cells, values, numbers.reshape(len(chunk.cells), -1)


def _best_turned(corners: Floats) -> Floats:
    """So that tetrahedra are cut along the shortest of their three diagonals. VTK's search gets lost in slivers."""
    if corners.shape[1] < 4:
        return corners
    turns = corners[:, [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]]
    diagonals = np.linalg.norm([1, -1, 1, -1] @ turns, axis=2)
    return turns[np.arange(len(turns)), diagonals.argmin(axis=1)]


def in_three_dimensions(vectors: Floats) -> Floats:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
