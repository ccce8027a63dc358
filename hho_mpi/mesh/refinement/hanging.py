"""Hanging nodes that a mesh comes with, as one that was refined and saved does.

Sides of a cell that are just what splitting one side would give are made that side again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from hho_mpi.mesh.bends import Patches, lattice
from hho_mpi.mesh.cleanup.tolerances import ROUND_OFF
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.refinement.keys import Register, hashed, joint_keys, places_of
from hho_mpi.mesh.refinement.maps import moves_on
from hho_mpi.mesh.refinement.pieces import History, pattern, with_shifts
from hho_mpi.mesh.refinement.polytopes import twin_edges
from hho_mpi.mesh.refinement.sides import Cells, Sides, by_count
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.runtime.parallel import Comm

MISFIT = 1e-10
"""In widths of the side."""


def has_hanging_edges(part: MeshPart) -> bool:
    """Collective. Whether some polyhedron's faces do not meet edge to edge, as a point lies on an edge of one alone."""
    mesh, loops = part.mesh, part.mesh.face_points
    if mesh.dimension == 2:
        return False
    starts, ends = loops.values, loops.values[loops.successors()]
    rims = np.add.reduceat(hashed(hashed(starts) + ends) - hashed(hashed(ends) + starts), loops.offsets[:-1])
    unmatched = np.add.reduceat(mesh.cell_face_signs * rims[mesh.cell_faces.values], mesh.cell_faces.offsets[:-1])
    return part.comm.allreduce(int(np.count_nonzero(unmatched))) > 0


def with_whole_sides(comm: Comm, cells: Cells) -> tuple[Cells, History]:
    """Collective. A polyhedron whose sides meet edge to edge is left as it is, since they would cease to."""
    is_open = np.full(len(cells), cells.dimension == 2)
    if cells.dimension == 3:
        is_open[cells.sides.cells[cells.sides.loops.rows[twin_edges(cells) < 0]]] = True
    split, names, middles = ([np.zeros(0, dtype=np.int64)] for _ in range(3))
    while is_open.any():
        sides, is_used, wholes = cells.sides, np.zeros(len(cells.sides), dtype=bool), []
        name_keys = sides.names.sum(hashed(sides.names.values) >> 32)
        for count, starts in _candidates(cells, is_open[sides.cells] & ~sides.on_boundary):
            rows = sides.loops.rows[starts]
            pieces = sides.take(rows.ravel())
            pieces = pieces.turned((starts - sides.loops.offsets[rows]).ravel(), np.ones(len(pieces), dtype=np.int64))
            table = np.zeros((len(rows), len(pattern(count)[0])), dtype=np.int64)
            table[:, pattern(count)[1].ravel()] = pieces.loops.values.reshape(len(rows), -1)
            whole, fits = _fitted(pieces, table[:, :count], cells.points)
            fits &= ~is_used[rows].any(axis=1) & (name_keys[rows] == name_keys[rows[:, :1]]).all(axis=1)
            fits[fits] = _win_their_pieces(rows[fits], joint_keys(cells.point_keys[table[fits]]), len(sides))
            is_used[rows[fits]] = True
            wholes.append(replace(whole, names=sides.names.take(rows[:, 0])).where(fits))
            keys = cells.point_keys[table[fits]]
            split.append(joint_keys(keys[:, :count]))
            for column, weights in enumerate(pattern(count)[0][count:], count):
                names.append(joint_keys(keys[:, np.flatnonzero(weights)]))
                middles.append(keys[:, column])
        is_open = np.bincount(sides.cells[is_used], minlength=len(cells)) > 0
        sides = Sides.concatenate([sides.where(~is_used), *wholes])
        cells = Cells.merged(cells.points, cells.point_keys, sides, cells.ids, cells.levels, cells.regions)
    aliases = Register(comm).including(np.concatenate(names), np.concatenate(middles))
    return cells, History(Register(comm).including(np.concatenate(split)), aliases)


