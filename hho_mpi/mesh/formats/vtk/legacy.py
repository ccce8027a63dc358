"""The sections of a legacy .vtk file, of any version, as text or binary."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.records import unfinished_line_note
from hho_mpi.mesh.formats.source import damaged, excerpt, reals
from hho_mpi.mesh.formats.vtk import grid, names
from hho_mpi.mesh.formats.vtk.grid import Grid
from hho_mpi.mesh.formats.vtk.legacy_cursor import Cursor
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged
from hho_mpi.runtime.text import decode

MAX_LATTICE_POINTS = 10_000_000
"""For structured data sets that do not list their points."""

_STRUCTURED = (b"STRUCTURED_GRID", b"RECTILINEAR_GRID", b"STRUCTURED_POINTS")
_POLY_DATA = {
    b"VERTICES": grid.POLY_VERTEX,
    b"LINES": grid.POLY_LINE,
    b"POLYGONS": grid.POLYGON,
    b"TRIANGLE_STRIPS": grid.TRIANGLE_STRIP,
}
_AXES = (b"X_COORDINATES", b"Y_COORDINATES", b"Z_COORDINATES")
_COMPONENTS = {
    **{b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9, b"TENSORS6": 6},
    **{b"GLOBAL_IDS": 1, b"PEDIGREE_IDS": 1, b"EDGE_FLAGS": 1},
}


def is_legacy(data: bytes) -> bool:
    return data[:256].lstrip().lower().startswith((b"# vtk", b"#vtk"))


def read_grid(data: bytes) -> Grid:
    cursor = Cursor(data)
    cursor.word()
    kind = cursor.word().upper()
    if kind not in (b"UNSTRUCTURED_GRID", b"POLYDATA", *_STRUCTURED):
        raise MeshError(f"data sets of type {excerpt(kind)} are not supported. Save the mesh as .vtu.")
    sections = _Sections(cursor)
    while cursor.peek():
        sections.read_next()

    if kind in _STRUCTURED:
        points, types, cells = _lattice(sections, kind)
    else:
        points = sections.need(b"POINTS")
        types, cells = _poly_data(sections) if kind == b"POLYDATA" else _unstructured(sections)
    faces = grid.no_faces(len(types))
    is_polyhedron = types == grid.POLYHEDRON
    if is_polyhedron.any():  # in place of its points, a polyhedron lists its faces
        faces = grid.faces_from_streams(cells.take(np.flatnonzero(is_polyhedron)), is_polyhedron)
        cells = Ragged.from_counts(cells.counts * ~is_polyhedron, cells.values[~is_polyhedron[cells.rows]])
    notes = [unfinished_line_note("The file")] if cursor.may_be_cut else []
    return Grid(points, sections.precision, types, cells, *faces, sections.cell_data, sections.field_data, notes)


@dataclass
class _Sections:
    cursor: Cursor
    arrays: dict[bytes, Array] = field(default_factory=dict)
    cell_lists: dict[bytes, Ragged] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    field_data: dict[str, Array] = field(default_factory=dict)
    precision: float = float(np.finfo(np.float64).eps)
    scope: bytes = b"DATASET"
    """What the attribute arrays that follow belong to."""
    n_tuples: int = 0

    def need(self, keyword: bytes) -> Array:
        if keyword not in self.arrays:
            raise damaged(f"it has no section {keyword.decode()}")
        return self.arrays[keyword]

    def read_next(self) -> None:
        cursor = self.cursor
        keyword = cursor.word().upper()
        if keyword == b"POINTS":
            self.arrays[keyword] = self._coordinates(cursor.count(), 3).reshape(-1, 3)
        elif keyword in _AXES:
            self.arrays[keyword] = self._coordinates(cursor.count(), 1)
        elif keyword == b"CELLS" or keyword in _POLY_DATA:
            self.cell_lists[keyword] = self._cell_list(keyword.decode())
        elif keyword == b"CELL_TYPES":
            self.arrays[keyword] = self._indices(cursor.count(), b"int")
        elif keyword == b"DIMENSIONS":
            self.arrays[keyword] = np.array([cursor.count() for _ in range(3)])
        elif keyword in (b"ORIGIN", b"SPACING", b"ASPECT_RATIO"):
            vector = reals(b" ".join(cursor.word() for _ in range(3)))
            self.arrays[keyword.replace(b"ASPECT_RATIO", b"SPACING")] = vector
        elif keyword in (b"CELL_DATA", b"POINT_DATA"):
            self.scope, self.n_tuples = keyword, cursor.count()
        elif keyword == b"FIELD":
            cursor.word()
            for _ in range(cursor.count()):
                if (name := cursor.word()) != b"NULL_ARRAY":
                    self._named_array(name, cursor.count(), cursor.count(), cursor.word())
        else:
            self._attribute(keyword)

    def _coordinates(self, count: int, components: int) -> Floats:
        kind = self.cursor.word().lower()
        values = self.cursor.values(count, components, kind)
        if values.dtype == object:
            raise damaged("its coordinates are strings")
        values, precision = grid.as_points(values, self.cursor.is_text, kind in (b"float", b"vtktypefloat32"))
        self.precision = max(self.precision, precision)
        return values

    def _indices(self, count: int, kind: bytes) -> Ints:
        return grid.as_indices(self.cursor.values(count, 1, kind), "a list of cells")

    def _cell_list(self, section: str) -> Ragged:
        cursor = self.cursor
        count, size = cursor.count(), cursor.count()
        if cursor.peek() != b"OFFSETS":  # before version 5
            cells = grid.rows_from_stream(self._indices(size, b"int"), section)
            if len(cells) != count:
                raise damaged(f"{section} announces {count} cells, but has {len(cells)}")
            return cells
        cursor.word()
        offsets = self._indices(count, cursor.word())
        if cursor.word().upper() != b"CONNECTIVITY" or offsets[:1].any():
            raise damaged(f"the OFFSETS of {section} do not start at 0 and lead to CONNECTIVITY")
        return grid.rows_from_ends(offsets[1:], self._indices(size, cursor.word()), section)

    def _attribute(self, keyword: bytes) -> None:
        cursor = self.cursor
        colour = b"float" if cursor.is_text else b"unsigned_char"
        if keyword == b"SCALARS":
            name, kind = cursor.word(), cursor.word()
            components = 1 if cursor.peek() == b"LOOKUP_TABLE" else cursor.count()
            if cursor.word().upper() != b"LOOKUP_TABLE":
                raise damaged(f"SCALARS {excerpt(name)} has no line LOOKUP_TABLE")
            cursor.word()
            self._named_array(name, components, self.n_tuples, kind)
        elif keyword in _COMPONENTS:
            cursor.word()
            cursor.skip(self.n_tuples, _COMPONENTS[keyword], cursor.word())
        elif keyword in (b"TEXTURE_COORDINATES", b"COLOR_SCALARS"):
            cursor.word()
            cursor.skip(self.n_tuples, cursor.count(), colour if keyword == b"COLOR_SCALARS" else cursor.word())
        elif keyword == b"LOOKUP_TABLE":
            cursor.word()
            cursor.skip(cursor.count(), 4, colour)
        else:
            raise damaged(f"found {excerpt(keyword)} where a section should start")

    def _named_array(self, stored_name: bytes, components: int, tuples: int, kind: bytes) -> None:
        name = decode(unquote_to_bytes(stored_name))
        if self.scope == b"CELL_DATA" and components == 1 and names.may_name_cells(name):
            self.cell_data[name] = self.cursor.values(tuples, 1, kind)
        elif self.scope == b"DATASET" and names.is_named_group(name):
            self.field_data[name] = self.cursor.values(tuples, components, kind)
        else:
            self.cursor.skip(tuples, components, kind)


def _unstructured(sections: _Sections) -> tuple[Ints, Ragged]:
    types, cells = sections.need(b"CELL_TYPES"), sections.cell_lists.get(b"CELLS", Ragged.from_lists([]))
    if len(types) != len(cells):
        raise damaged(f"it has {len(cells)} CELLS and {len(types)} CELL_TYPES")
    # A type of two digits without its last one reads as a vertex or a line, and would leave a hole.
    ends_in_types = sections.cursor.may_be_cut and not sections.cell_data and len(types)
    if ends_in_types and types[-1] <= grid.POLY_LINE and cells.counts[-1] > 2:
        raise damaged("it ends within the type of its last cell")
    return types, cells


def _poly_data(sections: _Sections) -> tuple[Ints, Ragged]:
    lists = [sections.cell_lists.get(keyword, Ragged.from_lists([])) for keyword in _POLY_DATA]
    return np.repeat(list(_POLY_DATA.values()), [len(cells) for cells in lists]), Ragged.concatenate(lists)


def _lattice(sections: _Sections, kind: bytes) -> tuple[Floats, Ints, Ragged]:
    """The points, cell types and cells of a structured data set, in which x runs fastest."""
    sizes = sections.need(b"DIMENSIONS").tolist()
    shape = [size for size in reversed(sizes) if size != 1]
    if len(shape) < 2 or 0 in shape:
        raise MeshError(f"its DIMENSIONS, {sizes}, give no 2D or 3D cells. Save a surface or a volume.")
    points = sections.need(b"POINTS") if kind == b"STRUCTURED_GRID" else _lattice_points(sections, kind, sizes)
    if len(points) != math.prod(sizes):
        raise damaged(f"its DIMENSIONS, {sizes}, do not fit its {len(points)} points")
    firsts = np.arange(len(points)).reshape(shape)[(slice(-1),) * len(shape)].reshape(-1, 1)
    square = np.array([0, 1, shape[-1] + 1, shape[-1]])
    corners = square if len(shape) == 2 else np.concatenate([square, square + shape[1] * shape[2]])
    types = np.full(len(firsts), grid.QUAD if len(shape) == 2 else grid.HEXAHEDRON)
    return points, types, Ragged.from_table(firsts + corners)


def _lattice_points(sections: _Sections, kind: bytes, sizes: list[int]) -> Floats:
    if math.prod(sizes) > MAX_LATTICE_POINTS:
        raise MeshError(f"its DIMENSIONS, {sizes}, give more than {MAX_LATTICE_POINTS} points. Save it as .vtu.")
    if kind == b"RECTILINEAR_GRID":
        axes = [sections.need(keyword) for keyword in _AXES]
        if [len(axis) for axis in axes] != sizes:
            raise damaged(f"its DIMENSIONS, {sizes}, do not fit its coordinates")
    else:
        origin, spacing = sections.need(b"ORIGIN"), sections.need(b"SPACING")
        axes = [origin[i] + spacing[i] * np.arange(sizes[i]) for i in range(3)]
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
