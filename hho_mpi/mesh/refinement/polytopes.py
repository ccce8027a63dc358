"""Any other cell: a child for each corner, between the middles of its edges, of its sides and of the cell."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.mesh.cleanup.plane import ear_triangles
from hho_mpi.mesh.refinement.centres import means, seeing_centres
from hho_mpi.mesh.refinement.keys import hashed, places_of, row_keys
from hho_mpi.mesh.refinement.pieces import Pieces, Points, polygon_centres
from hho_mpi.mesh.refinement.sides import Cells, by_count
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

Cut = tuple[Ints, Ints, Ints, Ints]
"""New sides of one size: their cells, their loops as a table, and the labels of the children behind and before."""


def cell_corners(cells: Cells) -> Ragged:
    loops = cells.sides.loops
    cell, point = np.divmod(
        np.unique(cells.sides.cells[loops.rows] * len(cells.points) + loops.values), max(len(cells.points), 1)
    )
    return Ragged.from_counts(np.bincount(cell, minlength=len(cells)), point)


def polytope_centres(cells: Cells) -> tuple[Floats, Bools]:
    """And whether each cell can be split about its own."""
    loops, owners = cells.sides.loops, cells.sides.cells
    guesses, corners = means(cells.points, cell_corners(cells)), cells.points[loops.values]
    if cells.dimension == 2:
        return seeing_centres(guesses, owners, corners.reshape(-1, 2, 2))
    middles, is_seen = np.zeros((len(loops), 3)), np.zeros(len(loops), dtype=bool)
    for _, rows in by_count(loops.counts):
        middles[rows], is_seen[rows] = polygon_centres(cells.points[loops.padded(rows)])
    walls = np.stack([middles[loops.rows], corners, corners[loops.successors()]], axis=1)
    centres, is_found = seeing_centres(guesses, owners[loops.rows], walls)
    is_found[owners[~is_seen]] = False
    is_found[owners[loops.rows[twin_edges(cells) < 0]]] = False
    return centres, is_found


def twin_edges(cells: Cells) -> Ints:
    """Laid out like the loops: where the same edge runs back, in another side of the cell; or −1."""
    loops = cells.sides.loops
    cell, starts = hashed(cells.sides.cells)[loops.rows], cells.point_keys[loops.values]
    ends = starts[loops.successors()]
    forward, backward = cell + hashed(starts) + ends, cell + hashed(ends) + starts
    twins = places_of(forward, backward)
    return np.where(twins[twins] == np.arange(len(twins)), twins, -1)


def cut_polytopes(cells: Cells, rows: Ints, centres: Floats, pieces: Pieces, points: Points) -> list[Cut]:
    """`pieces` are those of all the sides of `cells`, and the cells to cut are `rows`."""
    chosen, sides = cells.take(rows), cells.cell_sides.positions(rows)
    loops, corners = chosen.sides.loops, cell_corners(chosen)
    hubs = points.add(centres, row_keys(corners, cells.point_keys), corners)
    starts = cells.point_keys[loops.values]
    if cells.dimension == 2:
        owner = chosen.sides.cells
        return [(rows[owner], np.c_[pieces.middles[sides], hubs[owner]], starts[::2], starts[1::2])]

    following, twins, owner = loops.successors(), twin_edges(chosen), chosen.sides.cells[loops.rows]
    cell, hub, ends = rows[owner], hubs[owner], starts[following]
    edge, side = pieces.edge_middles[cells.sides.loops.positions(sides)], pieces.middles[sides][loops.rows]
    cores = row_keys(loops, cells.point_keys)[loops.rows]
    in_triangle, by_triangle = side < 0, side[twins] < 0
    cuts = [
        (~in_triangle & ~by_triangle & (starts < ends), np.c_[hub, side, edge, side[twins]], starts, ends),
        (~in_triangle & by_triangle, np.c_[hub, side, edge], starts, ends),
        (in_triangle, np.c_[hub, edge, edge[following]], ends, cores),
    ]
    return [(cell[kept], table[kept], behind[kept], before[kept]) for kept, table, behind, before in cuts]


def cut_off_ears(cells: Cells, rows: Ints, pieces: Pieces, points: Points) -> Iterator[Cut]:
    """Polygons that no point sees all of become triangles. This gives their pieces those triangles' labels."""
    keys, loops = points.keys, pieces.sides.loops.values.reshape(-1, 2)
    starts, ends = (hashed(pieces.sides.cells)[:, None] + keys[loops]).T
    following = places_of(starts, ends)
    for count, chosen in by_count(2 * cells.cell_sides.counts[rows]):
        owners = rows[chosen]
        first = cells.sides.loops.values[2 * cells.cell_sides.offsets[owners]]
        walk = [places_of(starts, hashed(owners) + keys[first])]
        for _ in range(count - 1):
            walk.append(following[walk[-1]])
        rim = np.column_stack(walk)
        outline = points.places[loops[rim, 0]] @ [1, 1j]
        tails = ear_triangles((outline - outline[:, :1]).T).reshape(len(owners), -1, 3)
        heads, cell = np.roll(tails, -1, axis=2), np.broadcast_to(np.arange(len(owners))[:, None, None], tails.shape)
        labels = np.broadcast_to(np.arange(count - 2)[:, None], tails.shape)
        on_rim = heads == (tails + 1) % count
        pieces.labels[rim[cell[on_rim], tails[on_rim]]] = labels[on_rim]
        across = np.zeros((len(owners), count, count), dtype=np.int64)
        across[cell, heads, tails] = labels
        is_new = ~on_rim & (tails < heads)
        cell, tails, heads = cell[is_new], tails[is_new], heads[is_new]
        table = np.c_[loops[rim[cell, tails], 0], loops[rim[cell, heads], 0]]
        yield owners[cell], table, labels[is_new], across[cell, tails, heads]
