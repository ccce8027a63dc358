"""Moving the boundary's nodes onto their shapes: the points, then the edges, then the insides of the faces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hho_mpi.mesh.bends import lattice
from hho_mpi.mesh.cleanup.loops import equal_pairs
from hho_mpi.mesh.curving.creases import Hinges, SmoothPatches, derived_points
from hho_mpi.mesh.curving.fits import fit
from hho_mpi.mesh.curving.shapes import Constraints, Shape, project
from hho_mpi.mesh.curving.surface import Surface, freedoms, in_runs
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, unit

RINGS = 9
"""Of faces, that a vertex's fit may reach: twice its rings of points where faces were split, and one for normals."""


class Walls:
    """Collective. `shapes` has one entry for each group of the surface, whose halo must have all the `RINGS`."""

    def __init__(self, surface: Surface, shapes: Sequence[Shape | None]) -> None:
        self.surface, self.shapes, grid = surface, shapes, surface.grid
        self.is_shaped = np.array([shape is not None for shape in shapes])[surface.groups]
        self.is_exact = np.array([bool(shape and shape.level) for shape in shapes])[surface.groups]
        self.limits = np.radians([shape.feature_angle if shape else 0 for shape in shapes])[surface.groups]
        self._extra_degree = max(shape.extra_degree if shape else 0 for shape in shapes)
        hinges = Hinges.of_elements(surface)
        one, other = surface.patches[hinges.elements]
        is_gentle = hinges.within(self.limits)
        self.smooth = SmoothPatches.of(hinges, is_gentle & (one == other))
        is_sharp = ~is_gentle & (one == other) & (hinges.angles > self.limits[hinges.elements[0]])
        self.sharp = hinges.elements[0, is_sharp], hinges.angles[is_sharp]
        """An element and the angle at each edge that is sharp by its angle alone."""
        is_smooth = self.is_shaped & ~self.is_exact & ~self.smooth.is_plane
        self.is_fitted = is_smooth & ~self.smooth.is_strip
        is_moved = self.is_exact | self.is_fitted
        was_curved = surface.leaves_its_plane(grid.moves(surface.old))
        self._restraints = surface.restraints(in_plane=~(self.is_exact | is_smooth), fixed=~self.is_shaped & was_curved)
        self._fit_surfaces()

        uses = np.flatnonzero(is_moved[grid.nodes.rows] & surface.own_nodes[grid.nodes.values])
        self._uses = uses[np.argsort(grid.nodes.values[uses], kind="stable")]
        self._used, self._elements = grid.nodes.values[self._uses], grid.nodes.rows[self._uses]
        self.sizes = np.zeros(len(grid.parts))
        """Of the largest element at each node."""
        np.maximum.at(self.sizes, grid.nodes.values, grid.sizes[grid.nodes.rows])

        self.change = np.zeros_like(surface.old)
        """The surplus to add to the old one."""
        self.misses = np.zeros(len(grid.parts))
        """How far from its shape each node is left."""
        self.is_lost = np.zeros(len(grid.parts), dtype=bool)
        """No place on the shape was found near the node, or near another in its edge or face, so those did not move."""
        self._move(0, len(grid.points))
        self._bend_creases()
        self._move(len(grid.points), len(grid.points) + grid.edge_nodes.size)
        self._move(len(grid.points) + grid.edge_nodes.size, len(grid.parts))

    def _fit_surfaces(self) -> None:
        surface, smooth, grid = self.surface, self.smooth, self.surface.grid
        normals, elements = unit(smooth.sums(surface.normals)), grid.corners.rows
        is_steep = dot(normals[smooth.sectors], surface.normals[elements]) < np.cos(1.25 * self.limits[elements])
        self._is_tip = np.bincount(smooth.sectors, is_steep) > 0
        self._sector_points = smooth.points
        wanted = (smooth.sums(self.is_fitted) > 0) & surface.own_nodes[smooth.points]
        degree = self._extra_degree + np.clip(grid.order, 4, 6 if grid.points.shape[1] == 2 else 4)
        self._fits = fit(
            surface.comm, smooth, grid.points, wanted, derived_points(surface)[smooth.points], normals, degree
        )

    def _bend_creases(self) -> None:
        """Along curves through their own points. The surfaces then correct them, in the directions that they fix."""
        surface, grid = self.surface, self.surface.grid
        elements, limits = grid.corners.rows, np.zeros(len(grid.edges))
        is_open = self.smooth.is_open & self.is_shaped[elements]
        np.maximum.at(limits, grid.sides[is_open], self.limits[elements[is_open]])
        was_bent = np.abs(surface.old[grid.edge_nodes]).max(axis=(1, 2)) > 1e-9 * self.sizes[grid.edges[:, 0]]
        edges = np.flatnonzero((limits > 0) & ~was_bent & (grid.edges[:, 0] != grid.edges[:, 1]))
        if grid.points.shape[1] == 2 or not surface.comm.allreduce(len(edges)):
            return
        points = grid.points + self.change[: len(grid.points)]
        hinges = Hinges.of_edges(surface, points, edges)
        chains = SmoothPatches.of(hinges, hinges.within(limits[edges]))
        is_bent = ~chains.is_plane & hinges.is_own
        wanted = chains.sums(is_bent) > 0
        fits = fit(surface.comm, chains, points, wanted, np.zeros_like(wanted), None, 4 + self._extra_degree)

        edges, sectors = edges[is_bent], chains.sectors.reshape(-1, 2)[is_bent]
        nodes, sectors = grid.edge_nodes[edges].ravel(), np.repeat(sectors, grid.order - 1, axis=0)
        weights = np.tile(lattice(2, grid.order)[1:-1], (len(edges), 1))
        ends = points[chains.points[sectors]]
        flat = np.einsum("nc,ncd->nd", weights, ends)
        bulges = fits.blend(sectors, weights, flat) - flat
        heights = np.minimum(np.linalg.norm(bulges, axis=1), fits.bulge_limit(sectors, weights, flat[:, None] - ends))
        free = freedoms(self._restraints[grid.parts[nodes]])
        self.change[nodes] = np.einsum("nde,ne->nd", free, heights[:, None] * unit(bulges))

    def _move(self, first: int, last: int) -> None:
        surface, grid = self.surface, self.surface.grid
        places = grid.sites + grid.moves(surface.old + self.change)

        def task(nodes: Ints) -> list[Array]:
            free = freedoms(self._restraints[grid.parts[nodes]])
            return [*project(places[nodes], free, self.sizes[nodes], self._constraints(nodes, places), self.shapes)]

        nodes = np.unique(self._used[(first <= self._used) & (self._used < last)])
        found, self.misses[nodes] = in_runs(surface.comm, nodes, task)
        self.change[nodes] += found - places[nodes]
        if first > 0:
            lengths = np.linalg.norm(self.change[nodes], axis=1)
            is_lost = np.isinf(self.misses[nodes]) | (lengths > 0.4 * self.sizes[nodes])
            self.is_lost[nodes] = self._in_any(nodes, is_lost)
            self.change[self.is_lost] = 0
        self.change = surface.periodic_vectors(self.change)

        nodes = np.arange(first, last)
        noise = 1e-11 * self.sizes[nodes] + 4e-15 * np.linalg.norm(grid.sites[nodes], axis=1)
        is_large = np.linalg.norm(self.change[nodes], axis=1) > noise
        self.change[nodes[~self._in_any(nodes, is_large)]] = 0
        self.change = surface.shared(self.change)

    def _in_any(self, nodes: Ints, holds: Bools) -> Bools:
        parts = self.surface.grid.parts[nodes]
        return np.isin(parts, parts[holds])

    def _constraints(self, nodes: Ints, places: Floats) -> Constraints:
        """One for each surface that a node lies on."""
        grid, d = self.surface.grid, places.shape[1]
        rows, uses = equal_pairs(nodes, self._used)
        elements, width = self._elements[uses], 2 * d - 2
        sectors = Ragged(grid.corners.offsets, self.smooth.sectors).padded(elements)
        sectors = np.pad(sectors, ((0, 0), (0, width - sectors.shape[1])), mode="edge")
        weights = np.zeros((len(elements), width))
        for kind, chosen in grid.by_kind(elements):
            in_element = self._uses[uses[chosen]] - grid.nodes.offsets[elements[chosen]]
            weights[chosen, :kind] = lattice(kind, grid.order)[in_element].round(12)
        groups = self.surface.groups[elements]
        surfaces = np.where(self.is_exact[elements], -1 - groups, np.sum(sectors * (weights > 0), axis=1))
        kept = np.unique(np.stack([rows, surfaces], axis=1), axis=0, return_index=True)[1]

        normals, anchors = np.zeros((2, len(kept), d))
        fitted = kept[is_fitted := self.is_fitted[elements[kept]]]
        planes = self._tangent_planes(nodes[rows[fitted]], sectors[fitted], weights[fitted], places)
        normals[is_fitted], anchors[is_fitted] = planes
        return Constraints(rows[kept], groups[kept], normals, anchors)

    def _tangent_planes(self, nodes: Ints, sectors: Ints, weights: Floats, places: Floats) -> tuple[Floats, Floats]:
        """Of the mean of the corners' fits. The tip of a cone has none."""
        heaviest = np.take_along_axis(sectors, weights.argmax(axis=1)[:, None], axis=1)
        sectors = np.where(weights > 0, sectors, heaviest)  # the others may lie in the halo, and have no fit
        fits, corners = self._fits, places[self._sector_points[sectors]]
        flat = np.einsum("nc,ncd->nd", weights, corners)
        weights = weights * ~self._is_tip[sectors]
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        normals = unit(np.einsum("nc,ncd->nd", weights, fits.normals[fits.rows[sectors], :, 0]))
        found = fits.blend(sectors, weights, places[nodes])
        heights, limit = dot(found - flat, normals), fits.bulge_limit(sectors, weights, flat[:, None] - corners)
        limit = np.where(nodes < len(self.surface.grid.points), 0.25 * self.sizes[nodes], limit)
        return normals, found + (np.clip(heights, -limit, limit) - heights)[:, None] * normals
