"""VTK's XML format for unstructured grids, with the arrays appended as raw bytes so that all ranks can write them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from xml.sax.saxutils import quoteattr

import numpy as np

from hho_mpi.results.storage.shared_file import Layout, Rows, Table
from hho_mpi.runtime.text import printable

_CELL_TYPES = {2: 3, 3: 5, 4: 10}  # VTK's numbers for the segment, the triangle and the tetrahedron, by their corners
_TYPE_NAMES = {"<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "u1": "UInt8"}
_LENGTH_BYTES = 8
_GRID = ("points", "simplices", "offsets", "types")

_HEAD = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <UnstructuredGrid>{constants}
    <Piece NumberOfPoints="{n_points}" NumberOfCells="{n_simplices}">
      <Points>{points}
      </Points>
      <Cells>{simplices}{offsets}{types}
      </Cells>
      <PointData Vectors="{vectors}" Scalars="pressure">{point_fields}
      </PointData>
      <CellData>{cell_fields}
      </CellData>
    </Piece>
  </UnstructuredGrid>
  <AppendedData encoding="raw">
_"""
_TAIL = b"\n  </AppendedData>\n</VTKFile>\n"


def vtu_layout(
    tables: Mapping[str, Table], prefix: str = "", by_cell: Collection[str] = (), numbered: Iterable[str] = ()
) -> Layout:
    """All tables but the points and the simplices are fields. Their rows come under names that start with `prefix`.

    Each of the names in `numbered` is stored with its number, as data of the whole grid.
    """
    simplices = tables["simplices"]
    tables = {
        **tables,
        "offsets": Table(simplices.dtype, simplices.shape[:1]),
        "types": Table("u1", simplices.shape[:1]),
    }
    starts, length = {}, 0
    for name, table in tables.items():
        starts[name] = length
        length += _LENGTH_BYTES + table.total_bytes
    arrays = {name: _array(name, table, starts[name]) for name, table in tables.items()}
    by_point = [name for name in tables if name not in (*_GRID, *by_cell)]
    head = _HEAD.format(
        constants=_constants(numbered),
        n_points=tables["points"].shape[0],
        n_simplices=simplices.shape[0],
        vectors=next(name for name in by_point if tables[name].shape[1:]),
        point_fields="".join(arrays[name] for name in by_point),
        cell_fields="".join(arrays[name] for name in by_cell),
        **{name: arrays[name] for name in _GRID},
    ).encode()
    lengths = [
        (len(head) + starts[name], table.total_bytes.to_bytes(_LENGTH_BYTES, "little"))
        for name, table in tables.items()
    ]
    return Layout(
        len(head) + length + len(_TAIL),
        [(0, head), *lengths, (len(head) + length, _TAIL)],
        {prefix + name: (len(head) + starts[name] + _LENGTH_BYTES, table) for name, table in tables.items()},
    )


def with_vtu_rows(rows: Iterable[Rows], prefix: str = "") -> Iterator[Rows]:
    """Add the offsets and the types, which the format wants even where all cells are alike."""
    for name, first, values in rows:
        yield prefix + name, first, values
        if name == "simplices":
            count, corners = values.shape
            yield prefix + "offsets", first, corners * np.arange(first + 1, first + count + 1)
            yield prefix + "types", first, np.full(count, _CELL_TYPES[corners], np.uint8)


def _array(name: str, table: Table, offset: int) -> str:
    shape = f' NumberOfComponents="{table.shape[1]}"' if table.shape[1:] and name != "simplices" else ""
    label, kind = "connectivity" if name == "simplices" else name, _TYPE_NAMES[table.dtype]
    return f'\n        <DataArray Name={quoteattr(label)}{shape} type="{kind}" format="appended" offset="{offset}"/>'


def _constants(names: Iterable[str]) -> str:
    arrays = "".join(
        f'\n      <DataArray Name={quoteattr(printable(name))} type="Int32" NumberOfTuples="1" format="ascii">'
        f"{number}</DataArray>"
        for number, name in enumerate(names)
    )
    return arrays and f"\n    <FieldData>{arrays}\n    </FieldData>"
