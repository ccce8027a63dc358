"""From a file's elements of all dimensions to the cells and named faces of a RawMesh."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from hho_mpi.mesh.formats.layouts import fitted_middles
from hho_mpi.mesh.formats.records import CURVATURE_NOTE, members_by_label, no_cells
from hho_mpi.mesh.raw import SIDES, CellBlock, Elements, HighOrder, Polygons, Polyhedra, RawMesh, Shape
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged

CORNERS = {
    "point": 1,
    "line": 2,
    "triangle": 3,
    "quadrilateral": 4,
    "tetrahedron": 4,
    "pyramid": 5,
    "prism": 6,
    "hexahedron": 8,
}
DIMENSIONS = {**dict.fromkeys(CORNERS, 3), "point": 0, "line": 1, "triangle": 2, "quadrilateral": 2, "polygon": 2}
DIMENSIONS["polyhedron"] = 3


@dataclass
class Piece:
    """Elements of one shape and one number of corners, with the rows that belong to each named group."""

    shape: str
    corners: Ints
    groups: dict[str, Ints] = field(default_factory=dict)
    curved: bool = False
    """It has high-order nodes that were not read."""
    high_order: HighOrder | None = None
    polyhedra: Polyhedra | None = None

    @classmethod
    def of_polyhedra(cls, polyhedra: Polyhedra) -> "Piece":
        return cls("polyhedron", np.zeros((len(polyhedra), 0), dtype=np.int64), polyhedra=polyhedra)

    @classmethod
    def of_nodes(cls, shape: str, nodes: Ints, weights: Floats) -> "Piece":
        """From rows that start with the corners. `weights` place the other nodes, as in `HighOrder`."""
        high_order = HighOrder(cast(Shape, shape), nodes, weights) if len(weights) else None
        return cls(shape, nodes[:, : CORNERS[shape]], high_order=high_order)

    @classmethod
    def of_unsorted_nodes(cls, shape: str, nodes: Ints, points: Floats) -> "Piece":
        """Likewise, where the format leaves the order of the other nodes in doubt. Only those of order 2 are used."""
        corners = nodes[:, : CORNERS.get(shape)]
        is_curved = nodes.shape[1] > corners.shape[1]
        weights = fitted_middles(shape, points, nodes) if is_curved and shape in SIDES else None
        return cls(shape, corners, curved=is_curved) if weights is None else cls.of_nodes(shape, nodes, weights)

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.shape]

    def sides(self, rows: Ints, sides: Ints, by_shape: dict[str, list[list[int]]]) -> Ragged | None:
        """A side of each of these cells, counted from 0 in a format's order for solids. None if one does not exist."""
        count, cells = self.corners.shape[1], self.polyhedra
        table = by_shape.get(self.shape) or [[corner, (corner + 1) % count] for corner in range(count)]
        if ((sides < 0) | (sides >= (cells.cell_faces.counts[rows] if cells else len(table)))).any():
            return None
        if cells:
            return cells.face_points.take(cells.cell_faces.values[cells.cell_faces.offsets[rows] + sides])
        corners = Ragged.from_lists(table).take(sides)
        return corners.with_values(self.corners[rows[corners.rows], corners.values])


def numbered_groups(labels: Array) -> dict[str, Ints]:
    """Groups named by their number, with 0 standing for none."""
    return {str(label): rows for label, rows in members_by_label(labels).items() if label != 0}


def without_repeats(piece: Piece) -> Piece:
    """Make one element, in all their groups, of those that have the same corners."""
    keys = np.sort(piece.corners, axis=1)
    order = np.lexsort(keys.T)
    keys = keys[order]
    new = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))
    kept = np.zeros(len(order), dtype=bool)
    kept[order[new]] = True
    row_of = np.empty_like(order)
    row_of[order] = (np.cumsum(kept) - 1)[order[new]][np.cumsum(new) - 1]
    groups = {name: np.unique(row_of[rows]) for name, rows in piece.groups.items()}
    return Piece(piece.shape, piece.corners[kept], groups, piece.curved, piece.high_order)


def merged(pieces: list[Piece]) -> list[Piece]:
    """One piece for each shape, in order of first appearance. Pieces of polyhedra follow as they are."""
    alike = defaultdict(list)
    for piece in pieces:
        if piece.corners.size:
            alike[piece.shape, piece.corners.shape[1]].append(piece)
    return [
        Piece(shape, _join([part.corners for part in parts]), _joint_groups(parts), any(part.curved for part in parts))
        for (shape, _), parts in alike.items()
    ] + [piece for piece in pieces if piece.polyhedra]


def assemble(points: Floats, pieces: list[Piece], precision: float) -> RawMesh:
    dimension = max((piece.dimension for piece in pieces if len(piece.corners)), default=0)
    if dimension < 2:
        raise no_cells()
    high_order = [piece.high_order for piece in pieces if piece.high_order and piece.dimension == dimension]
    pieces = merged(pieces)
    cells = [piece for piece in pieces if piece.dimension == dimension]
    faces = defaultdict(list)
    for piece in pieces:
        if piece.dimension == dimension - 1:
            for name, rows in piece.groups.items():
                faces[name].append(Ragged.from_table(piece.corners[rows]))
    raw = RawMesh(
        np.ascontiguousarray(points, dtype=np.float64),
        [_block(piece) for piece in cells],
        {name: Ragged.concatenate(parts) for name, parts in faces.items()},
        _joint_groups(cells),
        precision,
        high_order=high_order,
    )
    if any(piece.curved for piece in cells):
        raw.notes.append(CURVATURE_NOTE)
    lower = {name for piece in pieces if piece.dimension < dimension - 1 for name in piece.groups}
    if lower := lower - set(faces) - set(raw.cell_groups):
        raw.notes.append(f"Groups that hold neither cells nor faces were left out: {listing(sorted(lower))}.")
    return raw


def listing(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _block(piece: Piece) -> CellBlock:
    if piece.polyhedra:
        return piece.polyhedra
    if piece.shape == "polygon":
        return Polygons(Ragged.from_table(piece.corners))
    return Elements(cast(Shape, piece.shape), piece.corners)


def _join(parts: list[Ints]) -> Ints:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _joint_groups(pieces: list[Piece]) -> dict[str, Ints]:
    groups = defaultdict(list)
    first = 0
    for piece in pieces:
        for name, rows in piece.groups.items():
            groups[name].append(first + rows)
        first += len(piece.corners)
    return {name: _join(parts) for name, parts in groups.items()}
