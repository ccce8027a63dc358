"""Whether a cell's faces have passed through each other. It needs no map of the cell, and so serves any polytope."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.mesh.bends import area_vectors, lagrange, node_steps
from hho_mpi.mesh.cleanup.loops import equal_pairs
from hho_mpi.mesh.curving.closest_points import closest_on_curved, closest_on_flat, flat_maps, on_flat
from hho_mpi.mesh.curving.face_mesh import FaceMesh, largest
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, unit

SQUEEZED = 0.1
FOLDED = 1e-3
AMPLE = 0.3
"""Shares of the gap that there was between two flat faces of a cell."""


@dataclass(frozen=True)
class Gaps:
    """Places where two elements of a cell have come closer than is ample."""

    cells: Ints
    elements: Ints
    """(2, n)"""
    places: Floats
    """(2, n, d − 1)"""
    normals: Floats
    """Of the second element, into the cell."""
    heights: Floats
    """Of the first place over the second element, while both were flat; less near a corner."""
    shares: Floats
    """How much of that is left."""


def clearances(grid: FaceMesh, moves: Floats, cell_faces: Ragged, signs: Ints) -> Floats:
    """For each cell, the least share that the moves leave of a gap; or 1, if that is ample."""
    result = 1.0 * (cell_faces.sum(_are_turned(grid, moves)[cell_faces.values]) == 0)
    for found in narrow_gaps(grid, moves, cell_faces, signs):
        np.minimum.at(result, found.cells, found.shares)
    return result


def _are_turned(grid: FaceMesh, moves: Floats) -> Bools:
    """The faces that have folded on themselves. A polygon's fan may, as the elements beside it make up for that."""
    is_turned, maps = np.zeros(len(grid.face_points), dtype=bool), flat_maps(grid)
    is_checked = (grid.face_points.counts[grid.faces] <= 4) & (grid.nodes.sum(moves.any(axis=1)[grid.nodes.values]) > 0)
    for kind, rows in grid.by_kind(checked := np.flatnonzero(is_checked)):
        places = _probes(kind, grid.order)[0]
        slopes = lagrange(kind, grid.order, places)[1]
        for elements in np.array_split(checked[rows], 1 + len(rows) // 4096):
            flat = on_flat(maps[elements, None], places)[1]
            bends = slopes.reshape(-1, slopes.shape[2]) @ moves[grid.nodes.padded(elements)]
            before, after = area_vectors(flat), area_vectors(flat + bends.reshape(len(elements), *places.shape, -1))
            is_convex = (dot(before, before[:, :1]) > 0).all(axis=1)
            is_turned[grid.faces[elements]] = is_convex & (dot(before, after) <= 0).any(axis=1)
    return is_turned


def narrow_gaps(grid: FaceMesh, moves: Floats, cell_faces: Ragged, signs: Ints) -> Iterator[Gaps]:
    slots, elements = equal_pairs(cell_faces.values, grid.faces)
    maps = flat_maps(grid)
    areas = area_vectors(on_flat(maps, np.full(moves.shape[1] - 1, 0.5))[1])
    # The fan of a polygon that is not convex has elements that lie outside it.
    is_real = (dot(areas, face_geometry(grid.points, grid.face_points).normals[grid.faces]) > 0)[elements]
    cells, elements, signs = cell_faces.rows[slots[is_real]], elements[is_real], signs[slots[is_real]]
    inward = -signs[:, None] * unit(areas)[elements]
    amounts = 1.3 * largest(grid.nodes, np.linalg.norm(moves, axis=1)[grid.nodes.values])

    for run in np.array_split(np.arange(len(elements)), 1 + len(elements) // 2048) if len(elements) else ():
        one, other = equal_pairs(cells[run], cells)
        one = run[one]
        opposed = (dot(inward[one], inward[other]) < -1e-3) & (amounts[elements[one]] + amounts[elements[other]] > 0)
        one, other = one[opposed], other[opposed]
        lowest = dot(
            grid.points[grid.corners.padded(elements[one])] - maps[elements[other], :1], inward[other, None]
        ).min(axis=1)
        is_close = (1 - AMPLE) * lowest < amounts[elements[one]] + amounts[elements[other]]
        one, other = one[is_close], other[is_close]
        for kind, rows in grid.by_kind(elements[one]):
            a, b = one[rows], other[rows]
            yield _gaps(grid, moves, maps, kind, cells[a], (elements[a], elements[b]), inward[b], signs[b])


def _gaps(
    grid: FaceMesh,
    moves: Floats,
    maps: Floats,
    kind: int,
    cells: Ints,
    pair: Sequence[Ints],
    inward: Floats,
    signs: Ints,
) -> Gaps:
    (elements, others), (own, weights, asked) = pair, _probes(kind, grid.order)
    flat = on_flat(maps[elements, None], own)[0]
    shifts = weights @ moves[grid.nodes.padded(elements)]
    heights = dot(flat - maps[others, :1], inward[:, None])
    rise = dot(moves[grid.nodes.padded(others)], inward[:, None]).max(axis=1, keepdims=True)
    at_risk = (1 - AMPLE) * heights + dot(shifts, inward[:, None]) < rise + 0.2 * np.abs(rise)
    pairs, probes = np.nonzero(at_risk & (heights > 1e-9 * grid.sizes[others, None]))
    others, heights, flat = others[pairs], heights[pairs, probes] * asked[probes], flat[pairs, probes]

    points, places = flat + shifts[pairs, probes], closest_on_flat(maps[others], grid.kinds[others], flat)
    places, gaps, tangents, is_over = closest_on_curved(grid, moves, maps, others, places, points)
    normals = -signs[pairs, None] * unit(area_vectors(tangents))
    shares = dot(gaps, normals) / heights
    rows = np.flatnonzero(is_over & (shares < AMPLE))
    both = np.stack([elements[pairs], others])[:, rows], np.stack([own[probes], places])[:, rows]
    return Gaps(cells[pairs[rows]], *both, normals[rows], heights[rows], shares[rows])


@cache
def _probes(kind: int, order: int) -> tuple[Floats, Floats, Floats]:
    """Places that come near an element's rim, where an angle closes first; the nodal weights there; and what is asked.

    Near a corner in 3D only a part of the gap is: where its edges all lie in a smooth wall, it cannot but be a cusp.
    """
    steps, centre = (8 if kind == 2 else 5), (1 / 3 if kind == 3 else 1 / 2)
    places = centre + 0.98 * (node_steps(kind, steps) / steps - centre)
    asked = np.minimum(2 * (1 - lagrange(kind, 1, places)[0].max(axis=1)), 1) if kind > 2 else np.ones(len(places))
    return places, lagrange(kind, order, places)[0], asked
