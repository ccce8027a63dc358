"""Faces as elements that share their nodes, so that whatever moves an edge moves it for all of them.

An element is one patch of `Bends`. Nodes are numbered: points, then those inside edges, then inside elements. Moves are
hierarchical *surpluses*: a node's move, less what the points and edges round it give it, so each part scales alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hho_mpi.mesh.bends import Bends, lagrange, lattice, node_steps
from hho_mpi.mesh.blending import blend, node_counts, rim
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, ranges
from hho_mpi.runtime.keyed import keys_of


@dataclass(frozen=True)
class FaceMesh:
    order: int
    points: Floats
    """Distinct, and sorted, so that an edge runs one way on every rank. The middles of polygons are among them."""
    face_points: Ragged
    faces: Ints
    """Of each element, in rising order."""
    corners: Ragged
    edges: Ints
    """(edges, 2)"""
    sides: Ints
    """Laid out like `corners.values`: the edge from each corner to the next."""

    @classmethod
    def of(cls, face_corners: Ragged, order: int) -> FaceMesh:
        """From the coordinates of each face's corners."""
        counts, given = face_corners.counts, len(face_corners.values)
        polygons = np.flatnonzero(counts > 4)
        middles = face_corners.sum(face_corners.values)[polygons] / counts[polygons, None]
        points, numbers = distinct(np.concatenate([face_corners.values, middles]))
        loops = face_corners.with_values(numbers[:given])
        faces = np.repeat(np.arange(len(loops)), np.where(counts > 4, counts, 1))
        is_fan, fanned = counts[faces] > 4, counts[loops.rows] > 4
        kinds = np.where(is_fan, 3, counts[faces])
        corners = Ragged.from_counts(kinds, np.empty(kinds.sum(), dtype=np.int64))
        corners.values[~is_fan[corners.rows]] = loops.values[~fanned]
        fans = [
            np.repeat(numbers[given:], counts[polygons]),
            loops.values[fanned],
            loops.values[loops.successors()][fanned],
        ]
        corners.values[is_fan[corners.rows]] = np.stack(fans, axis=1).ravel()
        low, high = np.sort([corners.values, corners.values[corners.successors()]], axis=0)
        keys, sides = np.unique(low * len(points) + high, return_inverse=True)
        return cls(order, points, loops, faces, corners, np.stack(np.divmod(keys, max(len(points), 1)), axis=1), sides)

    @cached_property
    def kinds(self) -> Ints:
        return self.corners.counts

    def by_kind(self, elements: Ints | None = None) -> Iterator[tuple[int, Ints]]:
        """Each number of corners, and where such elements are among these."""
        kinds = self.kinds if elements is None else self.kinds[elements]
        return ((kind, np.flatnonzero(kinds == kind)) for kind in (2, 3, 4) if (kinds == kind).any())

    @cached_property
    def edge_nodes(self) -> Ints:
        """(edges, order − 1)"""
        return len(self.points) + np.arange(len(self.edges) * (self.order - 1)).reshape(len(self.edges), self.order - 1)

    @cached_property
    def inner_counts(self) -> Ints:
        return np.array([0, 0, 0, (self.order - 1) * (self.order - 2) // 2, (self.order - 1) ** 2])[self.kinds]

    @cached_property
    def parts(self) -> Ints:
        """What each node lies in, counting points, then edges, then elements."""
        counts = [np.ones(len(self.points), np.int64), np.full(len(self.edges), self.order - 1), self.inner_counts]
        return np.repeat(np.arange(sum(map(len, counts))), np.concatenate(counts))

    @cached_property
    def nodes(self) -> Ragged:
        """Of each element, in the order of its `lattice`."""
        counts = node_counts(self.kinds, self.order)
        nodes = Ragged.from_counts(counts, np.empty(counts.sum(), dtype=np.int64))
        starts = len(self.points) + self.edge_nodes.size + np.cumsum(self.inner_counts) - self.inner_counts
        for kind, elements in self.by_kind():
            rims, inner, _ = _layout(kind, self.order)
            corners, sides = self.corners.padded(elements), self.corners.with_values(self.sides).padded(elements)
            along = self.edge_nodes[sides]
            table = np.empty((len(elements), counts[elements[0]]), dtype=np.int64)
            table[:, rims[:, 0]] = corners
            table[:, rims[:, 1:]] = np.where((self.edges[sides, 0] == corners)[..., None], along, along[..., ::-1])
            table[:, inner] = starts[elements, None] + np.arange(len(inner))
            nodes.values[ranges(nodes.offsets[elements], counts[elements])] = table.ravel()
        return nodes

    @cached_property
    def face_nodes(self) -> Ragged:
        return Ragged.from_counts(node_counts(self.face_points.counts, self.order), self.nodes.values)

    @cached_property
    def sites(self) -> Floats:
        """Where the nodes are while the faces are flat."""
        return self.moves(np.pad(self.points, ((0, len(self.parts) - len(self.points)), (0, 0))))

    @cached_property
    def part_keys(self) -> Ints:
        """Of points, edges and elements, the same on every rank."""
        points = keys_of(*self.points.T)
        corners = points[self.corners.values[self.corners.offsets[:-1, None] + np.arange(4) % self.kinds[:, None]]]
        return np.concatenate([points, keys_of(*points[self.edges.T]), keys_of(*corners.T)])

    @cached_property
    def node_keys(self) -> Ints:
        return keys_of(self.part_keys[self.parts], np.arange(len(self.parts)) - np.searchsorted(self.parts, self.parts))

    @cached_property
    def centres(self) -> Floats:
        return self.corners.sum(self.points[self.corners.values]) / self.kinds[:, None]

    @cached_property
    def radii(self) -> Floats:
        spokes = self.points[self.corners.values] - self.centres[self.corners.rows]
        return largest(self.corners, np.linalg.norm(spokes, axis=1))

    @cached_property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.points[self.edges[:, 1]] - self.points[self.edges[:, 0]], axis=1)

    @cached_property
    def sizes(self) -> Floats:
        """Each element's longest edge."""
        return largest(self.corners, self.lengths[self.sides])

    def moves(self, surplus: Floats) -> Floats:
        moves = surplus.copy()
        moves[self.edge_nodes] += self._from_ends(surplus)
        for inner, extension, nodes in self._insides():
            moves[inner] += extension @ surplus[nodes]
        return moves

    def surplus(self, moves: Floats) -> Floats:
        surplus = moves.copy()
        surplus[self.edge_nodes] -= self._from_ends(moves)
        for inner, extension, nodes in self._insides():
            surplus[inner] -= extension @ surplus[nodes]
        return surplus

    def stored(self, bends: Bends | None) -> Floats:
        """The surplus of these faces' bends, whose order may be lower."""
        moves = np.zeros_like(self.sites)
        if bends is None:
            return moves
        first = np.searchsorted(self.faces, self.faces)
        for kind, elements in self.by_kind():
            elements = elements[bends.is_curved[self.faces[elements]]]
            values = lagrange(kind, bends.order, node_steps(kind, self.order) / self.order)[0]
            starts = bends.shifts.offsets[self.faces[elements]] + (elements - first[elements]) * values.shape[1]
            shifts = values @ bends.shifts.values[starts[:, None] + np.arange(values.shape[1])]
            moves[self.nodes.take(elements).values] = shifts.reshape(-1, moves.shape[1])
        moves[self.face_points.values] = 0
        return self.surplus(moves)

    def least(self, values: Array) -> Array:
        """For each node, the least of a value over the nodes of its part, and of that part's edges and points."""
        result = values.copy()
        result[self.edge_nodes] = values[np.hstack([self.edges, self.edge_nodes])].min(axis=1, keepdims=True)
        for inner, _, nodes in self._insides():
            result[inner] = values[nodes].min(axis=1, keepdims=True)
        return result

    def is_among(self, points: Bools) -> Bools:
        """The nodes whose parts have only these points for corners."""
        return self.least(np.pad(points, (0, len(self.parts) - len(points)), constant_values=True))

    def at(self, values: Floats, elements: Ints, places: Floats) -> tuple[Floats, Floats]:
        """A field that is given at the nodes, (n, c), and its slopes (n, d − 1, c), at one place in each element."""
        result = np.empty((len(elements), 1 + places.shape[1], values.shape[1]))
        for kind, rows in self.by_kind(elements):
            weights, slopes = lagrange(kind, self.order, places[rows])
            result[rows] = np.hstack([weights[:, None], slopes]) @ values[self.nodes.padded(elements[rows])]
        return result[:, 0], result[:, 1:]

    def _from_ends(self, values: Floats) -> Floats:
        first, last = values[self.edges[:, :1]], values[self.edges[:, 1:]]
        return first + (np.arange(1, self.order) / self.order)[:, None] * (last - first)

    def _insides(self) -> Iterator[tuple[Ints, Floats, Ints]]:
        for kind, elements in self.by_kind():
            _, inner, extension = _layout(kind, self.order)
            nodes = self.nodes.padded(elements)
            yield nodes[:, inner], extension, nodes


@cache
def _layout(kind: int, order: int) -> tuple[Ints, Ints, Floats]:
    """The nodes from each corner up to the next, the inner ones, and what these get from the others' surpluses."""
    weights, edges = lattice(kind, order), rim(kind, order)
    inner = np.setdiff1d(np.arange(len(weights)), edges)
    rims = np.vstack([edges, edges[:, ::-1]])[:kind, :-1]
    extension = np.zeros((len(weights), len(weights)))
    extension[:, edges.ravel()], extension[:, rims[:, 0]] = blend(kind, order), weights
    return rims, inner, extension[inner]


def largest(rows: Ragged, values: Array) -> Array:
    """Row by row, of an array that is laid out like `rows.values`. No row may be empty."""
    return np.maximum.reduceat(values, rows.offsets[:-1])


def distinct(points: Floats) -> tuple[Floats, Ints]:
    """The distinct points in order, and the number of each given one."""
    order = np.lexsort(points.T)
    is_new = np.ones(len(points), dtype=bool)
    is_new[1:] = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    numbers = np.empty(len(points), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return points[order[is_new]] + 0.0, numbers


def matches(points: Floats, among: Floats) -> Ints:
    """Where each point is among the others, or −1."""
    low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    near = np.flatnonzero(((low <= among) & (among <= high)).all(axis=1))
    numbers = distinct(np.concatenate([among[near], points]))[1]
    found = np.full(len(numbers), -1)
    found[numbers[: len(near)]] = near
    return found[numbers[len(near) :]]
