"""Moving the boundary's nodes onto their shapes: the points, then the edges, then the insides of the faces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hho_mpi.mesh.bends import lattice
from hho_mpi.mesh.cleanup.loops import dot, equal_pairs, unit
from hho_mpi.mesh.curving.creases import Joints, Sheet, derived_points
from hho_mpi.mesh.curving.fits import fit
from hho_mpi.mesh.curving.shapes import Demands, Shape, settle
from hho_mpi.mesh.curving.surface import Surface, freedoms, in_shares
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged


class Walls:
    """Collective. `shapes` has one entry for each group of the surface."""

    def __init__(self, surface: Surface, shapes: Sequence[Shape | None]) -> None:
        self.surface, self.shapes, net = surface, shapes, surface.net
        self.is_shaped = np.array([shape is not None for shape in shapes])[surface.groups]
        self.is_exact = np.array([bool(shape and shape.level) for shape in shapes])[surface.groups]
        self.limits = np.radians([shape.feature_angle if shape else 0 for shape in shapes])[surface.groups]
        joints = Joints.of_tiles(surface)
        one, other = surface.patches[joints.elements]
        is_gentle = joints.within(self.limits)
        self.sheet = Sheet.of(joints, is_gentle & (one == other))
        is_sharp = ~is_gentle & (one == other) & (joints.angles > self.limits[joints.elements[0]])
        self.sharp = joints.elements[0, is_sharp], joints.angles[is_sharp]
        """A tile and the angle at each edge that is sharp by its angle alone."""
        is_smooth = self.is_shaped & ~self.is_exact & ~self.sheet.is_plane
        self.is_fitted = is_smooth & ~self.sheet.is_strip
        is_moved = self.is_exact | self.is_fitted
        was_curved = surface.leaves_its_plane(net.moves(surface.old))
        self._restraints = surface.restraints(in_plane=~(self.is_exact | is_smooth), fixed=~self.is_shaped & was_curved)
        self._fit_surfaces()

        uses = net.nodes.positions(np.flatnonzero(is_moved))
        self._uses = uses[np.argsort(net.nodes.values[uses], kind="stable")]
        self._used, self._tiles = net.nodes.values[self._uses], net.nodes.rows[self._uses]
        self.sizes = np.zeros(len(net.parts))
        """Of the largest tile at each node."""
        np.maximum.at(self.sizes, net.nodes.values, net.sizes[net.nodes.rows])

        self.change = np.zeros_like(surface.old)
        """The surplus to add to the old one."""
        self.misses = np.zeros(len(net.parts))
        """How far from its shape each node is left."""
        self.is_lost = np.zeros(len(net.parts), dtype=bool)
        """No place on the shape was found near the node, or near another in its edge or face, so those did not move."""
        self._move(0, len(net.points))
        self._bend_creases()
        self._move(len(net.points), len(net.points) + net.edge_nodes.size)
        self._move(len(net.points) + net.edge_nodes.size, len(net.parts))

    def _fit_surfaces(self) -> None:
        surface, sheet, net = self.surface, self.sheet, self.surface.net
        normals, tiles = unit(sheet.sums(surface.normals)), net.corners.rows
        is_steep = dot(normals[sheet.sectors], surface.normals[tiles]) < np.cos(1.25 * self.limits[tiles])
        self._is_tip = np.bincount(sheet.sectors, is_steep) > 0
        self._sector_points = sheet.points
        wanted, degree = sheet.sums(self.is_fitted) > 0, np.clip(net.order, 4, 6 if net.points.shape[1] == 2 else 4)
        self._fits = fit(
            surface.comm, sheet, net.points, wanted, derived_points(surface)[sheet.points], normals, degree
        )

    def _bend_creases(self) -> None:
        """Along curves through their own points. The surfaces then correct them, in the directions that they fix."""
        surface, net = self.surface, self.surface.net
        tiles, limits = net.corners.rows, np.zeros(len(net.edges))
        is_open = self.sheet.is_open & self.is_shaped[tiles]
        np.maximum.at(limits, net.sides[is_open], self.limits[tiles[is_open]])
        was_bent = np.abs(surface.old[net.edge_nodes]).max(axis=(1, 2)) > 1e-9 * self.sizes[net.edges[:, 0]]
        edges = np.flatnonzero((limits > 0) & ~was_bent & (net.edges[:, 0] != net.edges[:, 1]))
        if net.points.shape[1] == 2 or not len(edges):
            return
        points = net.points + self.change[: len(net.points)]
        joints = Joints.of_edges(points, net.edges[edges])
        chains = Sheet.of(joints, joints.within(limits[edges]))
        wanted = chains.sums(~chains.is_plane) > 0
        fits = fit(surface.comm, chains, points, wanted, np.zeros_like(wanted), None, 4)

        edges, sectors = edges[~chains.is_plane], chains.sectors.reshape(-1, 2)[~chains.is_plane]
        nodes, sectors = net.edge_nodes[edges].ravel(), np.repeat(sectors, net.order - 1, axis=0)
        weights = np.tile(lattice(2, net.order)[1:-1], (len(edges), 1))
        ends = points[chains.points[sectors]]
        flat = np.einsum("nc,ncd->nd", weights, ends)
        bulges = fits.blend(sectors, weights, flat) - flat
        heights = np.minimum(np.linalg.norm(bulges, axis=1), fits.headroom(sectors, weights, flat[:, None] - ends))
        free = freedoms(self._restraints[net.parts[nodes]])
        self.change[nodes] = np.einsum("nde,ne->nd", free, heights[:, None] * unit(bulges))

    def _move(self, first: int, last: int) -> None:
        surface, net = self.surface, self.surface.net
        places = net.sites + net.moves(surface.old + self.change)

        def task(nodes: Ints) -> list[Array]:
            free = freedoms(self._restraints[net.parts[nodes]])
            return [*settle(places[nodes], free, self.sizes[nodes], self._demands(nodes, places), self.shapes)]

        nodes = np.unique(self._used[(first <= self._used) & (self._used < last)])
        found, self.misses[nodes] = in_shares(surface.comm, nodes, task)
        self.change[nodes] += found - places[nodes]
        if first > 0:
            lengths = np.linalg.norm(self.change[nodes], axis=1)
            is_lost = np.isinf(self.misses[nodes]) | (lengths > 0.4 * self.sizes[nodes])
            self.is_lost[nodes] = self._in_any(nodes, is_lost)
            self.change[self.is_lost] = 0
        self.change = surface.periodic(self.change)

        nodes = np.arange(first, last)
        noise = 1e-11 * self.sizes[nodes] + 4e-15 * np.linalg.norm(net.sites[nodes], axis=1)
        is_large = np.linalg.norm(self.change[nodes], axis=1) > noise
        self.change[nodes[~self._in_any(nodes, is_large)]] = 0

    def _in_any(self, nodes: Ints, holds: Bools) -> Bools:
        parts = self.surface.net.parts[nodes]
        return np.isin(parts, parts[holds])

    def _demands(self, nodes: Ints, places: Floats) -> Demands:
        """One for each surface that a node lies on."""
        net, d = self.surface.net, places.shape[1]
        rows, uses = equal_pairs(nodes, self._used)
        tiles, width = self._tiles[uses], 2 * d - 2
        sectors = Ragged(net.corners.offsets, self.sheet.sectors).padded(tiles)
        sectors = np.pad(sectors, ((0, 0), (0, width - sectors.shape[1])), mode="edge")
        weights = np.zeros((len(tiles), width))
        for kind, chosen in net.by_kind(tiles):
            in_tile = self._uses[uses[chosen]] - net.nodes.offsets[tiles[chosen]]
            weights[chosen, :kind] = lattice(kind, net.order)[in_tile].round(12)
        groups = self.surface.groups[tiles]
        surfaces = np.where(self.is_exact[tiles], -1 - groups, np.sum(sectors * (weights > 0), axis=1))
        kept = np.unique(np.stack([rows, surfaces], axis=1), axis=0, return_index=True)[1]

        normals, anchors = np.zeros((2, len(kept), d))
        fitted = kept[is_fitted := self.is_fitted[tiles[kept]]]
        planes = self._tangent_planes(nodes[rows[fitted]], sectors[fitted], weights[fitted], places)
        normals[is_fitted], anchors[is_fitted] = planes
        return Demands(rows[kept], groups[kept], normals, anchors)

    def _tangent_planes(self, nodes: Ints, sectors: Ints, weights: Floats, places: Floats) -> tuple[Floats, Floats]:
        """Of the mean of the corners' fits. The tip of a cone has none."""
        fits, corners = self._fits, places[self._sector_points[sectors]]
        flat = np.einsum("nc,ncd->nd", weights, corners)
        weights = weights * ~self._is_tip[sectors]
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        normals = unit(np.einsum("nc,ncd->nd", weights, fits.normals[fits.rows[sectors], :, 0]))
        found = fits.blend(sectors, weights, places[nodes])
        heights, room = dot(found - flat, normals), fits.headroom(sectors, weights, flat[:, None] - corners)
        room = np.where(nodes < len(self.surface.net.points), 0.25 * self.sizes[nodes], room)
        return normals, found + (np.clip(heights, -room, room) - heights)[:, None] * normals
