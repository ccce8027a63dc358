"""Medit meshes, as text or binary, as MMG, FreeFEM and Gmsh write them. References become numbered groups."""

from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.medit import binary, text
from hho_mpi.mesh.formats.medit.nodes import piece_of
from hho_mpi.mesh.formats.pieces import Piece, assemble, numbered_groups
from hho_mpi.mesh.formats.records import check_indices
from hho_mpi.mesh.formats.source import read_bytes, read_start, read_text
from hho_mpi.mesh.raw import RawMesh


def read(path: Path) -> RawMesh:
    if binary.is_binary(read_start(path)):
        tables = binary.read_tables(read_bytes(path))
    else:
        tables = text.read_tables(read_text(path, comment=b"#"))
    pieces = []
    for shape, table in tables.elements:
        piece = piece_of(shape, check_indices(table[:, :-1], len(tables.points), first=1), tables.points)
        piece.groups = numbered_groups(table[:, -1])
        pieces.append(piece)
    _refuse_lost_cells([piece for piece in pieces if len(piece.corners)], len(tables.points))
    raw = assemble(tables.points, pieces, tables.precision)
    raw.notes += tables.notes
    return raw


def _refuse_lost_cells(pieces: list[Piece], point_count: int) -> None:
    """Gmsh writes no prisms to this format, but does write the faces that bound them."""
    shapes = {piece.shape for piece in pieces}
    if "quadrilateral" not in shapes or {"prism", "pyramid"} & shapes or not {"tetrahedron", "hexahedron"} & shapes:
        return
    lacks_cells = "hexahedron" not in shapes or ("triangle" in shapes and "tetrahedron" not in shapes)
    is_used = np.zeros(point_count, dtype=bool)
    for piece in pieces:
        is_used[piece.corners] |= piece.dimension == 3
    if lacks_cells or not all(is_used[piece.corners].all() for piece in pieces if piece.dimension == 2):
        raise MeshError(
            "it has faces that belong to none of its cells. Gmsh leaves prisms out of this format: "
            "export the mesh as .msh."
        )
