"""VTK's XML format for unstructured grids, with the arrays appended as raw bytes so that all ranks can write them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from hho_mpi.results.storage.shared_file import Layout, Rows, Table

_CELL_TYPES = {3: 5, 4: 10}  # VTK's numbers for the triangle and the tetrahedron, by their corners
_TYPE_NAMES = {"<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "u1": "UInt8"}
_LENGTH_BYTES = 8

_HEAD = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <UnstructuredGrid>
    <Piece NumberOfPoints="{n_points}" NumberOfCells="{n_simplices}">
      <Points>
        <DataArray Name="points" NumberOfComponents="3" {points}/>
      </Points>
      <Cells>
        <DataArray Name="connectivity" {simplices}/>
        <DataArray Name="offsets" {offsets}/>
        <DataArray Name="types" {types}/>
      </Cells>
      <PointData Vectors="velocity" Scalars="pressure">
        <DataArray Name="velocity" NumberOfComponents="3" {velocity}/>
        <DataArray Name="pressure" {pressure}/>
      </PointData>
    </Piece>
  </UnstructuredGrid>
  <AppendedData encoding="raw">
_"""
_TAIL = b"\n  </AppendedData>\n</VTKFile>\n"


def vtu_layout(tables: Mapping[str, Table]) -> Layout:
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
    arrays = {
        name: f'type="{_TYPE_NAMES[table.dtype]}" format="appended" offset="{starts[name]}"'
        for name, table in tables.items()
    }
    head = _HEAD.format(n_points=tables["points"].shape[0], n_simplices=simplices.shape[0], **arrays).encode()
    lengths = [
        (len(head) + starts[name], table.total_bytes.to_bytes(_LENGTH_BYTES, "little"))
        for name, table in tables.items()
    ]
    return Layout(
        len(head) + length + len(_TAIL),
        [(0, head), *lengths, (len(head) + length, _TAIL)],
        {name: (len(head) + starts[name] + _LENGTH_BYTES, table) for name, table in tables.items()},
    )


def with_vtu_rows(rows: Iterable[Rows]) -> Iterator[Rows]:
    """Add the offsets and the types, which the format wants even where all cells are alike."""
    for name, first, values in rows:
        yield name, first, values
        if name == "simplices":
            count, corners = values.shape
            yield "offsets", first, corners * np.arange(first + 1, first + count + 1)
            yield "types", first, np.full(count, _CELL_TYPES[corners], np.uint8)
