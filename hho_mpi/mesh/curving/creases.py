"""Where a boundary is smooth and where it has an edge; and likewise, where those edges have corners."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.cleanup.loops import equal_pairs
from hho_mpi.mesh.curving.surface import Surface
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.vectors import dot, unit
from hho_mpi.runtime.keyed import ByKey, component_keys, keys_of
from hho_mpi.runtime.parallel import Comm

LEVEL = 1e-6
"""An angle that is none."""
_SLACK = np.radians(0.1)
"""So that a regular 12-gon is smooth at 30 degrees, however it was rounded."""


@dataclass(frozen=True)
class Hinges:
    """Pairs of elements that meet. Each is given by the place, in `corners.values`, of the corner or side that does."""

    comm: Comm
    keys: Ints
    """Of the elements, as is `is_own`. At the rim of a halo, those that are not own lack some of their hinges."""
    is_own: Bools
    corners: Ragged
    first: Ints
    second: Ints
    angles: Floats
    is_abrupt: Bools
    """One element is so much wider than the other that it can only be a straight stretch beside a curve."""

    @classmethod
    def of_elements(cls, surface: Surface) -> Hinges:
        grid = surface.grid
        first, second = _pairs(grid.sides if grid.points.shape[1] == 3 else grid.corners.values)
        normals = surface.normals[grid.corners.rows]
        # A quadrilateral's width from one side is the length of the next. A triangle's says too little.
        widths = np.where(
            grid.kinds[grid.corners.rows] == 3, np.nan, grid.lengths[grid.sides[grid.corners.successors()]]
        )
        angles, is_abrupt = _angles(normals[first], normals[second]), _differ(widths, first, second)
        return cls(surface.comm, keys_of(surface.ids), surface.is_own, grid.corners, first, second, angles, is_abrupt)

    @classmethod
    def of_edges(cls, surface: Surface, points: Floats, chosen: Ints) -> Hinges:
        """Between these edges of the surface, once its points have moved."""
        grid, edges = surface.grid, surface.grid.edges[chosen]
        keys, is_own = grid.part_keys[len(points) + chosen], surface.own_nodes[grid.edge_nodes[chosen, 0]]
        away = unit(points[edges[:, ::-1]] - points[edges]).reshape(-1, points.shape[1])
        first, second = _pairs(edges.ravel())
        is_abrupt = _differ(
            np.repeat(np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1), 2), first, second
        )
        angles = _angles(away[first], -away[second])
        return cls(surface.comm, keys, is_own, Ragged.from_table(edges), first, second, angles, is_abrupt)

    @property
    def elements(self) -> Ints:
        """(2, hinges)"""
        return self.corners.rows[np.stack([self.first, self.second])]

    def within(self, limits: Floats) -> Bools:
        """The hinges that turn by no more than either element's limit, and are no fork."""
        gentle = self.angles <= limits[self.elements].min(axis=0) + _SLACK
        gentle &= ~self.is_abrupt | (self.angles < np.radians(1))
        uses = np.bincount(np.append(self.first[gentle], self.second[gentle]), minlength=len(self.corners.values))
        return gentle & (uses[self.first] == 1) & (uses[self.second] == 1)

    def facets(self, is_level: Bools) -> Ints:
        """Collective. A key for each element, which those that are level with each other share."""
        first, second = self.keys[self.elements[:, is_level & self.is_own[self.elements].any(axis=0)]]
        return component_keys(self.comm, first, second, self.keys)

    def planes(self, is_smooth: Bools, is_level: Bools) -> Bools:
        """Collective. The elements of each facet that is more than a chord: one of them has no kink at any corner."""
        sectors, kinks = self.sectors(is_smooth), is_smooth & ~is_level
        is_kinked = np.isin(sectors, sectors[self._shared_corners(kinks)[0]])
        facets = self.facets(is_smooth & is_level)
        return ByKey(self.comm, facets).any(self.is_own & (self.corners.sum(is_kinked) == 0))

    def sectors(self, is_smooth: Bools) -> Ints:
        """A number for each corner. Corners at one point share it, unless an edge runs between them."""
        roots = connected_components(len(self.corners.values), *self._shared_corners(is_smooth))
        return np.unique(roots, return_inverse=True)[1]

    def _shared_corners(self, chosen: Bools) -> tuple[Ints, Ints]:
        first, second, following = self.first[chosen], self.second[chosen], self.corners.successors()
        a = np.concatenate([first, first, following[first], following[first]])
        b = np.concatenate([second, following[second], second, following[second]])
        same = self.corners.values[a] == self.corners.values[b]
        return a[same], b[same]


