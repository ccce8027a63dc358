"""Carrying a wall's move into the fluid, so that thin cells bend with it.

A node takes the move of the nearest point of the flat wall, faded to nothing at a few times the wall's bulge there.
That holds for any cells, since two faces that lie close together get the same move however each is cut up.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Bools, Floats, Ints
from hho_mpi.mesh.cleanup.loops import dot, unit
from hho_mpi.mesh.curving.creases import Joints
from hho_mpi.mesh.curving.feet import feet_on_flat, flat_maps, near_pairs, on_flat
from hho_mpi.mesh.curving.net import Net, largest
from hho_mpi.mesh.curving.surface import Surface, freedoms, in_shares, outer

_NEEDLESS, _NEEDLESS_AT_POINTS = 0.03, 0.1
"""A move this small, against the distance from the wall, is left out. So ripples die first, and faces stay smooth."""


@dataclass(frozen=True)
class Feet:
    """Of points, on the nearest wall that reaches them."""

    tiles: Ints
    """−1 where there is none."""
    places: Floats
    distances: Floats


class Fade:
    """The moves of a surface's nodes, as a field in the fluid that ends at `reach` times their size."""

    def __init__(self, surface: Surface, moves: Floats, reach: float) -> None:
        self.surface, self.moves, net = surface, moves, surface.net
        self.is_source = surface.leaves_its_plane(moves)
        bulges = self.is_source * largest(net.nodes, np.linalg.norm(moves, axis=1)[net.nodes.values])
        depths = np.zeros((len(moves), 1))
        np.maximum.at(depths[:, 0], net.corners.values, reach * bulges[net.corners.rows])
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

    def sample(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The wall's move for each point, the share of it that the point takes, and its distance from the wall."""
        feet = self.feet(points)
        moves, shares, distances = np.zeros_like(points), np.zeros(len(points)), np.zeros(len(points))
        reached = np.flatnonzero(feet.tiles >= 0)
        for rows in np.array_split(reached, 1 + len(reached) // 20_000):
            values = self.surface.net.at(self._field, feet.tiles[rows], feet.places[rows])[0]
            moves[rows], distances[rows] = values[:, :-1], feet.distances[rows]
            shares[rows] = np.maximum(1 - distances[rows] / values[:, -1], 0)
        return moves, shares, distances

    def inside(self, net: Net, replaced: Floats) -> Floats:
        """The surplus for faces in the fluid, where it takes the place of the one that is `replaced`."""
        moves, shares, distances = np.zeros_like(net.sites), np.zeros(len(net.sites)), np.zeros(len(net.sites))
        count = len(net.points)
        moves[:count], shares[:count], distances[:count] = self.sample(net.points)
        nodes = count + np.flatnonzero(net.is_among(shares[:count] > 0)[count:])
        moves[nodes], shares[nodes], distances[nodes] = self.sample(net.sites[nodes])
        return _faded(net, moves, shares, distances, replaced)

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

        moves, shares, distances = in_shares(
            surface.comm, np.arange(len(net.sites)), lambda i: self.sample(net.sites[i])
        )
        surplus = surface.periodic(_faded(net, moves, shares, distances, replaced))
        moved = np.flatnonzero(surplus.any(axis=1))
        surplus[moved] = np.einsum("nde,ne->nd", freedoms(restraints[net.parts[moved]]), surplus[moved])
        if net.points.shape[1] == 2:  # a segment that stays in its line has nothing to bend
            surplus[len(net.points) :] = 0
        return surplus


def _faded(net: Net, moves: Floats, shares: Floats, distances: Floats, replaced: Floats) -> Floats:
    """An edge or a face is scaled as a whole, by its least share, so that it stays as smooth as the wall."""
    shares, needless = net.least(shares)[:, None], -_NEEDLESS * net.least(-distances)
    needless[: len(net.points)] = _NEEDLESS_AT_POINTS * distances[: len(net.points)]
    surplus = shares * net.surplus(moves)

    t = np.arange(1, net.order) / net.order
    bubbles = (4 * t * (1 - t))[:, None] * np.polynomial.legendre.legvander(2 * t - 1, net.order - 2)
    surplus[net.edge_nodes] = np.linalg.inv(bubbles) @ surplus[net.edge_nodes]
    sizes = np.linalg.norm(surplus, axis=1)
    by_part, inner = np.zeros(net.parts.max(initial=0) + 1), slice(len(net.points) + net.edge_nodes.size, None)
    np.maximum.at(by_part, net.parts[inner], sizes[inner])
    sizes[inner] = by_part[net.parts[inner]]
    needless = needless + 1e-12 * np.linalg.norm(net.sites, axis=1)
    surplus *= (np.maximum(sizes - needless, 0) / np.maximum(sizes, 1e-300))[:, None]
    surplus[net.edge_nodes] = bubbles @ surplus[net.edge_nodes]
    return surplus - shares * replaced
