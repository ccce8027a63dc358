"""Turn every side to face out of its cell. Only the sign of a whole cell's measure is used, so any shape will do."""

from dataclasses import replace

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.loops import area_vectors, by_length, equal_pairs, sort_keys, turned, with_points_on_edges
from hho_mpi.mesh.cleanup.sides import Sides
from hho_mpi.mesh.cleanup.tolerances import FLAT, ROUND_OFF, Rounding, coincidence
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.hashing import mixed
from hho_mpi.numerics.vectors import dot, magnitudes


def align_polyhedra(sides: Sides, rounding: Rounding) -> tuple[Sides, Ints]:
    """Make the sides of each polyhedron run the same way around it.

    Also returns rows (a, b, p) for the points p that one face of a cell lists and the next, on its edge ab, does not.
    """
    hanging = np.zeros((0, 3), dtype=np.int64)
    chosen = np.flatnonzero(_in_doubt(sides)[sides.cells])
    if not len(chosen):
        return sides, hanging
    loops, cells = sides.loops.take(chosen), sides.cells[chosen]
    first, second, loose = _pair_edges(loops, cells, len(sides.points))
    if len(loose):
        hanging = _points_on_loose_edges(sides.points, loops, cells, loose, rounding)
        loops = with_points_on_edges(loops, sides.points, hanging)
        first, second, loose = _pair_edges(loops, cells, len(sides.points))
    side = loops.rows
    if len(loose):
        raise MeshError(
            f"{sides.name_first(np.unique(cells[side[loose]]))} is open: its faces do not meet edge to edge. "
            "A face is missing or listed twice; export the mesh again."
        )

    # Node 2s is side s as it runs, and node 2s + 1 the same side turned.
    clash = loops.values[first] == loops.values[second]
    here, there = 2 * side[first], 2 * side[second] + clash
    roots = connected_components(2 * len(loops), np.concatenate([here, here ^ 1]), np.concatenate([there, there ^ 1]))
    broken = (roots[::2] == roots[1::2]) | (roots[::2] // 2 != np.searchsorted(cells, cells))
    if broken.any():
        raise MeshError(
            f"{sides.name_first(np.unique(cells[broken]))} is tangled: its faces do not form one closed surface. "
            "Split it into simpler cells, or mesh again."
        )
    turn = np.zeros(len(sides.loops), dtype=bool)
    turn[chosen] = roots[::2] % 2 == 1
    return replace(sides, loops=turned(sides.loops, turn)), hanging


def _in_doubt(sides: Sides) -> Bools:
    """The polyhedra but those whose edges each run once either way, and whose sides are too few for two surfaces."""
    if not sides.is_polyhedron.any():
        return sides.is_polyhedron
    tail_keys, head_keys = mixed(np.arange(2 * len(sides.points))).reshape(2, -1)
    balances = np.zeros(len(sides.loops), dtype=np.uint64)
    for rows, table in by_length(sides.loops):
        heads = head_keys[table]
        balances[rows] = (tail_keys[table] * (np.roll(heads, -1, axis=0) - np.roll(heads, 1, axis=0))).sum(axis=0)
    counts = np.bincount(sides.cells)
    return sides.is_polyhedron & ((np.add.reduceat(balances, np.cumsum(counts) - counts) != 0) | (counts >= 8))


def _pair_edges(loops: Ragged, cells: Ints, n_points: int) -> tuple[Ints, Ints, Ints]:
    """By their first corners: the edges that two sides of a cell share, and those that lack a partner."""
    point_keys = mixed(np.arange(n_points))[loops.values]
    keys = point_keys + point_keys[loops.successors()] + np.repeat(mixed(cells + n_points), loops.counts)
    keys, order = sort_keys(keys)
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    uses = np.diff(starts, append=len(keys))
    shared = starts[uses == 2]
    return order[shared], order[shared + 1], np.sort(order[starts[uses % 2 == 1]])


def _points_on_loose_edges(points: Floats, loops: Ragged, cells: Ints, loose: Ints, rounding: Rounding) -> Ints:
    starts, ends, cell = loops.values[loose], loops.values[loops.successors()[loose]], cells[loops.rows[loose]]
    tips = np.unique(np.concatenate([cell * len(points) + starts, cell * len(points) + ends]))
    edge, tip = equal_pairs(cell, tips // len(points))
    triples = np.stack([starts[edge], ends[edge], tips[tip] % len(points)], axis=1)
    start, end, point = points[triples.T]
    lengths = magnitudes(end - start)
    between = (dot(point - start, end - start) > 0) & (dot(point - end, start - end) > 0)
    near = magnitudes(np.cross(point - start, end - start)) <= lengths * coincidence(point, lengths, rounding)
    return triples[between & near]


def face_outward(sides: Sides) -> tuple[Sides, Floats]:
    """Also returns the thickness of each cell."""
    points, dimension = sides.points, sides.points.shape[1]
    first_sides = np.searchsorted(sides.cells, np.arange(sides.n_cells))
    apexes = points[sides.loops.values[sides.loops.offsets[first_sides]]]
    cones, areas = np.zeros((2, len(sides.loops)))
    for rows, table in by_length(sides.loops):
        corners = points.take(table, axis=0) - apexes.take(sides.cells[rows], axis=0)
        vectors = area_vectors(corners)
        cones[rows], areas[rows] = dot(vectors, corners.mean(axis=0)) / dimension, magnitudes(vectors)
    measures, surfaces = np.add.reduceat(cones, first_sides), np.add.reduceat(areas, first_sides)

    thickness = 2 * np.abs(measures) / np.where(surfaces > 0, surfaces, 1)
    widths = surfaces ** (1 / (dimension - 1))
    flat: Bools = thickness <= np.maximum(FLAT * widths, ROUND_OFF * magnitudes(apexes))
    if flat.any():
        raise MeshError(
            f"{sides.name_first(np.flatnonzero(flat))} is flat or tangled: it has no "
            f"{'area' if dimension == 2 else 'volume'}. Check the order of its corners, or mesh again there."
        )
    return replace(sides, loops=turned(sides.loops, (measures < 0)[sides.cells])), thickness
