"""The shapes of the new sides inside curved cells.

Straight edges make the best cells, so a new side only follows the curved edges that it has on its parent's surface.
In a thin cell it would then cut through that surface, so there all of it follows the parent's map.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.bends import Patches, lattice
from hho_mpi.mesh.blending import blend, rim
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.refinement.keys import hashed
from hho_mpi.mesh.refinement.maps import moves_behind, shifts_of
from hho_mpi.mesh.refinement.pieces import Points, with_shifts
from hho_mpi.mesh.refinement.sides import Cells, Sides, by_count
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, sum_by

THIN = 0.15
"""A cell is thin if a side bulges by more than this part of its height."""
_PAIRS_AT_ONCE = 4096


def bent(
    inner: list[Sides], cells: Cells, outer: Sides, points: Points, first_hub: int, is_tight: Bools
) -> list[Sides]:
    """Each of `inner` has one number of corners. The points from `first_hub` on are in the cells, and are moved."""
    curved = cells.sides.where(cells.sides.is_curved)
    is_curved, is_thin = np.bincount(curved.cells, minlength=len(cells)) > 0, _is_thin(cells, curved) | is_tight
    plain = [sides.where(~is_curved[sides.cells]) for sides in inner]
    inner = [sides.where(is_curved[sides.cells]) for sides in inner if is_curved[sides.cells].any()]
    all_moves = [_moves(sides, cells, curved, points.sources) for sides in inner]

    hub_moves = np.zeros_like(points.places)
    for sides, moves in zip(inner, all_moves):
        at_corners = moves[:, lattice(int(sides.loops.counts[0]), sides.order).argmax(axis=0)]
        hub_moves[sides.loops.values] = at_corners.reshape(-1, cells.dimension)
    points.move(first_hub, hub_moves[first_hub:])

    outer_edges, result = _edge_keys(outer.where(outer.is_curved), points.keys), []
    for sides, moves in zip(inner, all_moves):
        count = int(sides.loops.counts[0])
        shifts = shifts_of(moves, count, sides.order)
        least = np.zeros_like(shifts)
        if count > 2:
            is_outer = np.isin(_edge_keys(sides, points.keys), outer_edges).reshape(-1, count)
            on_edges = is_outer[..., None, None] * shifts[:, rim(count, sides.order)]
            least = blend(count, sides.order) @ on_edges.reshape(len(sides), -1, 3)
        result.append(with_shifts(sides, np.where(is_thin[sides.cells, None, None], shifts, least), points.places))
    return plain + result


def _edge_keys(sides: Sides, keys: Ints) -> Ints:
    starts = keys[sides.loops.values]
    return starts + starts[sides.loops.successors()] + hashed(sides.cells)[sides.loops.rows]


def _is_thin(cells: Cells, curved: Sides) -> Bools:
    d, owners, faces = cells.dimension, cells.sides.cells, face_geometry(cells.points, cells.sides.loops)
    starts = cells.cell_sides.offsets[:-1]
    cones = faces.measures * np.sum((faces.centroids - faces.centroids[starts][owners]) * faces.normals, axis=1)
    measures = sum_by(owners, cones, len(cells)) / np.where(cells.cell_sides.counts == d + 1, 1, d)
    bulges = np.zeros(len(cells))
    np.maximum.at(bulges, curved.cells[curved.shifts.rows], np.linalg.norm(curved.shifts.values, axis=1))
    return bulges > THIN * measures / np.maximum.reduceat(faces.measures, starts)


def _moves(sides: Sides, cells: Cells, curved: Sides, sources: Ragged) -> Floats:
    """(sides, nodes, d) by the cells' maps. Pairs of a new side and an old one that lie alike are taken together."""
    count = int(sides.loops.counts[0])
    nodes, table = lattice(count, sides.order), sides.loops.values.reshape(-1, count)
    moves = np.zeros((len(sides), len(nodes), cells.dimension))
    powers = np.where(cells.cell_sides.counts == cells.dimension + 1, 2, 1)
    for size, rows in by_count(curved.loops.counts):
        by_cell = Ragged.from_counts(np.bincount(curved.cells[rows], minlength=len(cells)), rows).take(sides.cells)
        new, old = by_cell.rows, by_cell.values
        is_source = np.zeros((len(new), count, size), dtype=bool)
        for first in range(0, len(new), _PAIRS_AT_ONCE):
            some = slice(first, first + _PAIRS_AT_ONCE)
            origins, corners = sources.padded(table[new[some]]), curved.loops.padded(old[some])
            is_source[some] = (origins[..., None] == corners[:, None, None]).any(axis=2)
        shares = (is_source * sources.counts[table[new], None]).reshape(len(new), count * size)
        power = powers[sides.cells[new]]
        kinds = shares @ hashed(np.arange(count * size)) + power
        order = np.argsort(kinds, kind="stable")
        for pairs in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(new) else ():
            share = shares[pairs[0]].reshape(count, size)
            if share.any():
                corners = cells.points[curved.loops.padded(old[pairs])]
                patches = Patches(corners, curved.shifts.padded(old[pairs]), sides.order)
                weights = nodes @ ((share > 0) / np.maximum(share, 1))
                np.add.at(moves, new[pairs], moves_behind(patches, weights, power[pairs[0]]))
    return moves
