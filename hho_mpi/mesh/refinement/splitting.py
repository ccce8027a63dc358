"""From cells to their children, on one rank and with no regard to their neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.curving.curved_cells import CurvedCells
from hho_mpi.mesh.curving.folds import AMPLE, FOLDED
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.refinement.bending import bent
from hho_mpi.mesh.refinement.keys import joint_keys, places_of
from hho_mpi.mesh.refinement.pieces import Points, split_sides
from hho_mpi.mesh.refinement.polytopes import Cut, cut_off_ears, cut_polytopes, polytope_centres
from hho_mpi.mesh.refinement.sides import Cells, Sides, no_rows
from hho_mpi.mesh.refinement.standard import inner_sides, recognise
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, sum_by


@dataclass(frozen=True)
class Children:
    places: Floats
    keys: Ints
    """Of the points, which begin with the parents'."""
    sides: Sides
    parents: Ints
    """Sorted. A cell that cannot be split has no child."""


def split(cells: Cells) -> Children:
    """Where straight edges squeeze a child they follow the parent's map, and where that folds one it stays whole."""
    is_tight = np.zeros(len(cells), dtype=bool)
    children = _split(cells, is_tight)
    if ((gaps := _clearances(children)) < AMPLE).any():
        is_tight[children.parents[gaps < AMPLE]] = True
        gaps = _clearances(children := _split(cells, is_tight))
    parents, sides = children.parents, children.sides
    is_sound = ~np.isin(parents, parents[(gaps < FOLDED) | (_measures(children) <= 0)])
    sides = sides.where(is_sound[sides.cells])
    return replace(
        children, sides=replace(sides, cells=(np.cumsum(is_sound) - 1)[sides.cells]), parents=parents[is_sound]
    )


def _split(cells: Cells, is_tight: Bools) -> Children:
    points = Points(cells.points, cells.point_keys)
    pieces = split_sides(cells.sides, points)
    first_hub, is_cut = len(points.keys), np.zeros(len(cells), dtype=bool)
    cuts: list[Cut] = []
    for name, rows, corners in recognise(cells):
        is_cut[rows] = True
        cuts += _cut_standard(name, rows, corners, points)
    if len(rows := np.flatnonzero(~is_cut)):
        centres, is_cut[rows] = polytope_centres(cells.take(rows))
        cuts += cut_polytopes(cells, rows[is_cut[rows]], centres[is_cut[rows]], pieces, points)
    if cells.dimension == 2 and not is_cut.all():
        cuts += cut_off_ears(cells, np.flatnonzero(~is_cut), pieces, points)
        is_cut[:] = True

    # Until the children are numbered, an inner side carries the labels of its two as its names.
    inner = [
        replace(
            Sides.plain(owners, Ragged.from_table(table), cells.dimension, cells.sides.order),
            names=Ragged.from_table(np.c_[behind, before]),
        )
        for owners, table, behind, before in cuts
        if len(owners)
    ]
    if cells.sides.is_curved.any():
        inner = bent(inner, cells, pieces.sides, points, first_hub, is_tight)
    within = Sides.concatenate([cells.sides.take(np.arange(0)), *inner])
    behind, before = within.names.values.reshape(-1, 2).T
    labels = np.concatenate([pieces.labels[is_cut[pieces.sides.cells]], behind, before])
    within = replace(within, names=no_rows(len(within)))
    backs = within.reversed(np.ones(len(within), dtype=bool))
    sides = Sides.concatenate([pieces.sides.where(is_cut[pieces.sides.cells]), within, backs])
    return _numbered(points, sides, labels)


def _cut_standard(name: str, rows: Ints, corners: Ints, points: Points) -> Iterator[Cut]:
    keys, cuts, first = points.old_keys[corners], inner_sides(name), len(points.old)
    middles = {middle for loop, _, _ in cuts for middle in loop}
    if (whole := tuple(range(corners.shape[1]))) in middles:
        points.add(points.old[corners].mean(axis=1), joint_keys(keys), Ragged.from_table(corners))
    key_of = {span: joint_keys(keys[:, span]) for span in {whole, *middles, *(c[i] for c in cuts for i in (1, 2))}}
    number_of = dict(zip(middles, first + places_of(points.keys[first:], np.array([key_of[m] for m in middles]))))
    for size in sorted({len(loop) for loop, _, _ in cuts}):
        like = [cut for cut in cuts if len(cut[0]) == size]
        table = np.concatenate([np.column_stack([number_of[middle] for middle in loop]) for loop, _, _ in like])
        behind, before = (np.concatenate([key_of[cut[index]] for cut in like]) for index in (1, 2))
        yield np.tile(rows, len(like)), table, behind, before


def _numbered(points: Points, sides: Sides, labels: Ints) -> Children:
    """A parent's children, and each one's sides, come in the order of their keys, which no partition alters."""
    keys = points.keys
    order = np.lexsort((np.add.reduceat(keys[sides.loops.values], sides.loops.offsets[:-1]), labels, sides.cells))
    parents, labels = sides.cells[order], labels[order]
    is_first = (np.diff(parents, prepend=-1) != 0) | (np.diff(labels, prepend=0) != 0)
    return Children(points.places, keys, replace(sides.take(order), cells=np.cumsum(is_first) - 1), parents[is_first])


def _clearances(children: Children) -> Floats:
    """The least share that the curved sides leave of any gap across each child."""
    sides, gaps = children.sides, np.ones(len(children.parents))
    curved = np.unique(sides.cells[sides.is_curved])
    if len(curved):
        sides = sides.where(np.isin(sides.cells, curved))
        _, firsts, numbers = np.unique(children.keys, return_index=True, return_inverse=True)
        mesh = Mesh(
            children.places[firsts],
            sides.loops.with_values(numbers[sides.loops.values]),
            Ragged.from_counts(np.bincount(sides.cells)[curved], np.arange(len(sides))),
            np.ones(len(sides), dtype=np.int8),
            np.zeros(len(sides), dtype=bool),
            bends=Bends(sides.order, sides.shifts),
        )
        checked = CurvedCells(mesh, sides.order, np.ones(len(firsts), dtype=bool))
        gaps[curved] = checked.clearances(checked.old)
    return gaps


def _measures(children: Children) -> Floats:
    """Times the dimension."""
    sides = children.sides
    faces = face_geometry(children.places, sides.loops)
    apexes = faces.centroids[np.searchsorted(sides.cells, sides.cells)]
    cones = faces.measures * np.sum((faces.centroids - apexes) * faces.normals, axis=1)
    for rows, patches in sides.patches(children.places):
        places, areas = patches.rule(2 * sides.order)
        cones[rows] = np.sum((places - apexes[rows, None]) * areas, axis=(1, 2))
    return sum_by(sides.cells, cones, len(children.parents))
