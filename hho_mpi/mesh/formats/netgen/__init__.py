"""Netgen's `.vol` files. Each section is a keyword, a count and that many lines."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.catalogue import spelled_piece
from hho_mpi.mesh.formats.pieces import Piece, assemble
from hho_mpi.mesh.formats.records import check_indices, check_listed, lines_of, members_by_label, rows_at, whole
from hho_mpi.mesh.formats.source import damaged, integers, read_text, reals, text_precision
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.text import decode

# By dimension and number of nodes, as in `catalogue.USUAL_ORDER`.
_ORDERS = {
    **dict.fromkeys([(2, 3), (2, 6)], ("triangle", "0 1 2 12 20 01")),
    **dict.fromkeys([(2, 4), (2, 8)], ("quadrilateral", "0 1 2 3 01 23 03 12")),
    **dict.fromkeys([(3, 4), (3, 10)], ("tetrahedron", "0 1 2 3 01 02 03 12 13 23")),
    **dict.fromkeys([(3, 5), (3, 13)], ("pyramid", "0 1 2 3 4 01 23 03 12 04 14 24 34")),
    **dict.fromkeys([(3, 6), (3, 15)], ("prism", "0 1 2 3 4 5 01 02 12 03 14 25 34 35 45")),
    (3, 12): ("prism", "0 1 2 3 4 5 02 01 12 35 34 45"),
    **dict.fromkeys([(3, 8), (3, 20)], ("hexahedron", "0 1 2 3 4 5 6 7 01 23 03 12 45 67 47 56 04 15 26 37")),
}
_KEYWORD = re.compile(rb"\n[ \t]*([a-z][a-z0-9_]*)[ \t]*(?=\n|\Z)")
_UNREAD_CURVES = (
    "Curvature was dropped: the file's curves are rational, on quadrilaterals, or numbered in another way. "
    'Save the mesh after SecondOrder(), or give the walls shape = "smooth".'
)

Names = dict[int, str]


def read(path: Path) -> RawMesh:
    sections = _sections(read_text(path))
    dimension = integers(sections.get("dimension", b"3")).tolist()
    if dimension not in ([2], [3]) or "points" not in sections:
        raise damaged("it lacks its points, or a dimension of 2 or 3")
    points = _table(sections["points"], "points", 3)[:, :3]
    regions, boundaries = _names(sections, "materials"), _names(sections, "bcnames")
    boundaries = {number: "" if name == "default" else name for number, name in boundaries.items()}

    pieces: list[Piece] = []
    for keyword, body in sections.items():
        if keyword == "volumeelements":
            pieces += _elements(body, keyword, 3, len(points), regions)
        elif keyword.startswith("surfaceelements"):
            pieces += _elements(body, keyword, 2, len(points), boundaries if dimension == [3] else regions)
        elif keyword.startswith("edgesegments") and dimension == [2]:
            pieces.append(_segments(body, keyword, len(points), boundaries))
    if dimension == [3] and not any(piece.dimension == 3 for piece in pieces) and np.ptp(points, axis=0).all():
        raise MeshError("it holds a surface mesh, and no cells. Mesh the volume, and save it again.")
    raw = assemble(points, pieces, text_precision(points))
    if "curvedelements" in sections and not raw.high_order:
        from hho_mpi.mesh.formats.netgen.curves import add_curves

        if not add_curves(raw, pieces, sections["curvedelements"]):
            raw.notes.append(_UNREAD_CURVES)
    return raw


def _sections(text: bytes) -> dict[str, bytes]:
    """The geometry that follows `endmesh` is left out."""
    text = re.sub(rb"\n[ \t]*(?:#|surf1 )[^\n]*", b"", b"\n" + text)
    parts = _KEYWORD.split(text)
    keywords = list(map(bytes.decode, parts[1::2]))
    if keywords[:1] != ["mesh3d"]:
        raise MeshError("it does not start with mesh3d, as a Netgen mesh does. Save it from Netgen as .vol.")
    if "endmesh" not in keywords:
        raise damaged("it has no endmesh")
    keywords = keywords[: keywords.index("endmesh")]
    if len(set(keywords)) < len(keywords):
        raise damaged("it lists a section twice")
    return dict(zip(keywords, parts[2::2]))


def _table(body: bytes, what: str, least_width: int) -> Floats:
    numbers = reals(body)
    count = int(numbers[0]) if len(numbers) else -1
    width = (len(numbers) - 1) // count if count > 0 else least_width
    widths = lines_of(body)[1][1:]
    if count < 0 or width < least_width or count * width != len(numbers) - 1 or len(widths) not in (count, 2 * count):
        raise damaged(f"its {what} are not as many as it announces")
    return numbers[1:].reshape(count, width)


def _names(sections: dict[str, bytes], keyword: str) -> Names:
    if keyword not in sections:
        return {}
    count, *lines = [line.split(None, 1) for line in sections[keyword].split(b"\n") if line.strip()] or [[b"-1"]]
    check_listed(int(integers(count[0])[0]), len(lines), keyword)
    return {int(integers(line[0])[0]): decode(line[1]).strip() for line in lines if len(line) == 2}


def _elements(body: bytes, keyword: str, dimension: int, point_count: int, names: Names) -> Iterator[Piece]:
    """A cell's line starts with its material, and a face's with its surface, condition and two domains."""
    label_at, count_at = (0, 1) if dimension == 3 else (1, 4)
    numbers = integers(body) if dimension == 3 else reals(body)
    starts, widths = lines_of(body)
    check_listed(int(numbers[0]) if len(numbers) else -1, len(starts) - 1, keyword)
    starts, widths = starts[1:], widths[1:]
    if (widths <= count_at).any():
        raise damaged(f"a line of its {keyword} is incomplete")
    for count, rows in members_by_label(whole(numbers[starts + count_at], "a count of nodes")).items():
        if (dimension, count) not in _ORDERS:
            raise MeshError(f"its {keyword} with {count} nodes are not read. Save the mesh at first order.")
        if (widths[rows] <= count_at + count).any():
            raise damaged(f"a line of its {keyword} is incomplete")
        table = whole(rows_at(numbers, starts[rows], count_at + 1 + count), "the number of a point")
        piece = spelled_piece(*_ORDERS[dimension, count], check_indices(table[:, -count:], point_count, first=1))
        piece.groups = _groups(table[:, label_at], names)
        yield piece


def _segments(body: bytes, keyword: str, point_count: int, names: Names) -> Piece:
    """The newest layout ends with the boundary, counted from 0. The older ones start with it."""
    is_newest = keyword == "edgesegmentsgi3"
    table = _table(body, keyword, 7 if is_newest else 4)
    table = whole(table[:, [6, 0, 1] if is_newest else [0, 2, 3]], "the number of a point")
    return Piece("line", check_indices(table[:, 1:], point_count, first=1), _groups(table[:, 0] + is_newest, names))


def _groups(labels: Ints, names: Names) -> dict[str, Ints]:
    """Several numbers may have one name."""
    parts: dict[str, list[Ints]] = {}
    for label, rows in members_by_label(labels).items():
        if name := names.get(label, str(label) if label else ""):
            parts.setdefault(name, []).append(rows)
    return {name: np.sort(np.concatenate(rows)) for name, rows in parts.items()}
