"""Carrying a wall's move into the fluid, so that thin cells bend with it.

A node takes the move of the nearest point of the flat wall, faded to nothing at a few times the wall's bulge there.
That holds for any cells, since two faces that lie close together get the same move however each is cut up. But the
copy has the flat wall's kinks. So a face is made parallel to the curved wall instead, where that is much the same.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.curving.closest_points import (
    Balls,
    closest_on_curved,
    closest_on_flat,
    flat_maps,
    near_pairs,
    on_flat,
)
from hho_mpi.mesh.curving.creases import Hinges
from hho_mpi.mesh.curving.face_mesh import FaceMesh, largest
from hho_mpi.mesh.curving.surface import Surface, freedoms, outer
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.numerics.vectors import dot, unit

_SLIGHT = 0.1
"""A move of this share of the distance from the wall does the layers no harm, whether it is made or not."""


@dataclass(frozen=True)
class ClosestPoints:
    """Of points, on the nearest wall that reaches them."""

    wall: FaceMesh
    """The elements that lie near the points, from all ranks."""
    field: Floats
    """At its nodes: the move, and the depth at which that ends."""
    elements: Ints
    """−1 where there is none."""
    places: Floats
    distances: Floats


class Extension:
    """The moves of a surface's nodes, as a field in the fluid. They are whole if they start from flat faces.

    It ends at `reach` times their size, or at `depth` times the length of the bent edges if that is more.
    All its methods are collective.
    """

    def __init__(self, surface: Surface, moves: Floats, is_whole: bool, reach: float, depth: float) -> None:
        self._is_whole = is_whole
        self.surface, grid = surface, surface.grid
        self.is_source = surface.leaves_its_plane(moves)
        bulges = self.is_source * largest(grid.nodes, np.linalg.norm(moves, axis=1)[grid.nodes.values])
        bends = _greatest(grid, grid.surplus(moves))[grid.edge_nodes[grid.sides, 0], 0]
        widths = grid.corners.sum(bends * grid.lengths[grid.sides]) / np.maximum(grid.corners.sum(bends), 1e-300)
        ends, depths = np.clip(depth * widths, reach * bulges, 100 * bulges), np.zeros((len(moves), 1))
        np.maximum.at(depths[:, 0], grid.corners.values, ends[grid.corners.rows])
        sources = np.flatnonzero(self.is_source & surface.is_own)
        corners, nodes = grid.corners.take(sources), grid.nodes.take(sources)
        reaches = largest(corners, depths[corners.values, 0])
        self._corners = corners.with_values(grid.points[corners.values])
        self._field = nodes.with_values(np.hstack([moves, grid.moves(depths)])[nodes.values])
        self._table = np.c_[surface.ids[sources], reaches, surface.normals[sources]]
        self._balls = Balls(surface.comm, grid.centres[sources], 1.001 * grid.radii[sources] + reaches)

    def closest(self, points: Floats) -> ClosestPoints:
        near = self._balls.near(points)
        table = near.fetch(self._table)
        order = np.argsort(table[:, 0])
        ids, reaches, normals = table[order, 0], table[order, 1], table[order, 2:]
        wall = FaceMesh.of(near.fetch_ragged(self._corners).take(order), self.surface.grid.order)
        field, maps = np.zeros((len(wall.parts), points.shape[1] + 1)), flat_maps(wall)
        field[wall.nodes.values] = near.fetch_ragged(self._field).take(order).values

        best = np.full(len(points), np.inf)
        closest = ClosestPoints(wall, field, np.full(len(points), -1), np.zeros_like(points[:, 1:]), best.copy())
        for rows, elements in near_pairs(wall.centres, 1.001 * wall.radii + reaches, points):
            is_near = np.abs(dot(points[rows] - maps[elements, 0], normals[elements])) < reaches[elements]
            rows, elements = rows[is_near], elements[is_near]
            places = closest_on_flat(maps[elements], wall.kinds[elements], points[rows])
            gaps = points[rows] - on_flat(maps[elements], places)[0]
            distances = np.linalg.norm(gaps, axis=1)
            is_behind = dot(gaps, normals[elements]) > 0.7 * distances + 1e-9 * wall.sizes[elements]
            # A tie goes to the same element on every rank, whatever the rounding.
            scores = distances * (1 + 1e-6 * (ids[elements] * 0.6180339887 % 1))
            scores[is_behind | (distances >= reaches[elements])] = np.inf
            np.minimum.at(best, rows, scores)
            won = np.flatnonzero((scores == best[rows]) & np.isfinite(scores))
            closest.elements[rows[won]], closest.places[rows[won]] = elements[won], places[won]
            closest.distances[rows[won]] = distances[won]
        return closest

    def sample(self, points: Floats) -> Floats:
        """By columns: the share that each point takes, its distance, the wall's move, and the way to the moved wall."""
        closest, d = self.closest(points), points.shape[1]
        wall, moves, maps = closest.wall, closest.field[:, :-1], flat_maps(closest.wall)
        samples, reached = np.zeros((len(points), 2 + 2 * d)), np.flatnonzero(closest.elements >= 0)
        for rows in np.array_split(reached, 1 + len(reached) // 20_000):
            elements, places, distances = closest.elements[rows], closest.places[rows], closest.distances[rows]
            values = wall.at(closest.field, elements, places)[0]
            gaps = closest_on_curved(wall, moves, maps, elements, places, points[rows], beyond=0.2)[1]
            samples[rows] = np.c_[np.maximum(1 - distances / values[:, -1], 0), distances, values[:, :-1], -gaps]
        return samples

    def inside(self, grid: FaceMesh, replaced: Floats) -> Floats:
        """The surplus for faces in the fluid, where it takes the place of the one that is `replaced`."""
        count = len(grid.points)
        samples = np.pad(self.sample(grid.points), ((0, len(grid.sites) - count), (0, 0)))
        nodes = count + np.flatnonzero(grid.is_among(samples[:count, 0] > 0)[count:])
        samples[nodes] = self.sample(grid.sites[nodes])
        return self._faded(grid, samples, replaced)

    def on_boundary(self, replaced: Floats, is_held: Bools) -> Floats:
        """Likewise for the rest of the boundary, whose faces keep their planes and their outlines."""
        surface, grid = self.surface, self.surface.grid
        restraints = surface.restraints(in_plane=np.ones_like(is_held), fixed=is_held | self.is_source)
        if grid.points.shape[1] == 3:
            hinges = Hinges.of_elements(surface)
            borders = grid.sides[hinges.first[np.not_equal(*surface.patches[hinges.elements])]]
            ends = grid.edges[borders]
            across = np.eye(3) - outer(unit(grid.points[ends[:, 1]] - grid.points[ends[:, 0]]))
            np.add.at(restraints, np.c_[ends, len(grid.points) + borders], across[:, None])
        else:
            ranges = np.array([np.full(len(grid.points), np.inf), np.full(len(grid.points), -np.inf)])
            np.minimum.at(ranges[0], grid.corners.values, surface.patches[grid.corners.rows])
            np.maximum.at(ranges[1], grid.corners.values, surface.patches[grid.corners.rows])
            restraints[np.flatnonzero(ranges[0] != ranges[1])] += np.eye(2)

        samples = np.zeros((len(grid.parts), 2 + 2 * grid.points.shape[1]))
        samples[surface.own_nodes] = self.sample(grid.sites[surface.own_nodes])
        surplus = surface.periodic_vectors(self._faded(grid, samples, replaced))
        moved = np.flatnonzero(surplus.any(axis=1))
        surplus[moved] = np.einsum("nde,ne->nd", freedoms(restraints[grid.parts[moved]]), surplus[moved])
        if grid.points.shape[1] == 2:  # a segment that stays in its line has nothing to bend
            surplus[len(grid.points) :] = 0
        return surface.shared(surplus)

    def _faded(self, grid: FaceMesh, samples: Floats, replaced: Floats) -> Floats:
        """An edge or a face is scaled as a whole, by its least share, so that it stays as smooth as the wall."""
        shares, distances = grid.least(samples[:, :1]), -grid.least(-samples[:, 1:2])
        copied, parallel = np.hsplit(grid.surplus(samples[:, 2:]), 2)
        is_alike = _greatest(grid, parallel - copied) < _SLIGHT * distances
        is_alike[: len(grid.points)] = False
        surplus = shares * np.where(is_alike & self._is_whole, parallel, copied)

        count = len(grid.points)
        lengths, least = np.linalg.norm(surplus[:count], axis=1, keepdims=True), _SLIGHT * distances[:count]
        surplus[:count] *= np.maximum(lengths - least, 0) / np.maximum(lengths, 1e-300)
        noise = 1e-12 * np.linalg.norm(grid.sites, axis=1, keepdims=True) + 1e-9 * distances
        return surplus * (_greatest(grid, surplus) > noise) - shares * replaced


def _greatest(grid: FaceMesh, surplus: Floats) -> Floats:
    """For each node, the greatest length of the surplus in its part: (nodes, 1)."""
    greatest = np.zeros(grid.parts.max(initial=0) + 1)
    np.maximum.at(greatest, grid.parts, np.linalg.norm(surplus, axis=1))
    return greatest[grid.parts, None]
