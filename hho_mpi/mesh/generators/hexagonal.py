"""Rows of hexagons that stand on a corner, cut straight along the sides of the unit square."""

import numpy as np

from hho_mpi.mesh.generators.axes import box_sides, graded
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import compact
from hho_mpi.numerics.arrays import Ints, Ragged


def hexagonal_counts(columns: int, rows: int) -> tuple[int, int]:
    """Cells and faces. Odd rows are shifted by half a cell, and so have one more."""
    cells = columns * rows + rows // 2
    zigzags, top = 2 * columns * (rows - 1), columns + (rows - 1) % 2
    return cells, (cells + rows) + zigzags + columns + top


def hexagonal_mesh(columns: int, rows: int, grading: str) -> Mesh:
    """Points lie on `rows + 1` zigzag lines, half a cell apart along each."""
    width = 2 * columns + 1
    row, middle = np.nonzero((np.arange(rows)[:, None] + np.arange(width)) % 2 == 1)
    left, right = np.maximum(middle - 1, 0), np.minimum(middle + 1, width - 1)
    # On the straight bottom and top, a hexagon has no tip.
    lower_tip, upper_tip = np.where(row == 0, left, middle), np.where(row == rows - 1, left, middle)
    below, above = row * width, (row + 1) * width
    loops = np.stack(
        [below + left, below + lower_tip, below + right, above + right, above + upper_tip, above + left], 1
    )
    distinct = loops != np.roll(loops, -1, axis=1)
    used, corners = compact(loops[distinct])

    line, step = np.divmod(used, width)
    lift = np.where((line + step) % 2 == 0, 1 / 6, -1 / 6) * ((line > 0) & (line < rows))
    points = graded(np.stack([step / (width - 1), (line + lift) / rows], axis=1), grading)
    face_points, cell_faces, signs = _edges(Ragged.from_counts(distinct.sum(axis=1), corners), len(points))
    extra = np.zeros(len(face_points), dtype=bool)
    return Mesh(points, face_points, cell_faces, signs, extra, box_sides(points, face_points))


def _edges(loops: Ragged, n_points: int) -> tuple[Ragged, Ragged, Ints]:
    """Face points, cell faces and signs of anticlockwise loops."""
    tails, heads = loops.values, loops.values[loops.successors()]
    keys, faces = np.unique(np.minimum(tails, heads) * n_points + np.maximum(tails, heads), return_inverse=True)
    face_points = Ragged.from_table(np.stack(np.divmod(keys, n_points), axis=1))
    return face_points, loops.with_values(faces), np.where(tails < heads, 1, -1).astype(np.int8)
