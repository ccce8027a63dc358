"""The sets of faces that a smoother solves for, by their global numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Ints, Ragged, distinct_by_row, renumbered
from hho_mpi.solver.linear.multilevel.grouping import halved
from hho_mpi.solver.linear.multilevel.level import Level
from hho_mpi.solver.system.skeleton import Skeleton

RUN = 256
"""Neighbouring stars, whose rows stay in the cache together. So a sweep reads the matrix from memory about once."""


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
        """As if colour by colour. In the mesh's own order a sweep pushes the error ahead, and damps half as much.

        A star waits only for those of earlier colours that share a face with it, so the sweep stays local.
        """
        stars = level.stars
        faces, places = renumbered(stars.values)
        colours = np.empty(len(stars), dtype=np.int64)
        compiled.colour_patches((stars.offsets, places), len(faces), colours)
        runs, last_runs = np.arange(len(stars)) // RUN, np.zeros(len(faces), np.int64)
        for colour in range(colours.max(initial=-1) + 1):
            own = np.flatnonzero(colours == colour)
            members = stars.with_values(places).take(own)
            runs[own] = np.maximum(runs[own], np.maximum.reduceat(last_runs[members.values], members.offsets[:-1]))
            last_runs[members.values] = runs[own][members.rows]
        return stars.take(np.lexsort((colours, runs)))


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
        faces_a_cell = max(len(skeleton.cell_faces.values), 1) / max(skeleton.n_cells, 1)
        labels = halved(level.geometry, max(round(self.cells * 2 * level.dimension / faces_a_cell), 1))
        patches = _with_overlap(skeleton, labels, self.overlap)
        return patches.take(np.flatnonzero(patches.counts))


Patches = Faces | Stars | Groups


def _with_overlap(skeleton: Skeleton, labels: Ints, layers: int) -> Ragged:
    count, inner = int(labels.max(initial=-1)) + 1, Ragged.from_lists([])
    faces = distinct_by_row(labels[skeleton.cell_faces.rows], skeleton.cell_faces.values, count)
    for _ in range(layers):
        cells = distinct_by_row(np.repeat(faces.rows, 2), skeleton.face_cells[faces.values].ravel(), count)
        reached = skeleton.cell_faces.take(cells.values)
        inner, faces = faces, distinct_by_row(cells.rows[reached.rows], reached.values, count)

    place_in_shared = np.full(skeleton.n_faces, -1)
    place_in_shared[skeleton.shared] = np.arange(len(skeleton.shared))
    is_crossing = place_in_shared[inner.values] >= 0
    foreign = skeleton.cells_across.take(place_in_shared[inner.values[is_crossing]])
    rows = np.concatenate([faces.rows, inner.rows[is_crossing][foreign.rows]])
    return distinct_by_row(rows, np.concatenate([skeleton.ids[faces.values], foreign.values]), count)
