"""Writing a mesh as a .vtu file that keeps its names."""

from __future__ import annotations

import base64
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from hho_mpi.errors import OutputError
from hho_mpi.mesh.formats.vtk import names
from hho_mpi.mesh.formats.vtk.from_mesh import to_grid
from hho_mpi.mesh.formats.vtk.grid import POLYHEDRON, Grid
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Array, Ints, Ragged

_BLOCK_SIZE = 1 << 20
_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt"}


def write_mesh(mesh: Mesh, path: str | Path) -> None:
    """The file appears under its name only when it is whole."""
    path = Path(path)
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(_lines(to_grid(mesh)))
        partial.replace(path)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}. Choose another place, or make room.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _lines(grid: Grid) -> Iterator[str]:
    yield '<?xml version="1.0"?>\n'
    yield (
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64"'
        ' compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n<FieldData>\n'
    )
    for name, labels in grid.field_data.items():
        yield _data_array(name, labels, "<i4")
    yield f'</FieldData>\n<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(grid.types)}">\n<Points>\n'
    yield _data_array("Points", grid.points, "<f8")
    yield "</Points>\n<Cells>\n"
    yield _data_array("connectivity", grid.cell_points.values, "<i8")
    yield _data_array("offsets", grid.cell_points.offsets[1:], "<i8")
    yield _data_array("types", grid.types, "u1")
    if len(grid.face_points):
        stream, ends = _face_stream(grid)
        yield _data_array("faces", stream, "<i8")
        yield _data_array("faceoffsets", np.where(grid.types == POLYHEDRON, ends, -1), "<i8")
    yield f'</Cells>\n<CellData Scalars="{names.LABELS}">\n'
    for name, values in grid.cell_data.items():
        yield _data_array(name, values, "<i4")
    yield "</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _face_stream(grid: Grid) -> tuple[Ints, Ints]:
    """The older layout of polyhedra, which every version of VTK reads."""
    faces = _with_counts(grid.face_points.take(grid.cell_faces.values))
    cells = Ragged(faces.offsets[grid.cell_faces.offsets], faces.values)
    filled = cells.counts > 0
    stream = np.insert(cells.values, cells.offsets[:-1][filled], grid.cell_faces.counts[filled])
    return stream, cells.offsets[1:] + np.cumsum(filled)


def _with_counts(rows: Ragged) -> Ragged:
    return Ragged.from_counts(rows.counts + 1, np.insert(rows.values, rows.offsets[:-1], rows.counts))


def _data_array(name: str, values: Array, dtype: str) -> str:
    values = np.ascontiguousarray(values, dtype=dtype)
    data = values.reshape(-1).view(np.uint8).data
    blocks = [zlib.compress(data[start : start + _BLOCK_SIZE], 1) for start in range(0, len(data), _BLOCK_SIZE)]
    header = np.array([len(blocks), _BLOCK_SIZE, len(data) % _BLOCK_SIZE, *map(len, blocks)], dtype="<u8")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    return (
        f'<DataArray type="{_TYPE_NAMES[values.dtype.kind]}{8 * values.itemsize}" Name={quoteattr(name)}'
        f'{components} NumberOfTuples="{len(values)}" format="binary">\n{text}\n</DataArray>\n'
    )
