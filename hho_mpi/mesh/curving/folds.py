"""Whether a cell's faces have passed through each other. It needs no map of the cell, and so serves any polytope."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.mesh.bends import area_vectors, lagrange, node_steps
from hho_mpi.mesh.cleanup.loops import dot, equal_pairs, unit
from hho_mpi.mesh.curving.feet import feet_on_curved, feet_on_flat, flat_maps, on_flat
from hho_mpi.mesh.curving.net import Net, largest
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

SQUEEZED = 0.1
FOLDED = 1e-3
AMPLE = 0.3
"""Shares of the gap that there was between two flat faces of a cell."""


@dataclass(frozen=True)
class Narrows:
    """Places where two tiles of a cell have come closer than is ample."""

    cells: Ints
    tiles: Ints
    """(2, n)"""
    places: Floats
    """(2, n, d − 1)"""
    normals: Floats
    """Of the second tile, into the cell."""
    heights: Floats
    """Of the first place over the second tile, while both were flat; less near a corner."""
    shares: Floats
    """How much of that is left."""


def clearances(net: Net, moves: Floats, cell_faces: Ragged, signs: Ints) -> Floats:
    """For each cell, the least share that the moves leave of a gap; or 1, if that is ample."""
    result = 1.0 * (cell_faces.sum(_are_turned(net, moves)[cell_faces.values]) == 0)
    for found in narrows(net, moves, cell_faces, signs):
        np.minimum.at(result, found.cells, found.shares)
    return result


def _are_turned(net: Net, moves: Floats) -> Bools:
    """The faces that have folded on themselves. A polygon's fan may, as the tiles beside it make up for that."""
    is_turned, maps = np.zeros(len(net.face_points), dtype=bool), flat_maps(net)
    is_checked = (net.face_points.counts[net.faces] <= 4) & (net.nodes.sum(moves.any(axis=1)[net.nodes.values]) > 0)
    for kind, rows in net.by_kind(checked := np.flatnonzero(is_checked)):
        places = _probes(kind, net.order)[0]
        slopes = lagrange(kind, net.order, places)[1]
        for tiles in np.array_split(checked[rows], 1 + len(rows) // 4096):
            flat = on_flat(maps[tiles, None], places)[1]
            bends = slopes.reshape(-1, slopes.shape[2]) @ moves[net.nodes.padded(tiles)]
            before, after = area_vectors(flat), area_vectors(flat + bends.reshape(len(tiles), *places.shape, -1))
            is_convex = (dot(before, before[:, :1]) > 0).all(axis=1)
            is_turned[net.faces[tiles]] = is_convex & (dot(before, after) <= 0).any(axis=1)
    return is_turned


def narrows(net: Net, moves: Floats, cell_faces: Ragged, signs: Ints) -> Iterator[Narrows]:
    slots, tiles = equal_pairs(cell_faces.values, net.faces)
    maps = flat_maps(net)
    areas = area_vectors(on_flat(maps, np.full(moves.shape[1] - 1, 0.5))[1])
    # The fan of a polygon that is not convex has tiles that lie outside it.
    is_real = (dot(areas, face_geometry(net.points, net.face_points).normals[net.faces]) > 0)[tiles]
    cells, tiles, signs = cell_faces.rows[slots[is_real]], tiles[is_real], signs[slots[is_real]]
    inward = -signs[:, None] * unit(areas)[tiles]
    amounts = 1.3 * largest(net.nodes, np.linalg.norm(moves, axis=1)[net.nodes.values])

    for run in np.array_split(np.arange(len(tiles)), 1 + len(tiles) // 2048) if len(tiles) else ():
        one, other = equal_pairs(cells[run], cells)
        one = run[one]
        opposed = (dot(inward[one], inward[other]) < -1e-3) & (amounts[tiles[one]] + amounts[tiles[other]] > 0)
        one, other = one[opposed], other[opposed]
        lowest = dot(net.points[net.corners.padded(tiles[one])] - maps[tiles[other], :1], inward[other, None]).min(
            axis=1
        )
        is_close = (1 - AMPLE) * lowest < amounts[tiles[one]] + amounts[tiles[other]]
        one, other = one[is_close], other[is_close]
        for kind, rows in net.by_kind(tiles[one]):
            a, b = one[rows], other[rows]
            yield _narrows(net, moves, maps, kind, cells[a], (tiles[a], tiles[b]), inward[b], signs[b])


def _narrows(
    net: Net,
    moves: Floats,
    maps: Floats,
    kind: int,
    cells: Ints,
    pair: Sequence[Ints],
    inward: Floats,
    signs: Ints,
) -> Narrows:
    (tiles, others), (own, weights, asked) = pair, _probes(kind, net.order)
    flat = on_flat(maps[tiles, None], own)[0]
    shifts = weights @ moves[net.nodes.padded(tiles)]
    heights = dot(flat - maps[others, :1], inward[:, None])
    rise = dot(moves[net.nodes.padded(others)], inward[:, None]).max(axis=1, keepdims=True)
    at_risk = (1 - AMPLE) * heights + dot(shifts, inward[:, None]) < rise + 0.2 * np.abs(rise)
    pairs, probes = np.nonzero(at_risk & (heights > 1e-9 * net.sizes[others, None]))
    others, heights, flat = others[pairs], heights[pairs, probes] * asked[probes], flat[pairs, probes]

    points, places = flat + shifts[pairs, probes], feet_on_flat(maps[others], net.kinds[others], flat)
    places, gaps, tangents, is_over = feet_on_curved(net, moves, maps, others, places, points)
    normals = -signs[pairs, None] * unit(area_vectors(tangents))
    shares = dot(gaps, normals) / heights
    rows = np.flatnonzero(is_over & (shares < AMPLE))
    both = np.stack([tiles[pairs], others])[:, rows], np.stack([own[probes], places])[:, rows]
    return Narrows(cells[pairs[rows]], *both, normals[rows], heights[rows], shares[rows])


@cache
def _probes(kind: int, order: int) -> tuple[Floats, Floats, Floats]:
    """Places that come near a tile's rim, where an angle closes first; the nodal weights there; and what is asked.

    Near a corner in 3D only a part of the gap is: where its edges all lie in a smooth wall, it cannot but be a cusp.
    """
    steps, centre = (8 if kind == 2 else 5), (1 / 3 if kind == 3 else 1 / 2)
    places = centre + 0.98 * (node_steps(kind, steps) / steps - centre)
    asked = np.minimum(2 * (1 - lagrange(kind, 1, places)[0].max(axis=1)), 1) if kind > 2 else np.ones(len(places))
    return places, lagrange(kind, order, places)[0], asked
