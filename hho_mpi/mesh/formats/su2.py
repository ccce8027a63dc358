"""SU2 meshes of one zone, with the names of their markers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.pieces import CORNERS, DIMENSIONS, Piece, assemble
from hho_mpi.mesh.formats.records import check_indices, check_listed, members_by_label, rows_at, unfinished_line_note
from hho_mpi.mesh.formats.source import damaged, integers, read_text, reals, text_precision, word_starts
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, offsets_of
from hho_mpi.runtime.text import decode

_SHAPES = {
    3: "line",
    5: "triangle",
    9: "quadrilateral",
    10: "tetrahedron",
    12: "hexahedron",
    13: "prism",
    14: "pyramid",
}


def read(path: Path) -> RawMesh:
    text = read_text(path)
    entries = list(_entries(text))
    if any(key == b"NZONE" and _count(value) > 1 for key, value, _ in entries):
        raise MeshError("it holds several zones. Save the zone of the fluid to a file of its own.")
    dimension = _count(_only(entries, b"NDIME")[0])
    if dimension not in (2, 3):
        raise damaged(f"NDIME is {dimension}")
    points = _points(*_only(entries, b"NPOIN"), dimension)
    pieces = _elements(*_only(entries, b"NELEM"), dimension, len(points))

    markers = [decode(value).strip() for key, value, _ in entries if key == b"MARKER_TAG"]
    faces = [(value, body) for key, value, body in entries if key == b"MARKER_ELEMS"]
    check_listed(sum(_count(value) for key, value, _ in entries if key == b"NMARK"), len(markers), "markers")
    check_listed(len(markers), len(faces), "lists of marked faces")
    for name, (count, body) in zip(markers, faces):
        if name == "SEND_RECEIVE":
            raise MeshError("it is one part of a partitioned mesh. Give the mesh as it was before partitioning.")
        for piece in _elements(count, body, dimension - 1, len(points)):
            piece.groups[name] = np.arange(len(piece.corners))
            pieces.append(piece)
    raw = assemble(points, pieces, text_precision(points))
    if not any(key == b"NMARK" for key, _, _ in entries):
        raw.notes.append("The file has no line 'NMARK=': it names no boundaries, or was cut short before them.")
    if text[-1:].isdigit() and entries[-1][2].strip():
        raw.notes.append(unfinished_line_note(path.name))
    return raw


def _entries(text: bytes) -> Iterator[tuple[bytes, bytes, bytes]]:
    """Each line `KEY= value`, with the lines that follow it."""
    if b"%" in text:
        text = re.sub(rb"\n[ \t]*%[^\n]*", b"", b"\n" + text)
    sign = text.find(b"=")
    while sign >= 0:
        line_end = text.find(b"\n", sign) % (len(text) + 1)
        following = text.find(b"=", line_end)
        body_end = text.rfind(b"\n", 0, following) if following >= 0 else len(text)
        key = text[text.rfind(b"\n", 0, sign) + 1 : sign].strip().upper()
        yield key, text[sign + 1 : line_end], re.sub(rb"%[^\n]*", b"", text[line_end:body_end])
        sign = following


def _only(entries: list[tuple[bytes, bytes, bytes]], wanted: bytes) -> tuple[bytes, bytes]:
    found = [(value, body) for key, value, body in entries if key == wanted]
    if len(found) != 1:
        raise MeshError(f"it has {len(found)} lines '{wanted.decode()}=', not one. Check that it is a whole SU2 mesh.")
    return found[0]


def _count(value: bytes) -> int:
    numbers = integers(value.partition(b"%")[0])
    if len(numbers) == 0:
        raise damaged("a keyword lacks its number")
    return int(numbers[0])


def _lines(body: bytes) -> tuple[Ints, Ints]:
    """For each line that is not blank, the index of its first word and its number of words."""
    line_ends = np.append(np.flatnonzero(np.frombuffer(body, np.uint8) == ord("\n")), len(body))
    widths = np.diff(np.searchsorted(np.flatnonzero(word_starts(body)), line_ends), prepend=0)
    widths = widths[widths > 0]
    return offsets_of(widths)[:-1], widths


def _points(count: bytes, body: bytes, dimension: int) -> Floats:
    numbers = reals(body)
    starts, widths = _lines(body)
    check_listed(_count(count), len(starts), "points")
    if len(widths) and (widths.min() < dimension or widths.min() != widths.max()):
        raise damaged(f"the lines of its points do not all hold {dimension} coordinates")
    return rows_at(numbers, starts, dimension)


def _elements(count: bytes, body: bytes, dimension: int, point_count: int) -> list[Piece]:
    numbers = integers(body)
    starts, widths = _lines(body)
    check_listed(_count(count), len(starts), "elements")
    pieces = []
    for kind, rows in members_by_label(numbers[starts]).items():
        shape = _SHAPES.get(kind)
        if shape is None or DIMENSIONS[shape] != dimension:
            raise MeshError(
                f"it holds an element of type {kind} where a linear one of dimension {dimension} should be. "
                "Export the mesh again, at first order."
            )
        if not np.isin(widths[rows] - CORNERS[shape], (1, 2, 3)).all():  # the type, and up to two indices
            raise damaged(f"a {shape} does not have {CORNERS[shape]} points")
        pieces.append(Piece(shape, check_indices(rows_at(numbers, starts[rows] + 1, CORNERS[shape]), point_count)))
    return pieces
