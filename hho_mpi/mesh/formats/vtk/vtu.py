"""The pieces of a .vtu file, and the files that a .pvtu lists."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import Budget, damaged, read_bytes
from hho_mpi.mesh.formats.vtk import names
from hho_mpi.mesh.formats.vtk.document import Document, whole_number
from hho_mpi.mesh.formats.vtk.grid import (
    POLYHEDRON,
    Grid,
    as_indices,
    as_points,
    faces_from_streams,
    join,
    no_faces,
    rows_from_ends,
)
from hho_mpi.numerics.arrays import Array, Ints, Ragged


def read_grid(data: bytes, path: Path) -> Grid:
    budget = Budget(path.stat().st_size)
    document = Document(data, budget)
    if document.root.get("type") != "PUnstructuredGrid":
        return join(_pieces(document))
    pieces: list[Grid] = []
    for source, file in _listed_files(document, path.parent).items():
        try:
            budget.file_size += file.stat().st_size
            pieces += _pieces(Document(read_bytes(file), budget))
        except MeshError as error:
            raise MeshError(f"in its piece {source!r}: {error}") from None
    return join(pieces)


def _listed_files(document: Document, folder: Path) -> dict[str, Path]:
    files, seen = {}, set()
    for piece in document.root.iterfind("PUnstructuredGrid/Piece"):
        source = piece.get("Source", "")
        file = folder / source.replace("\\", "/")
        try:
            found = file.is_file()
        except OSError:
            found = False
        if not found:
            raise MeshError(f"its piece {source!r} is missing. Copy the .vtu pieces along with the .pvtu file.")
        if file.resolve() in seen:
            raise damaged(f"the piece {source!r} is listed twice")
        seen.add(file.resolve())
        files[source] = file
    return files


def _pieces(document: Document) -> list[Grid]:
    kind = document.root.get("type")
    if kind != "UnstructuredGrid":
        raise MeshError(
            f"the file holds a VTK data set of type {kind!r}, not an unstructured grid. "
            "In ParaView, apply Append Datasets and save the result as .vtu."
        )
    grids = [
        _piece(document, piece)
        for piece in document.root.iterfind("UnstructuredGrid/Piece")
        if whole_number(piece, "NumberOfCells")
    ]
    if grids:
        arrays = _arrays(document.root, "UnstructuredGrid/FieldData")
        grids[0].field_data = {name: document.values(arrays[name]) for name in filter(names.is_named_group, arrays)}
    return grids


def _arrays(parent: Element, section: str) -> dict[str, Element]:
    return {array.get("Name", ""): array for array in parent.iterfind(f"{section}/*") if array.tag.endswith("Array")}


def _piece(document: Document, piece: Element) -> Grid:
    n_points, n_cells = whole_number(piece, "NumberOfPoints"), whole_number(piece, "NumberOfCells")
    stored = piece.find("Points/DataArray")
    if stored is None:
        raise damaged("a piece has no points")
    width = whole_number(stored, "NumberOfComponents", 3)
    if width not in (2, 3) or stored.get("type") == "String":
        raise damaged("the points do not have two or three coordinates each")
    coordinates = document.values(stored, n_points * width).reshape(n_points, width)
    points, precision = as_points(coordinates, document.is_text(stored), stored.get("type") == "Float32")
    points = np.pad(points, [(0, 0), (0, 3 - width)])

    cells = _Cells(document, piece)
    types = cells.indices("types", n_cells)
    cell_points = cells.rows("offsets", "connectivity", n_cells)
    return Grid(points, precision, types, cell_points, *cells.faces(types), _cell_data(document, piece, n_cells))


def _cell_data(document: Document, piece: Element, n_cells: int) -> dict[str, Array]:
    return {
        name: document.values(array, n_cells)
        for name, array in _arrays(piece, "CellData").items()
        if names.may_name_cells(name) and whole_number(array, "NumberOfComponents", 1) == 1
    }


class _Cells:
    """The arrays of a `Cells` element."""

    def __init__(self, document: Document, piece: Element) -> None:
        self._document = document
        self._arrays = {name.lower(): array for name, array in _arrays(piece, "Cells").items()}

    def indices(self, name: str, count: int | None = None) -> Ints:
        if name not in self._arrays:
            raise damaged(f"the cells have no array {name!r}")
        return as_indices(self._document.values(self._arrays[name], count), f"the array {name!r}")

    def rows(self, offsets: str, values: str, count: int | None = None) -> Ragged:
        ends = self.indices(offsets, count)
        return rows_from_ends(ends, self.indices(values, int(ends.max(initial=0))), repr(values))

    def faces(self, types: Ints) -> tuple[Ragged, Ragged]:
        is_polyhedron = types == POLYHEDRON
        if not is_polyhedron.any():
            return no_faces(len(types))
        if "face_connectivity" in self._arrays:  # the layout since VTK 9.4
            face_points = self.rows("face_offsets", "face_connectivity")
            return face_points, self.rows("polyhedron_offsets", "polyhedron_to_faces", len(types))
        ends = self.indices("faceoffsets", len(types))[is_polyhedron]
        return faces_from_streams(rows_from_ends(ends, self.indices("faces"), "'faces'"), is_polyhedron)
