"""The polygon meshes of the FVCA benchmarks."""

import re
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.records import check_indices, check_listed, no_cells, record_starts, unfinished_line_note
from hho_mpi.mesh.formats.source import damaged, integers, read_text, reals, text_precision
from hho_mpi.mesh.raw import Polygons, RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, ranges


def read(path: Path) -> RawMesh:
    text = read_text(path, comment=b"#").lower()
    vertices = re.match(rb"\s*vertices\s+(\S+)", text)
    if vertices is None:
        raise MeshError("it does not start with 'Vertices' and their number. Check that it is an FVCA typ2 mesh.")
    cells = re.compile(rb"c(?:ells|ontrol\s+volumes)\s+(\S+)").search(text, vertices.end())
    if cells is None:
        raise damaged("no 'cells' section follows the vertices")
    centers = re.compile(rb"cent(?:er|re)s").search(text, cells.end())

    points = _points(int(integers(vertices[1])[0]), reals(text[vertices.end() : cells.start()]))
    loops = _loops(int(integers(cells[1])[0]), integers(text[cells.end() : centers.start() if centers else None]))
    loops = loops.with_values(check_indices(loops.values, len(points), first=1))
    raw = RawMesh(points, [Polygons(loops)], precision=text_precision(points))
    if centers is None and text[-1:].isdigit() and 10 * (loops.values[-1] + 1) <= len(points):
        raw.notes.append(unfinished_line_note(path.name))
    return raw


def _points(count: int, coordinates: Floats) -> Floats:
    if len(coordinates) != 2 * count:
        raise damaged(f"it announces {count} vertices but lists {len(coordinates)} coordinates, not two for each")
    return coordinates.reshape(count, 2)


def _loops(count: int, numbers: Ints) -> Ragged:
    starts = record_starts(len(numbers), lambda at: np.where(numbers[at] >= 3, numbers[at] + 1, 0), "cell")
    check_listed(count, len(starts), "cells")
    if count == 0:
        raise no_cells()
    return Ragged.from_counts(numbers[starts], numbers[ranges(starts + 1, numbers[starts])])
