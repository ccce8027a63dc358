"""The sets of nodes that a smoother solves for, by their global numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.compiled import kernel
from hho_mpi.numerics.arrays import Ints, Ragged, distinct_by_row
from hho_mpi.solver.linear.multilevel.grouping import halved
from hho_mpi.solver.linear.multilevel.level import Level
from hho_mpi.solver.system.skeleton import Skeleton


@dataclass(frozen=True)
class Faces:
    def __str__(self) -> str:
        return "single faces"

    def of(self, level: Level) -> Ragged:
        return Ragged.from_table(level.skeleton.ids[: level.skeleton.n_owned, None])


@dataclass(frozen=True)
class Stars:
    def __str__(self) -> str:
        return "edge stars"

    def of(self, level: Level) -> Ragged:
        """Colour by colour. In the mesh's own order a sweep pushes the error ahead of it, and damps less."""
        stars = level.stars
        nodes, places = np.unique(stars.values, return_inverse=True)
        colours = np.empty(len(stars), dtype=np.int64)
        _colour(stars.offsets, places, np.zeros(len(nodes), dtype=np.int64), colours)
        return stars.take(np.argsort(colours, kind="stable"))


@dataclass(frozen=True)
class Groups:
    cells: int
    """The most in a patch, before overlap, if they are boxes. Cells of more faces go in fewer."""
    overlap: int
    """In layers of cells. It reaches one layer into another rank at most."""

    def __str__(self) -> str:
        return f"groups of about {self.cells} cells with an overlap of {self.overlap}"

    def of(self, level: Level) -> Ragged:
        skeleton = level.skeleton
        faces_a_cell = max(len(skeleton.cell_nodes.values), 1) / max(skeleton.n_cells, 1)
        labels = halved(level.geometry, max(round(self.cells * 2 * level.dimension / faces_a_cell), 1))
        patches = _with_overlap(skeleton, labels, self.overlap)
        return patches.take(np.flatnonzero(patches.counts))


Patches = Faces | Stars | Groups


def _with_overlap(skeleton: Skeleton, labels: Ints, layers: int) -> Ragged:
    count, inner = int(labels.max(initial=-1)) + 1, Ragged.from_lists([])
    nodes = distinct_by_row(labels[skeleton.cell_nodes.rows], skeleton.cell_nodes.values, count)
    for _ in range(layers):
        cells = distinct_by_row(np.repeat(nodes.rows, 2), skeleton.node_cells[nodes.values].ravel(), count)
        reached = skeleton.cell_nodes.take(cells.values)
        inner, nodes = nodes, distinct_by_row(cells.rows[reached.rows], reached.values, count)

    place_in_shared = np.full(skeleton.n_nodes, -1)
    place_in_shared[skeleton.shared] = np.arange(len(skeleton.shared))
    is_crossing = place_in_shared[inner.values] >= 0
    foreign = skeleton.cells_across.take(place_in_shared[inner.values[is_crossing]])
    rows = np.concatenate([nodes.rows, inner.rows[is_crossing][foreign.rows]])
    return distinct_by_row(rows, np.concatenate([skeleton.ids[nodes.values], foreign.values]), count)


@kernel
def _colour(offsets: Ints, nodes: Ints, used: Ints, colours: Ints) -> None:
    """The first colour that none of a patch's nodes has met. `used` has a bit for each."""
    for patch in range(len(colours)):
        own, taken, colour = nodes[offsets[patch] : offsets[patch + 1]], 0, 0
        for node in own:
            taken |= used[node]
        while taken >> colour & 1 and colour < 62:
            colour += 1
        colours[patch] = colour
        for node in own:
            used[node] |= 1 << colour
