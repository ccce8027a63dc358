"""A file's curvature while the mesh is repaired. It is held by edge, so the faces that meet there cannot part."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.blending import blend, reordered, zero_shifts
from hho_mpi.mesh.cleanup.loops import loop_keys
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed

NOT_FOUND = -1


@dataclass(frozen=True)
class Curvature:
    """Edges and faces are known by their points. Where one is listed twice, the first counts."""

    edges: Ints
    """(edges, 2): those that are not straight."""
    arcs: Floats
    """(edges, order + 1, d): the moves of their nodes from the chord."""
    loops: Ragged
    """The faces in 3D that do not just follow their edges."""
    bubbles: Bends
    """What each of these adds to the blend of its edges."""

    @property
    def order(self) -> int:
        return self.bubbles.order

    def renumbered(self, new_points: Ints) -> Curvature:
        loops = self.loops.with_values(new_points[self.loops.values])
        return replace(self, edges=new_points[self.edges], loops=loops)

    def disputed_edges(self) -> Ints:
        """(edges, 2): those that are listed with two quite different bends."""
        keys = edge_keys(*self.edges.T)
        first = first_equal(keys, keys)
        forward = self.edges[:, 0] == self.edges[first, 0]
        gaps = np.where(forward[:, None, None], self.arcs, self.arcs[:, ::-1]) - self.arcs[first]
        is_disputed = np.abs(gaps).max(axis=(1, 2)) > np.abs(self.arcs[first]).max(axis=(1, 2))
        return self.edges[np.unique(first[is_disputed])]

    def is_used_by(self, loops: Ragged) -> Bools:
        """By edge, at its first listing."""
        edge = first_equal(edge_keys(loops.values, loops.values[loops.successors()]), edge_keys(*self.edges.T))
        return np.bincount(edge[edge != NOT_FOUND], minlength=len(self.edges)) > 0

    def bends(self, loops: Ragged) -> Bends:
        """Of these faces."""
        d, following = self.arcs.shape[2], loops.values[loops.successors()]
        edge = first_equal(edge_keys(loops.values, following), edge_keys(*self.edges.T))
        with_bubble, bubbles = self._bubbles_of(loops)
        is_curved = np.bincount(loops.rows[edge != NOT_FOUND], minlength=len(loops)) > 0
        is_curved[with_bubble] = True
        shifts = zero_shifts(loops.counts * is_curved, self.order, d)
        for count in np.unique(loops.counts[is_curved]):
            faces = np.flatnonzero(is_curved & (loops.counts == count))
            starts = loops.offsets[faces, None] + np.arange(1 if d == 2 else count)
            arcs, bent = np.zeros((*starts.shape, self.order + 1, d)), edge[starts] != NOT_FOUND
            found = edge[starts[bent]]
            forward = self.edges[found, 0] == loops.values[starts[bent]]
            arcs[bent] = np.where(forward[:, None, None], self.arcs[found], self.arcs[found, ::-1])
            blended = blend(count, self.order) @ arcs.reshape(len(faces), -1, d)
            shifts.values[shifts.positions(faces)] = blended.reshape(-1, d)
        shifts.values[shifts.positions(with_bubble)] += bubbles.shifts.values
        return Bends(self.order, shifts)

    def _bubbles_of(self, loops: Ragged) -> tuple[Ints, Bends]:
        point_keys = mixed(np.arange(max(loops.values.max(initial=0), self.loops.values.max(initial=0)) + 1))
        listed = first_equal(loop_keys(loops, point_keys), loop_keys(self.loops, point_keys))
        faces = np.flatnonzero(listed != NOT_FOUND)
        wanted, given = loops.take(faces), self.loops.take(listed[faces])
        size = len(point_keys)
        places = first_equal(wanted.rows * size + wanted.values, given.rows * size + given.values)
        sources = wanted.with_values(places - given.offsets[wanted.rows])
        return faces, reordered(self.bubbles.take(listed[faces]), sources)


def first_equal(wanted: Ints, keys: Ints) -> Ints:
    """For each wanted key, its first place among the keys, or NOT_FOUND."""
    if not len(keys):
        return np.full(len(wanted), NOT_FOUND)
    distinct, first = np.unique(keys, return_index=True)
    places = np.minimum(np.searchsorted(distinct, wanted), len(distinct) - 1)
    return np.where(distinct[places] == wanted, first[places], NOT_FOUND)


def edge_keys(first: Ints, second: Ints) -> Ints:
    return np.minimum(first, second) << 32 | np.maximum(first, second)
