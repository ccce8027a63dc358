"""Medit's text meshes, as MMG, FreeFEM and Gmsh write them. References become numbered groups."""

import re
from pathlib import Path

import numpy as np

from hho_mpi.arrays import Array
from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble, listing, numbered_groups
from hho_mpi.mesh.formats.records import check_indices
from hho_mpi.mesh.formats.source import damaged, integers, read_text, reals, text_precision
from hho_mpi.mesh.raw import RawMesh

# Shape and number of nodes.
_KEYWORDS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quadrilateral", 4),
    "quadrilateralsq2": ("quadrilateral", 9),
    "tetrahedra": ("tetrahedron", 4),
    "tetrahedrap2": ("tetrahedron", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("prism", 6),
    "pentahedra": ("prism", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "hexahedraq2": ("hexahedron", 27),
}
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq][0-9]|poly[gh].*")


def read(path: Path) -> RawMesh:
    sections = _sections(read_text(path, comment=b"#").lower())
    dimension = integers(sections.get("dimension", b"")).tolist()
    if dimension not in ([2], [3]) or "vertices" not in sections:
        raise damaged("it lacks its Vertices, or a Dimension of 2 or 3")
    points = _table(reals(sections["vertices"]), dimension[0] + 1, "vertices")[:, :-1]
    pieces = []
    for keyword, body in sections.items():
        if keyword in _KEYWORDS:
            shape, nodes = _KEYWORDS[keyword]
            table = _table(integers(body), nodes + 1, keyword)
            corners = check_indices(table[:, : CORNERS[shape]], len(points), first=1)
            pieces.append(Piece(shape, corners, numbered_groups(table[:, -1]), curved=nodes > CORNERS[shape]))
        elif _OTHER_CELLS.fullmatch(keyword):
            raise MeshError(f"its '{keyword}' cannot be read. Export standard cells of order 1 or 2, or use .vtu.")
    raw = assemble(points, pieces, text_precision(points))
    known = {"meshversionformatted", "dimension", "vertices", "end", *_KEYWORDS}
    if skipped := [keyword for keyword in sections if keyword not in known]:
        raw.notes.append(f"These sections were not read: {listing(skipped)}.")
    return raw


def _sections(text: bytes) -> dict[str, bytes]:
    if not text.lstrip().startswith(b"meshversionformatted"):
        raise MeshError(
            "it does not start with MeshVersionFormatted, as a Medit mesh does. "
            "If it is a .mesh file of another program, such as MFEM, export it as .msh or .vtu."
        )
    parts = re.split(rb"([a-z]{3}\w*)", re.sub(rb'"[^"\n]*"', b"", text))
    sections = {}
    for keyword, body in zip(map(bytes.decode, parts[1::2]), parts[2::2]):
        if keyword in sections and keyword in ("vertices", *_KEYWORDS):
            raise damaged(f"it lists its {keyword} twice")
        sections[keyword] = body
    if "end" not in sections:
        raise MeshError("it has no End, so it may be cut short. Copy it again or, if it is whole, add that line.")
    return sections


def _table(numbers: Array, width: int, what: str) -> Array:
    if len(numbers) == 0 or float(numbers[0]) * width != len(numbers) - 1 or numbers[0] % 1:
        raise damaged(f"its {what} are not as many as it announces")
    return np.reshape(numbers[1:], (-1, width))
