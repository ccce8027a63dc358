"""Halving chosen edges, and the cells round them, with no hanging node. Other directions keep their spacing.

Opposite edges of a quadrilateral are halved together, as one class. A cell is cut across one class at a time, into two
of its own kind: each is the cell with one end of those edges drawn back to their middles. All cells take the classes
in one order, the longest first, so they cut the faces that they share alike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Patches, lattice
from hho_mpi.mesh.refinement.bending import bent
from hho_mpi.mesh.refinement.keys import first_children, hashed, places_of
from hho_mpi.mesh.refinement.maps import moves_on, shifts_of
from hho_mpi.mesh.refinement.pieces import Points, with_shifts
from hho_mpi.mesh.refinement.sides import Cells, Sides, by_count
from hho_mpi.mesh.refinement.standard import recognise
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot
from hho_mpi.runtime.keyed import ByKey, component_keys
from hho_mpi.runtime.parallel import Comm

_NEEDLE = 0.2
"""A triangle's shortest edge over its longest. The long edges of a needle go together too."""


def edge_keys(loops: Ragged, point_keys: Ints) -> Ints:
    """Laid out like `loops.values`: of the edge to the next corner. It is also the key of that edge's middle."""
    starts = point_keys[loops.values]
    return hashed(starts + starts[loops.successors()])


def bisected(comm: Comm, cells: Cells, chosen: Ints, images: tuple[Ints, Ints]) -> Cells | None:
    """Collective. None if that would reach a pyramid, a polytope or a hanging node. `images` pairs periodic edges."""
    is_standard, polygons = np.zeros(len(cells), dtype=bool), [cells.sides.loops.take(np.arange(0))]
    for name, rows, corners in recognise(cells):
        is_standard[rows] = name != "pyramid"
        polygons.append(Ragged.from_table(corners))
    loops = cells.sides.loops if cells.dimension == 3 else Ragged.concatenate(polygons)
    priorities = _priorities(comm, cells, loops, chosen, images)

    sides, keys = cells.sides, edge_keys(cells.sides.loops, cells.point_keys)
    is_hanging = (ByKey(comm, cells.side_keys).sum(np.ones(len(sides))) == 1) & (sides.names.counts == 0)
    is_cut = sides.loops.sum(priorities > 0) > 0
    round_polygons = np.append(priorities, 0)[places_of(keys, edge_keys(loops, cells.point_keys))]
    crosses_itself = (round_polygons > 0) & (round_polygons == round_polygons[loops.successors()])
    if comm.allreduce(np.sum(is_cut & (is_hanging | ~is_standard[sides.cells])) + crosses_itself.sum()):
        return None

    ids, parents, paths = cells.ids, np.arange(len(cells)), np.ones(len(cells), dtype=np.int64)
    while priorities.any():
        cells, rows, halves, priorities = _cut_once(cells, priorities)
        parents, paths = parents[rows], np.where(halves < 0, paths[rows], 2 * paths[rows] + halves)
    order = np.lexsort((paths, parents))
    parents = parents[order]
    births = np.arange(len(parents)) - np.searchsorted(parents, parents)
    firsts = first_children(comm, ids, np.bincount(parents, minlength=len(ids)))
    return replace(cells.take(order), ids=firsts[parents] + births)


def _priorities(comm: Comm, cells: Cells, polygons: Ragged, chosen: Ints, images: tuple[Ints, Ints]) -> Ints:
    """Laid out like the sides' loops: a positive number for the class of each edge that is to be halved, else 0."""
    keys, lengths = edge_keys(polygons, cells.point_keys), _lengths(cells.points, polygons)
    quadrilaterals, triangles = (
        polygons.positions(np.flatnonzero(polygons.counts == n)).reshape(-1, n) for n in (4, 3)
    )
    opposite = np.hstack([keys[quadrilaterals].reshape(-1, 2, 2).swapaxes(0, 1).reshape(2, -1), images])
    triangles = np.take_along_axis(triangles, np.argsort(lengths[triangles], axis=1), axis=1)
    needles = triangles[lengths[triangles[:, 0]] < _NEEDLE * lengths[triangles[:, 2]]]
    together = np.hstack([opposite, keys[needles[:, 1:]].T])

    asked = edge_keys(cells.sides.loops, cells.point_keys)
    is_halved = ByKey(comm, component_keys(comm, together[0], together[1], asked)).any(np.isin(asked, chosen))
    classes = component_keys(comm, opposite[0], opposite[1], asked)
    longest = ByKey(comm, classes).reduce(np.maximum, _lengths(cells.points, cells.sides.loops))
    return is_halved * ((8 * np.log2(longest) + 10_000.37).astype(np.int64) << 44 | classes & (1 << 44) - 1)


