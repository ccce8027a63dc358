"""From the points and pieces of each zone to those of the whole."""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.numerics.arrays import Floats, offsets_of


def side_by_side(parts: list[tuple[Floats, list[Piece]]]) -> tuple[Floats, list[Piece]]:
    """Points that they share stay doubled."""
    if len(parts) == 1:
        return parts[0]
    starts = offsets_of(np.array([len(points) for points, _ in parts]))
    pieces = [_shifted(piece, start) for (_, own), start in zip(parts, starts) for piece in own]
    return np.concatenate([points for points, _ in parts]), pieces


def _shifted(piece: Piece, start: int) -> Piece:
    piece = replace(piece, corners=piece.corners + start)
    if bent := piece.high_order:
        piece.high_order = replace(bent, nodes=bent.nodes + start)
    if cells := piece.polyhedra:
        piece.polyhedra = replace(cells, face_points=cells.face_points.with_values(cells.face_points.values + start))
    return piece
