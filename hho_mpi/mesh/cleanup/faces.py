"""The mesh while it is repaired: faces, each with the cell behind it and the cell in front."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.curvature import Curvature
from hho_mpi.mesh.cleanup.loops import directions, loop_keys, sort_keys
from hho_mpi.mesh.cleanup.sides import Sides
from hho_mpi.mesh.cleanup.tolerances import Rounding, coincidence
from hho_mpi.mesh.cleanup.wording import cell_at, place
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed

NONE = -1


@dataclass(frozen=True)
class Faces:
    points: Floats
    loops: Ragged
    """Their normals point out of the owner."""
    owners: Ints
    neighbours: Ints
    """NONE where the face is open: a boundary, or an interface that is not yet joined."""
    labels: Ints
    """NONE, or a number that leads to the names that the file gave this face: below NONE, if it is on a seam."""
    thickness: Floats
    """By cell."""
    rounding: Rounding
    curvature: Curvature | None = None

    @classmethod
    def from_sides(cls, sides: Sides, thickness: Floats, rounding: Rounding) -> Faces:
        blank = np.broadcast_to(np.int64(NONE), sides.cells.shape)
        faces = cls(sides.points, sides.loops, sides.cells, blank, blank, thickness, rounding)
        return faces.linked(*_twins(faces))

    def __len__(self) -> int:
        return len(self.loops)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def open(self) -> Ints:
        return np.flatnonzero(self.neighbours == NONE)

    def take(self, rows: Ints, loops: Ragged | None = None) -> Faces:
        """These faces, which may repeat; or pieces of them, if their `loops` are given."""
        return replace(
            self,
            loops=self.loops.take(rows) if loops is None else loops,
            owners=self.owners[rows],
            neighbours=self.neighbours[rows],
            labels=self.labels[rows],
        )

    def linked(self, first: Ints, second: Ints) -> Faces:
        """With each pair of open faces made one. A slit in a single cell closes up and leaves no face."""
        neighbours, labels = self.neighbours.copy(), self.labels.copy()
        neighbours[first], labels[first] = self.owners[second], np.maximum(labels[first], labels[second])
        kept = neighbours != self.owners
        kept[second] = False
        return replace(self, neighbours=neighbours, labels=labels).take(np.flatnonzero(kept))

    def joined(self) -> tuple[Faces, int]:
        """Link the open faces that have the same points, unless the file names both. Also returns how many."""
        first, second = _twins(self)
        free = ~self.are_kept_apart(first, second)
        return self.linked(first[free], second[free]), int(free.sum())

    def are_kept_apart(self, first: Ints, second: Ints) -> Bools:
        """Faces that touch are a wall if the file names both, and not as a seam."""
        return (self.labels[first] > NONE) & (self.labels[second] > NONE)

    def thinner_cell(self, rows: Ints) -> Floats:
        """The lesser thickness of the cells at each face."""
        owners, neighbours = self.owners[rows], self.neighbours[rows]
        return np.minimum(self.thickness[owners], self.thickness[np.where(neighbours == NONE, owners, neighbours)])

    def tolerances(self, rows: Ints) -> Floats:
        """The distance within which points on each face coincide."""
        corners = self.points[self.loops.values[self.loops.offsets[rows]]]
        return coincidence(corners, self.thinner_cell(rows), self.rounding)

    def middle(self, face: int) -> Floats:
        return self.points[self.loops.take(np.array([face])).values].mean(axis=0)

    def net_by_cell(self, values: Floats) -> Floats:
        """Sum over each cell's faces of a quantity that changes sign with the normal."""
        size = len(self.thickness)
        return np.bincount(self.owners, values, size) - np.bincount(self.neighbours + 1, values, size + 1)[1:]

    def name_first(self, cells: Ints) -> str:
        """The first of these cells and its place, for an error."""
        corners = self.loops.take(np.flatnonzero((self.owners == cells[0]) | (self.neighbours == cells[0]))).values
        return cell_at(cells[0], self.points[np.unique(corners)].mean(axis=0), len(cells))


def _twins(faces: Faces) -> tuple[Ints, Ints]:
    """The pairs of faces that have the same points, the earlier one first."""
    keys = loop_keys(faces.loops, mixed(np.arange(len(faces.points))))
    in_order, order = sort_keys(keys)
    repeats = np.flatnonzero(in_order[1:] == in_order[:-1])
    first, second = order[repeats], order[repeats + 1]

    is_shared = faces.neighbours != NONE
    crowded = is_shared[first] | is_shared[second]
    crowded[1:] |= np.diff(repeats) == 1
    rising = directions(faces.loops)
    folded = rising[first] == rising[second]
    if crowded.any() or folded.any():
        _refuse_duplicate_cells(faces, keys)
        _refuse_face(faces, keys, first[crowded if crowded.any() else folded].min())
    return first, second


def _refuse_duplicate_cells(faces: Faces, keys: Array) -> None:
    cell_keys = np.zeros(len(faces.thickness), dtype=np.uint64)
    is_shared: Bools = faces.neighbours != NONE
    np.add.at(cell_keys, faces.owners, mixed(keys))
    np.add.at(cell_keys, faces.neighbours[is_shared], mixed(keys[is_shared]))
    _, first, kind = np.unique(cell_keys, return_index=True, return_inverse=True)
    if len(copies := np.flatnonzero((first[kind] != np.arange(len(kind))) & (cell_keys != 0))):
        raise MeshError(
            f"{faces.name_first(copies)} is a duplicate of cell {first[kind[copies[0]]]}. "
            "Remove the duplicate cells, or save the mesh without ghost cells."
        )


def _refuse_face(faces: Faces, keys: Array, face: int) -> None:
    same = keys == keys[face]
    cells = sorted(cell for cell in [*faces.owners[same], *faces.neighbours[same]] if cell != NONE)
    where = place(faces.middle(face))
    if len(cells) > 2:
        raise MeshError(
            f"the face at {where} belongs to {'three' if len(cells) == 3 else len(cells)} cells "
            f"({', '.join(map(str, cells[:6]))}, counting from 0), but a face can have only two. "
            "Remove the cells that overlap, or fuse the parts before meshing."
        )
    raise MeshError(
        f"the mesh is tangled at {where}: cells {cells[0]} and {cells[1]} (counting from 0) lie on the same side "
        "of the face that they share, so one is inside out or they overlap. "
        "Untangle the mesh there, or remove the parts that are stored twice."
    )