@dataclass(frozen=True)
class SmoothPatches:
    """Elements, in pieces that are smooth. A plane is one of its own, so that a curve beside it leaves it flat."""

    corners: Ragged
    sectors: Ints
    """Laid out like `corners.values`."""
    is_open: Bools
    """Likewise: the piece ends at this side, or in a chain of segments at this corner."""
    is_plane: Bools

    @classmethod
    def of(cls, hinges: Hinges, is_smooth: Bools) -> SmoothPatches:
        is_level = hinges.angles < LEVEL
        is_plane = hinges.planes(is_smooth, is_level)
        is_smooth = is_smooth & (is_level | ~is_plane[hinges.elements].any(axis=0))
        is_open = np.ones(len(hinges.corners.values), dtype=bool)
        is_open[hinges.first[is_smooth]] = is_open[hinges.second[is_smooth]] = False
        return cls(hinges.corners, hinges.sectors(is_smooth), is_open, is_plane)

    @property
    def points(self) -> Ints:
        """Of each sector."""
        points = np.empty(self.sectors.max(initial=-1) + 1, dtype=np.int64)
        points[self.sectors] = self.corners.values
        return points

    @property
    def is_strip(self) -> Bools:
        """Quadrilaterals that span their piece. Its vertices say nothing of the way across, which stays straight."""
        following = self.corners.successors()
        return (self.corners.counts == 4) & (self.corners.sum(self.is_open & self.is_open[following[following]]) > 0)

    def sums(self, by_element: Floats) -> Floats:
        """Over the elements of each sector."""
        return sum_by(self.sectors, by_element[self.corners.rows], self.sectors.max(initial=-1) + 1)


def derived_points(surface: Surface) -> Bools:
    """Points that only lie on a face, and so say nothing of the wall: the middles of fans, and hanging nodes."""
    grid, size = surface.grid, len(surface.grid.points)
    is_derived = np.bincount(grid.face_points.values, minlength=size) == 0
    if grid.points.shape[1] == 2:
        return is_derived

    corners, firsts = grid.corners, grid.corners.values[grid.corners.offsets[:-1]]
    elements = np.bincount(corners.values, minlength=size)
    is_hub = (np.bincount(firsts, grid.kinds == 3, size) == elements) & (
        np.bincount(firsts, ~surface.is_extra, size) == 1
    )
    to_rim = sum_by(firsts, grid.points[corners.values[corners.offsets[:-1] + 1]] - grid.points[firsts], size)
    is_derived |= is_hub & (np.linalg.norm(to_rim, axis=1) < 1e-6 * np.bincount(firsts, grid.sizes, size))

    loops, following = grid.face_points.values, grid.face_points.successors()
    onward = unit(grid.points[loops[following]] - grid.points[loops])
    is_derived[loops[following][_angles(onward, onward[following]) < 1e-4]] = True
    return is_derived


def _pairs(keys: Ints) -> tuple[Ints, Ints]:
    order = np.argsort(keys, kind="stable")
    first, second = equal_pairs(keys[order], keys[order])
    return order[first[first < second]], order[second[first < second]]


def _differ(widths: Floats, first: Ints, second: Ints) -> Bools:
    return (widths[first] > 6 * widths[second]) | (widths[second] > 6 * widths[first])


def _angles(a: Floats, b: Floats) -> Floats:
    return 2 * np.arctan2(np.sqrt(dot(a - b, a - b)), np.sqrt(dot(a + b, a + b)))
