"""A mesh as a file states it: what every reader returns, and what the clean-up takes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, Ragged

Shape = Literal["triangle", "quadrilateral", "tetrahedron", "pyramid", "prism", "hexahedron"]

# All sides of a shape run the same way around it.
SIDES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "prism": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}


@dataclass(frozen=True)
class Elements:
    """Cells of one standard shape: a row of corners each, in Gmsh's order or its mirror image."""

    shape: Shape
    corners: Ints

    def __len__(self) -> int:
        return len(self.corners)


@dataclass(frozen=True)
class Polygons:
    """2D cells, each a loop of points that runs either way."""

    loops: Ragged

    def __len__(self) -> int:
        return len(self.loops)


@dataclass(frozen=True)
class Polyhedra:
    """3D cells by their faces. A face is a loop that runs either way, and may be listed once or by each cell."""

    face_points: Ragged
    cell_faces: Ragged
    signs: Ints | None = None
    """Like `cell_faces.values`: −1 where the file says that a face points into the cell. If true, it saves work."""

    def __len__(self) -> int:
        return len(self.cell_faces)


CellBlock = Elements | Polygons | Polyhedra


@dataclass(frozen=True)
class HighOrder:
    """Elements with more nodes than corners. They bend whichever faces and edges of the cells have their corners."""

    shape: Shape | Literal["line"]
    nodes: Ints
    """A row for each element: its corners, as in `Elements`, and then the others. −1 for one that is left out."""
    weights: Floats
    """(others, corners): where each lies on a straight element. Nodes inside a cell may be left off the end."""


@dataclass
class RawMesh:
    """Indices start at 0, and cells are numbered through the blocks in order. Nothing has been checked."""

    points: Floats
    """Two or three columns of float64, whatever the dimension of the cells."""
    blocks: list[CellBlock]
    """Only cells of the file's highest dimension."""
    face_groups: dict[str, Ragged] = field(default_factory=dict)
    """Named faces (edges in 2D), each by its corner points. Groups may overlap, and may hold interior faces."""
    cell_groups: dict[str, Ints] = field(default_factory=dict)
    precision: float = float(np.finfo(np.float64).eps)
    """Relative rounding of the coordinates as they were stored."""
    notes: list[str] = field(default_factory=list)
    """What the reader dropped or assumed, a sentence each."""
    high_order: list[HighOrder] = field(default_factory=list)
    seam_groups: set[str] = field(default_factory=set)
    """The face groups that are meant to be joined to what they touch. Others stay apart, if both sides are named."""
    solid_groups: set[str] = field(default_factory=set)
    """The cell groups that the file itself marks as solid."""