def _candidates(cells: Cells, is_free: Bools) -> Iterator[tuple[int, Ints]]:
    """The corners of the whole side, and where in the loops each of its pieces begins, in the order of `pattern`."""
    loops = cells.sides.loops
    if cells.dimension == 2:
        ends = hashed(cells.sides.cells)[:, None] + cells.point_keys[loops.values].reshape(-1, 2)
        groups = [(2, 2 * np.c_[np.arange(len(loops)), places_of(ends[:, 0], ends[:, 1])])]
    else:
        following, twins, sizes = loops.successors(), twin_edges(cells), loops.counts[loops.rows]
        cores = loops.offsets[np.flatnonzero(is_free & (loops.counts == 3)), None]
        around = twins[cores + np.array([2, 0, 1])]
        groups = [(3, np.c_[np.where(around < 0, -1, following[following[around]]), cores])]
        spokes = np.flatnonzero(is_free[loops.rows] & (sizes == 4))
        hubs = hashed(cells.sides.cells[loops.rows[spokes]]) + cells.point_keys[loops.values[spokes]]
        _, firsts, valences = np.unique(hubs, return_index=True, return_counts=True)
        for count, rows in by_count(valences * (valences > 3)):
            walk = [spokes[firsts[rows]]]
            for _ in range(count):
                walk.append(np.where(walk[-1] < 0, -1, twins[following[following[following[walk[-1]]]]]))
            groups.append((count, following[following[np.column_stack(walk[:-1])[walk[-1] == walk[0]]]]))
    for count, starts in groups:
        rows = loops.rows[starts]
        is_whole = ((starts >= 0) & is_free[rows] & (loops.counts[rows] == min(count, 4))).all(axis=1)
        if is_whole.any():
            yield count, starts[is_whole]


def _fitted(pieces: Sides, table: Ints, points: Floats) -> tuple[Sides, Bools]:
    """The sides with these corners that come nearest to their pieces, and whether they fit them."""
    (sides, count), d, order = table.shape, points.shape[1], pieces.order
    weights, loops = pattern(count)
    corners, nodes = points[table], lattice(loops.shape[1], order)
    moves = nodes @ points[pieces.loops.values].reshape(len(pieces), -1, d)
    moves[pieces.is_curved] += pieces.shifts.values.reshape(-1, len(nodes), d)
    moves = moves.reshape(sides, -1, d) - (nodes @ weights[loops]).reshape(-1, count) @ corners
    whole = Sides.plain(pieces.cells[:: len(loops)], Ragged.from_table(table), d, order)
    slack = MISFIT * np.ptp(corners, axis=1).max(axis=1) + 4 * ROUND_OFF * np.abs(corners).max(axis=(1, 2))
    is_curved = pieces.is_curved.reshape(sides, -1).any(axis=1)
    if count <= 4 and is_curved.any():
        restriction = _restriction(count, order)
        shifts = is_curved[:, None, None] * (np.linalg.pinv(restriction) @ moves)
        moves -= restriction @ shifts
        bent = with_shifts(whole, shifts, points).shifts
        whole = replace(whole, shifts=Ragged.from_counts(bent.counts * is_curved, bent.values[is_curved[bent.rows]]))
    return whole, np.abs(moves).max(axis=(1, 2)) <= slack


@cache
def _restriction(count: int, order: int) -> Floats:
    """From a side's shifts to the moves of its pieces' nodes."""
    weights, loops = pattern(count)
    each_node = Patches(np.zeros((1, count, 1)), np.eye(len(lattice(count, order)))[None], order)
    return moves_on(each_node, (lattice(loops.shape[1], order) @ weights[loops]).reshape(-1, count))[0]


def _win_their_pieces(rows: Ints, keys: Ints, size: int) -> Bools:
    least = np.full(size, np.iinfo(np.int64).max)
    np.minimum.at(least, rows, keys[:, None])
    return (least[rows] == keys[:, None]).all(axis=1)
