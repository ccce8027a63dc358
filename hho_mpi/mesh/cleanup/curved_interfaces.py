"""Join cells across curved faces, where hanging nodes lie on the arcs and not on their chords."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Patches
from hho_mpi.mesh.blending import rim
from hho_mpi.mesh.cleanup.curvature import Curvature
from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import equal_pairs, with_points_on_edges
from hho_mpi.mesh.cleanup.overlay import cut_edges
from hho_mpi.mesh.cleanup.projection import points_on
from hho_mpi.mesh.cleanup.subdivided import with_hanging_nodes
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.numerics.arrays import Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed
from hho_mpi.numerics.vectors import magnitudes

_OF_BULGE = 0.1
"""How far two meshes of one curve may differ, since each only interpolates it."""
_OF_THICKNESS = 0.2
"""Points further off may be those of the next layer."""


def join_curved_interfaces(faces: Faces, notes: list[str]) -> Faces:
    """In 2D the two sides may be unrelated. In 3D each face of one must lie within a face of the other."""
    rows = faces.open
    if not faces.curvature or (faces.labels[rows] > NONE).all():
        return faces
    hanging, along, large, small = _Search(faces, faces.curvature).run()
    if not len(hanging):
        return faces
    loops = with_points_on_edges(faces.loops, faces.points, hanging)
    curvature = with_hanging_nodes(faces.curvature, faces.points, faces.loops, loops, hanging, along)
    faces = replace(faces, loops=loops, curvature=curvature)
    faces, cut, shared = cut_edges(faces) if faces.dimension == 2 else _covered_replaced(faces, large, small)
    if shared:
        notes.append(
            f"Cut {counted(cut, 'curved face')} at hanging nodes; the cells there now share {counted(shared, 'face')}."
        )
    return faces


class _Search:
    """Of the corners of all open faces, on the open faces that are curved."""

    def __init__(self, faces: Faces, curvature: Curvature) -> None:
        self._faces, self._rows = faces, faces.open
        self._loops = loops = faces.loops.take(self._rows)
        self._bends = curvature.bends(loops)
        self._tips = np.unique(loops.values)
        self._limits = np.full(len(faces.points), np.inf)
        np.minimum.at(self._limits, loops.values, _OF_THICKNESS * faces.thinner_cell(self._rows)[loops.rows])
        self._is_free = np.zeros(len(faces.points), dtype=bool)
        self._is_free[loops.values[faces.labels[self._rows][loops.rows] <= NONE]] = True

    def run(self) -> tuple[Ints, Floats, Ints, Ints]:
        """Rows (a, b, p) with p on the edge ab, and how far along; then pairs of a face and one that lies within it."""
        found = [(np.zeros((0, 3), dtype=np.int64), np.zeros(0), self._rows[:0], self._rows[:0])]
        for chosen, patches in self._bends.patches(self._faces.points, self._loops):
            rows, corners = self._rows[chosen], self._loops.padded(chosen)
            reaches = np.clip(
                _OF_BULGE * magnitudes(patches.shifts).max(axis=1),
                self._faces.tolerances(rows),
                _OF_THICKNESS * self._faces.thinner_cell(rows),
            )
            within = self._within(rows, patches, reaches) if corners.shape[1] in (3, 4) else (rows[:0], rows[:0])
            found.append((*self._on_edges(corners, patches, reaches), *within))
        hanging, along, large, small = map(np.concatenate, zip(*found))
        hanging, once = np.unique(hanging, axis=0, return_index=True)
        return hanging, along[once], large, small

    def _on_edges(self, corners: Ints, patches: Patches, reaches: Floats) -> tuple[Ints, Floats]:
        points, nodes = self._faces.points, rim(corners.shape[1], patches.order)
        ends = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2)[:, : len(nodes)].reshape(-1, 2)
        arcs = Patches(points[ends], patches.shifts[:, nodes].reshape(len(ends), -1, points.shape[1]), patches.order)
        reaches = np.repeat(reaches, len(nodes))
        edge, tip, places, distances = points_on(arcs, reaches, points[self._tips])
        point = self._tips[tip]
        hangs = magnitudes(points[ends[edge]] - points[point, None]).min(axis=1) > reaches[edge]
        hangs &= (distances <= self._limits[point]) & (self._is_free[point] | self._is_free[ends[edge]].all(axis=1))
        ends, along = ends[edge[hangs]], places[hangs, 0]
        return np.column_stack([np.sort(ends), point[hangs]]), np.where(ends[:, 0] < ends[:, 1], along, 1 - along)

    def _within(self, rows: Ints, patches: Patches, reaches: Floats) -> tuple[Ints, Ints]:
        faces, loops = self._faces, self._loops
        patch, tip, _, distances = points_on(patches, reaches, faces.points[self._tips])
        patch, tip = np.compress(distances <= self._limits[self._tips[tip]], [patch, tip], axis=1)
        order = np.argsort(loops.values)
        pair, corner = equal_pairs(self._tips[tip], loops.values[order])
        pairs, hits = np.unique(patch[pair] * len(loops) + loops.rows[order[corner]], return_counts=True)
        patch, other = np.divmod(pairs, len(loops))
        large, small = rows[patch], self._rows[other]
        kept = (hits == loops.counts[other]) & (faces.owners[large] != faces.owners[small])
        kept &= ~faces.are_kept_apart(large, small)
        return large[kept], small[kept]


def _covered_replaced(faces: Faces, large: Ints, small: Ints) -> tuple[Faces, int, int]:
    """Where the rims of the small faces cancel that of the large one, they take its place."""
    rims = _rim_keys(faces.loops)
    np.add.at(left_over := rims.copy(), large, rims[small])
    is_covered = (left_over[large] == 0) & (np.bincount(large, minlength=len(faces))[large] > 1)
    large, small = large[is_covered], small[is_covered]
    neighbours, labels = faces.neighbours.copy(), faces.labels.copy()
    neighbours[small], labels[small] = faces.owners[large], NONE
    kept = np.delete(np.arange(len(faces)), large)
    return replace(faces, neighbours=neighbours, labels=labels).take(kept), len(faces) - len(kept), len(small)


def _rim_keys(loops: Ragged) -> Ints:
    """Sums over each loop's edges of a hash that changes sign with the direction."""
    first, second = loops.values, loops.values[loops.successors()]
    return np.add.reduceat(mixed(first << 32 | second) - mixed(second << 32 | first), loops.offsets[:-1])
