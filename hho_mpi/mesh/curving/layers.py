"""Carrying a wall's move into the fluid, so that thin cells bend with it.

A node takes the move of the nearest point of the flat wall, faded to nothing at a few times the wall's bulge there.
That holds for any cells, since two faces that lie close together get the same move however each is cut up. But the
copy has the flat wall's kinks. So a face is made parallel to the curved wall instead, where that is much the same.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.cleanup.loops import dot, unit
from hho_mpi.mesh.curving.creases import Joints
from hho_mpi.mesh.curving.feet import feet_on_curved, feet_on_flat, flat_maps, near_pairs, on_flat
from hho_mpi.mesh.curving.net import Net, largest
from hho_mpi.mesh.curving.surface import Surface, freedoms, in_shares, outer
from hho_mpi.numerics.arrays import Bools, Floats, Ints

_SLIGHT = 0.1
"""A move of this share of the distance from the wall does the layers no harm, whether it is made or not."""


@dataclass(frozen=True)
class Feet:
    """Of points, on the nearest wall that reaches them."""

    tiles: Ints
    """−1 where there is none."""
    places: Floats
    distances: Floats


class Fade:
    """The moves of a surface's nodes, as a field in the fluid. They are whole if they start from flat faces.

    It ends at `reach` times their size, or at `depth` times the length of the bent edges if that is more.
    """

    def __init__(self, surface: Surface, moves: Floats, is_whole: bool, reach: float, depth: float) -> None:
        self._is_whole = is_whole
        self.surface, self.moves, net = surface, moves, surface.net
        self.is_source = surface.leaves_its_plane(moves)
        bulges = self.is_source * largest(net.nodes, np.linalg.norm(moves, axis=1)[net.nodes.values])
        bends = _greatest(net, net.surplus(moves))[net.edge_nodes[net.sides, 0], 0]
        widths = net.corners.sum(bends * net.lengths[net.sides]) / np.maximum(net.corners.sum(bends), 1e-300)
        ends, depths = np.clip(depth * widths, reach * bulges, 100 * bulges), np.zeros((len(moves), 1))
        np.maximum.at(depths[:, 0], net.corners.values, ends[net.corners.rows])
        self._field = np.hstack([moves, net.moves(depths)])
        self._reaches = largest(net.corners, depths[net.corners.values, 0])
        self._maps = flat_maps(net)

    def feet(self, points: Floats) -> Feet:
        net, normals = self.surface.net, self.surface.normals
        best = np.full(len(points), np.inf)
        feet = Feet(np.full(len(points), -1), np.zeros((len(points), points.shape[1] - 1)), best.copy())
        for rows, tiles in near_pairs(net, np.flatnonzero(self.is_source), self._reaches, points):
            is_near = np.abs(dot(points[rows] - self._maps[tiles, 0], normals[tiles])) < self._reaches[tiles]
            rows, tiles = rows[is_near], tiles[is_near]
            places = feet_on_flat(self._maps[tiles], net.kinds[tiles], points[rows])
            gaps = points[rows] - on_flat(self._maps[tiles], places)[0]
            distances = np.linalg.norm(gaps, axis=1)
            is_behind = dot(gaps, normals[tiles]) > 0.7 * distances + 1e-9 * net.sizes[tiles]
            # A tie goes to the same tile on every rank, whatever the rounding.
            scores = distances * (1 + 1e-6 * (tiles * 0.6180339887 % 1))
            scores[is_behind | (distances >= self._reaches[tiles])] = np.inf
            np.minimum.at(best, rows, scores)
            won = np.flatnonzero((scores == best[rows]) & np.isfinite(scores))
            feet.tiles[rows[won]], feet.places[rows[won]] = tiles[won], places[won]
            feet.distances[rows[won]] = distances[won]
        return feet

    def sample(self, points: Floats) -> Floats:
        """By columns: the share that each point takes, its distance, the wall's move, and the way to the moved wall."""
        feet, net, d = self.feet(points), self.surface.net, points.shape[1]
        samples, reached = np.zeros((len(points), 2 + 2 * d)), np.flatnonzero(feet.tiles >= 0)
        for rows in np.array_split(reached, 1 + len(reached) // 20_000):
            tiles, places, distances = feet.tiles[rows], feet.places[rows], feet.distances[rows]
            values = net.at(self._field, tiles, places)[0]
            gaps = feet_on_curved(net, self.moves, self._maps, tiles, places, points[rows], beyond=0.2)[1]
            samples[rows] = np.c_[np.maximum(1 - distances / values[:, -1], 0), distances, values[:, :-1], -gaps]
        return samples

    def inside(self, net: Net, replaced: Floats) -> Floats:
        """The surplus for faces in the fluid, where it takes the place of the one that is `replaced`."""
        count = len(net.points)
        samples = np.pad(self.sample(net.points), ((0, len(net.sites) - count), (0, 0)))
        nodes = count + np.flatnonzero(net.is_among(samples[:count, 0] > 0)[count:])
        samples[nodes] = self.sample(net.sites[nodes])
        return self._faded(net, samples, replaced)

    def on_boundary(self, replaced: Floats, is_held: Bools) -> Floats:
        """Collective. Likewise for the rest of the boundary, whose faces keep their planes and their outlines."""
        surface, net = self.surface, self.surface.net
        restraints = surface.restraints(in_plane=np.ones_like(is_held), fixed=is_held | self.is_source)
        if net.points.shape[1] == 3:
            joints = Joints.of_tiles(surface)
            borders = net.sides[joints.first[np.not_equal(*surface.patches[joints.elements])]]
            ends = net.edges[borders]
            across = np.eye(3) - outer(unit(net.points[ends[:, 1]] - net.points[ends[:, 0]]))
            np.add.at(restraints, np.c_[ends, len(net.points) + borders], across[:, None])
        else:
            ranges = np.array([np.full(len(net.points), np.inf), np.full(len(net.points), -np.inf)])
            np.minimum.at(ranges[0], net.corners.values, surface.patches[net.corners.rows])
            np.maximum.at(ranges[1], net.corners.values, surface.patches[net.corners.rows])
            restraints[np.flatnonzero(ranges[0] != ranges[1])] += np.eye(2)

        (samples,) = in_shares(surface.comm, np.arange(len(net.sites)), lambda nodes: [self.sample(net.sites[nodes])])
        surplus = surface.periodic(self._faded(net, samples, replaced))
        moved = np.flatnonzero(surplus.any(axis=1))
        surplus[moved] = np.einsum("nde,ne->nd", freedoms(restraints[net.parts[moved]]), surplus[moved])
        if net.points.shape[1] == 2:  # a segment that stays in its line has nothing to bend
            surplus[len(net.points) :] = 0
        return surplus

    def _faded(self, net: Net, samples: Floats, replaced: Floats) -> Floats:
        """An edge or a face is scaled as a whole, by its least share, so that it stays as smooth as the wall."""
        shares, distances = net.least(samples[:, :1]), -net.least(-samples[:, 1:2])
        copied, parallel = np.hsplit(net.surplus(samples[:, 2:]), 2)
        is_alike = _greatest(net, parallel - copied) < _SLIGHT * distances
        is_alike[: len(net.points)] = False
        surplus = shares * np.where(is_alike & self._is_whole, parallel, copied)

        count = len(net.points)
        lengths, least = np.linalg.norm(surplus[:count], axis=1, keepdims=True), _SLIGHT * distances[:count]
        surplus[:count] *= np.maximum(lengths - least, 0) / np.maximum(lengths, 1e-300)
        noise = 1e-12 * np.linalg.norm(net.sites, axis=1, keepdims=True) + 1e-9 * distances
        return surplus * (_greatest(net, surplus) > noise) - shares * replaced


def _greatest(net: Net, surplus: Floats) -> Floats:
    """For each node, the greatest length of the surplus in its part: (nodes, 1)."""
    greatest = np.zeros(net.parts.max(initial=0) + 1)
    np.maximum.at(greatest, net.parts, np.linalg.norm(surplus, axis=1))
    return greatest[net.parts, None]
