"""The edges of boundary faces, and how those of an inlet meet each other and their neighbours.

A segment of a 2D mesh is drawn out along z into a rectangle, so that all that follows is the same in 2D and 3D.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from hho_mpi.mesh.bends import lagrange
from hho_mpi.mesh.blending import rim
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged


@dataclass(frozen=True)
class Edges:
    """Each face's, in order round it. An edge between two faces is here twice."""

    nodes: Floats
    """(edges, order + 1, 3), evenly spaced from the start to the end."""
    owners: Ints
    """The face of each, in rising order."""

    @classmethod
    def of(cls, mesh: Mesh, faces: Ints, order: int, depth: float) -> Edges:
        loops, steps = mesh.face_points.take(faces), np.linspace(0, 1, order + 1)[:, None]
        corners = mesh.points[loops.values]
        if mesh.dimension == 2:
            heights = np.tile([0, 0, depth, depth], len(faces))
            corners = np.c_[corners.reshape(-1, 2, 2)[:, [0, 1, 1, 0]].reshape(-1, 2), heights]
            loops = Ragged.from_counts(np.full(len(faces), 4), heights)
        nodes = (1 - steps) * corners[:, None] + steps * corners[loops.successors(), None]
        if mesh.dimension == 3 and mesh.bends is not None:
            counts = loops.counts * mesh.bends.is_curved[faces]
            for count in np.unique(counts[counts > 0]):
                rows = np.flatnonzero(counts == count)
                shifts = mesh.bends.shifts.padded(faces[rows])[:, rim(int(count), order)[:, 1:-1]]
                nodes[loops.positions(rows), 1:-1] += shifts.reshape(len(rows) * count, order - 1, 3)
        return cls(nodes + 0.0, loops.rows)

    @classmethod
    def joined(cls, parts: Sequence[Edges]) -> Edges:
        firsts = np.cumsum([0, *(part.owners.max(initial=-1) + 1 for part in parts)])
        owners = [first + part.owners for first, part in zip(firsts, parts)]
        return cls(np.concatenate([part.nodes for part in parts]), np.concatenate(owners))

    @property
    def middles(self) -> Floats:
        return (self.nodes[:, 0] + self.nodes[:, -1]) / 2

    @property
    def chords(self) -> Floats:
        return self.nodes[:, -1] - self.nodes[:, 0]

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.chords, axis=1)

    def numbers(self) -> Ints:
        """One for the copies of an edge, whose ends agree to the bit on every rank."""
        _, ends = np.unique(self.nodes[:, [0, -1]].reshape(-1, 3), axis=0, return_inverse=True)
        return np.unique(np.sort(ends.reshape(-1, 2), axis=1), axis=0, return_inverse=True)[1].ravel()

    def split_at_hanging_points(self) -> Edges:
        """Where a face meets several smaller ones along one edge."""
        numbers, order = self.numbers(), self.nodes.shape[1] - 1
        lone = np.flatnonzero(np.bincount(numbers)[numbers] == 1)
        if not len(lone):
            return self
        points = np.unique(self.nodes[lone][:, [0, -1]].reshape(-1, 3), axis=0)
        near = Ragged.from_lists(cKDTree(points).query_ball_point(self.middles[lone], 0.4999 * self.lengths[lone]))
        edges, points, places = lone[near.rows], points[near.values], np.full(len(near.values), 0.5)
        if not len(edges):
            return self
        for _ in range(5):
            misses = points - self._at(edges, places)
            places = np.clip(places + np.sum(misses * self.chords[edges], axis=1) / self.lengths[edges] ** 2, 0, 1)
        is_on = np.linalg.norm(points - self._at(edges, places), axis=1) < 1e-4 * self.lengths[edges]

        edges = np.r_[np.arange(len(numbers)), edges[is_on]]
        starts, places = np.r_[self.nodes[:, 0], points[is_on]], np.r_[np.zeros(len(numbers)), places[is_on]]
        in_turn = np.lexsort((places, edges))
        edges, starts, places = edges[in_turn], starts[in_turn], places[in_turn]
        is_last = np.roll(places, -1) == 0
        steps = np.linspace(places, np.where(is_last, 1, np.roll(places, -1)), order + 1, axis=1)
        nodes = self._at(edges.repeat(order + 1), steps.ravel()).reshape(len(edges), -1, 3)
        nodes[:, 0], nodes[:, -1] = starts, np.where(is_last[:, None], self.nodes[edges, -1], np.roll(starts, -1, 0))
        return replace(self, nodes=nodes, owners=self.owners[edges])

    def _at(self, edges: Ints, places: Floats) -> Floats:
        weights = lagrange(2, self.nodes.shape[1] - 1, places[:, None])[0]
        return self.nodes[edges, 0] + np.einsum("en,end->ed", weights, self.nodes[edges] - self.nodes[edges, :1])
