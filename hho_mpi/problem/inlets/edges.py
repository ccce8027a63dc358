"""The edges of boundary faces, and how those of an inlet meet each other and their neighbours.

A segment of a 2D mesh is drawn out along z into a rectangle, so that all that follows is the same in 2D and 3D.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from hho_mpi.mesh.bends import lagrange
from hho_mpi.mesh.blending import rim
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.problem.inlets.shared import Neighbourhood
from hho_mpi.runtime.keyed import ByKey, keys_of
from hho_mpi.runtime.parallel import Comm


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

    @property
    def middles(self) -> Floats:
        return (self.nodes[:, 0] + self.nodes[:, -1]) / 2

    @property
    def chords(self) -> Floats:
        return self.nodes[:, -1] - self.nodes[:, 0]

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.chords, axis=1)

    @property
    def keys(self) -> Ints:
        """One for the copies of an edge, whose ends agree to the bit on every rank."""
        ends = np.sort([keys_of(*self.nodes[:, end].T) for end in (0, -1)], axis=0)
        return keys_of(*ends)

    def are_lone(self, comm: Comm) -> Bools:
        return ByKey(comm, self.keys).sum(np.ones(len(self.owners))) == 1

    def split_at_hanging_points(self, comm: Comm) -> Edges:
        """Where a face meets several smaller ones along one edge. Collective."""
        count, order, lone = len(self.owners), self.nodes.shape[1] - 1, np.flatnonzero(self.are_lone(comm))
        ends = self.nodes[lone][:, [0, -1]].reshape(-1, 3)
        around = Neighbourhood(comm, self.nodes[lone], ends[:, None])
        points = np.unique(around.route.send(ends[around.items]), axis=0)
        if not len(lone):
            return self
        near = Ragged.from_lists(cKDTree(points).query_ball_point(self.middles[lone], 0.4999 * self.lengths[lone]))
        edges, points, places = lone[near.rows], points[near.values], np.full(len(near.values), 0.5)
        if not len(edges):
            return self
        for _ in range(5):
            misses = points - self._at(edges, places)
            places = np.clip(places + np.sum(misses * self.chords[edges], axis=1) / self.lengths[edges] ** 2, 0, 1)
        is_on = np.linalg.norm(points - self._at(edges, places), axis=1) < 1e-4 * self.lengths[edges]

        edges = np.r_[np.arange(count), edges[is_on]]
        starts, places = np.r_[self.nodes[:, 0], points[is_on]], np.r_[np.zeros(count), places[is_on]]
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
