"""An unstructured grid in VTK's own terms, between a file and a `RawMesh`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hho_mpi.mesh.formats.records import no_cells, record_starts
from hho_mpi.mesh.formats.source import damaged, text_precision
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, offsets_of

POLY_VERTEX, LINE, POLY_LINE, TRIANGLE, TRIANGLE_STRIP, POLYGON, QUAD = 2, 3, 4, 5, 6, 7, 9
TETRA, HEXAHEDRON, POLYHEDRON = 10, 12, 42


@dataclass
class Grid:
    points: Floats
    precision: float
    types: Ints
    cell_points: Ragged
    face_points: Ragged
    cell_faces: Ragged
    """A row for every cell, of use for the polyhedra alone."""
    cell_data: dict[str, Array] = field(default_factory=dict)
    """Only arrays that may name cells: a number or a byte string for each."""
    field_data: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        n_cells = len(self.types)
        if len(self.cell_points) != n_cells or len(self.cell_faces) != n_cells:
            raise damaged(f"there are {n_cells} cell types, but another number of cells")
        for name, values in self.cell_data.items():
            if len(values) != n_cells:
                raise damaged(f"the array {name!r} has {len(values)} values for {n_cells} cells")
        _check_range(self.cell_points.values, len(self.points), "a cell refers to point")
        _check_range(self.face_points.values, len(self.points), "a face refers to point")
        _check_range(self.cell_faces.values, len(self.face_points), "a polyhedron refers to face")


def _check_range(indices: Ints, size: int, what: str) -> None:
    outside = (indices < 0) | (indices >= size)
    if outside.any():
        raise damaged(f"{what} {indices[outside.argmax()]}, but there are {size}, numbered from 0")


def as_points(coordinates: Array, is_text: bool, is_single: bool) -> tuple[Floats, float]:
    """In float64, with the precision that they were stored in."""
    dtype = np.float32 if is_single else np.float64
    with np.errstate(over="ignore", invalid="ignore"):
        points = coordinates.astype(dtype).astype(np.float64, copy=False)  # text too is rounded to its type, as in VTK
    if not np.isfinite(points).all():
        raise damaged("a coordinate is not a finite number")
    precision = float(np.finfo(dtype).eps)
    return points, max(precision, text_precision(coordinates.astype(np.float64))) if is_text else precision


def as_indices(values: Array, name: str) -> Ints:
    whole = values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and (np.abs(values) < 2.0**53).all() and (values == np.rint(values)).all()
    )
    if not whole:
        raise damaged(f"{name} does not hold whole numbers")
    return values.astype(np.int64, copy=False)


def no_faces(n_cells: int) -> tuple[Ragged, Ragged]:
    """`face_points` and `cell_faces` of a grid without polyhedra."""
    return Ragged.from_lists([]), Ragged(np.zeros(n_cells + 1, dtype=np.int64), np.zeros(0, dtype=np.int64))


def rows_from_ends(ends: Ints, values: Ints, name: str) -> Ragged:
    offsets = np.concatenate([[0], ends]).astype(np.int64)
    if (offsets[1:] < offsets[:-1]).any() or offsets[-1] != len(values):
        raise damaged(f"the offsets of {name} do not rise to its length, {len(values)}")
    return Ragged(offsets, values)


def rows_from_stream(stream: Ints, name: str) -> Ragged:
    """From a length and that many values, then the next length, and so on."""
    heads = record_starts(len(stream), lambda at: np.clip(stream[at], -1, len(stream)) + 1, f"in {name}, entry")
    return Ragged.from_counts(stream[heads], np.delete(stream, heads))


def faces_from_streams(streams: Ragged, is_polyhedron: Bools) -> tuple[Ragged, Ragged]:
    """From a row for each polyhedron: its number of faces, then each face's length and points."""
    if (streams.counts == 0).any():
        raise damaged("a polyhedron has no faces")
    heads = streams.offsets[:-1]
    face_counts = streams.values[heads]
    faces = rows_from_stream(np.delete(streams.values, heads), "the faces of the polyhedra")
    face_ends = offsets_of(faces.counts + 1)
    cell_ends = offsets_of(streams.counts - 1)
    first_faces = np.searchsorted(face_ends, cell_ends)
    if (face_ends[first_faces] != cell_ends).any() or (np.diff(first_faces) != face_counts).any():
        raise damaged("a polyhedron does not have the number of faces that it states")
    counts = np.zeros(len(is_polyhedron), dtype=np.int64)
    counts[is_polyhedron] = face_counts
    return faces, Ragged.from_counts(counts, np.arange(len(faces)))


def join(pieces: Sequence[Grid]) -> Grid:
    """Points on the seams stay doubled."""
    if not pieces:
        raise no_cells()
    if len(pieces) == 1:
        return pieces[0]
    first_points = offsets_of(np.array([len(piece.points) for piece in pieces]))
    first_faces = offsets_of(np.array([len(piece.face_points) for piece in pieces]))
    names = dict.fromkeys(name for piece in pieces for name in piece.cell_data)
    shared = [name for name in names if _is_in_all(name, pieces)]
    notes = [note for piece in pieces for note in piece.notes]
    notes += [f"The cell array {name!r} was dropped: some pieces lack it." for name in names if name not in shared]
    return Grid(
        np.concatenate([piece.points for piece in pieces]),
        max(piece.precision for piece in pieces),
        np.concatenate([piece.types for piece in pieces]),
        _shifted([piece.cell_points for piece in pieces], first_points),
        _shifted([piece.face_points for piece in pieces], first_points),
        _shifted([piece.cell_faces for piece in pieces], first_faces),
        {name: np.concatenate([piece.cell_data[name] for piece in pieces]) for name in shared},
        {name: values for piece in pieces for name, values in piece.field_data.items()},
        list(dict.fromkeys(notes)),
    )


def _is_in_all(array: str, pieces: Sequence[Grid]) -> bool:
    """As numbers throughout, or as strings throughout."""
    found = [piece.cell_data[array].dtype == object for piece in pieces if array in piece.cell_data]
    return len(found) == len(pieces) and len(set(found)) == 1


def _shifted(parts: Sequence[Ragged], shifts: Ints) -> Ragged:
    return Ragged.concatenate([part.with_values(part.values + shift) for part, shift in zip(parts, shifts)])