def _cut_once(cells: Cells, priorities: Ints) -> tuple[Cells, Ints, Ints, Ints]:
    """Each cell across its first class. Also each new cell's parent, which half it is or −1, and what is left to do."""
    sides, loops, first = cells.sides, cells.sides.loops, np.zeros(len(cells), dtype=np.int64)
    owners, following = sides.cells[loops.rows], loops.successors()
    np.maximum.at(first, owners, priorities)
    is_halved, is_cut = (priorities > 0) & (priorities == first[owners]), first > 0
    edges, vectors = np.flatnonzero(is_halved), cells.points[loops.values[following]] - cells.points[loops.values]
    edges = edges[dot(vectors[edges], vectors[edges[np.searchsorted(owners[edges], owners[edges])]]) > 0]  # one way
    points, ends = Points(cells.points, cells.point_keys), np.c_[loops.values[edges], loops.values[following[edges]]]
    middles = points.add_middles(_edge_middles(cells)[edges], ends)

    rows = np.concatenate([np.flatnonzero(~is_cut), *[np.flatnonzero(is_cut)] * 2])
    halves = np.repeat([-1, 0, 1], [np.sum(~is_cut), is_cut.sum(), is_cut.sum()])
    parts, size = [(sides.where(~is_cut[sides.cells]), -1)], len(cells.points)
    keys, left = [edge_keys(loops, cells.point_keys)], [priorities]
    for half in (0, 1):
        found = places_of(owners[edges] * size + ends[:, half], owners * size + loops.values)
        is_moved = found >= 0
        drawn = loops.with_values(np.where(is_moved, middles[found], loops.values))
        parts += [(part, half) for part in _drawn_back(cells, points, drawn, is_moved, is_halved, is_cut)]
        is_copy = is_moved & is_moved[following]  # such an edge of the cut is in the class of the one beside it
        keys.append(edge_keys(drawn, points.keys)[is_copy])
        left.append(priorities[is_copy])

    new = Sides.concatenate(
        [replace(part, cells=places_of(3 * rows + halves, 3 * part.cells + half)) for part, half in parts]
    )
    cells = Cells.merged(points.places, points.keys, new, cells.ids[rows], cells.levels[rows], cells.regions.take(rows))
    found = places_of(np.concatenate(keys), edge_keys(cells.sides.loops, cells.point_keys))
    return cells, rows, halves, np.concatenate([*left, [0]])[found]


def _drawn_back(
    cells: Cells, points: Points, drawn: Ragged, is_moved: Bools, is_halved: Bools, is_cut: Bools
) -> list[Sides]:
    """The sides of one half of each cell that is cut: those that it keeps, the halves of others, and the cut itself."""
    sides, loops, d = replace(cells.sides, loops=drawn), cells.sides.loops, cells.dimension
    has_moved, is_half = loops.sum(is_moved) > 0, loops.sum(is_halved) > 0
    parts = [sides.where(is_cut[sides.cells] & ~has_moved), sides.where(is_half & ~sides.is_curved)]
    for count, rows in by_count(loops.counts * (is_half & sides.is_curved)):
        slots = loops.positions(rows).reshape(-1, count)
        steps, kinds = np.unique(is_moved[slots] * np.where(is_halved[slots], 1, -1), axis=0, return_inverse=True)
        for kind, step in enumerate(steps):
            like, corners = rows[kinds.ravel() == kind], np.eye(count)
            weights = lattice(count, sides.order) @ (corners + corners[(np.arange(count) + step) % count]) / 2
            moves = moves_on(Patches(cells.points[loops.padded(like)], sides.shifts.padded(like), sides.order), weights)
            parts.append(with_shifts(sides.take(like), shifts_of(moves, count, sides.order), points.places))
    cuts = [
        Sides.plain(sides.cells[rows], drawn.take(rows), d, sides.order)
        for _, rows in by_count(loops.counts * (has_moved & ~is_half))
    ]
    return parts + bent(cuts, cells, Sides.concatenate(parts), points, len(points.keys), is_cut)


def _edge_middles(cells: Cells) -> Floats:
    loops = cells.sides.loops
    middles = (cells.points[loops.values] + cells.points[loops.values[loops.successors()]]) / 2
    for rows, patches in cells.sides.patches(cells.points):
        corners = np.eye(patches.corners.shape[1])
        moves = moves_on(patches, (corners + np.roll(corners, -1, axis=0)) / 2)
        middles[loops.positions(rows)] += moves.reshape(-1, cells.dimension)
    return middles


def _lengths(points: Floats, loops: Ragged) -> Floats:
    return np.linalg.norm(points[loops.values[loops.successors()]] - points[loops.values], axis=1)
