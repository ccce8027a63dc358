"""Boundaries that a file gives as sets of points, or as the free faces of some cells."""

import numpy as np

from hho_mpi.mesh.cleanup.loops import loop_keys
from hho_mpi.mesh.cleanup.sides import sides_of
from hho_mpi.mesh.formats.catalogue import polygon_pieces
from hho_mpi.mesh.formats.pieces import Piece, assemble
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed


def free_faces(points: Floats, cells: list[Piece]) -> Ragged:
    """The faces that only one of these cells has."""
    return free_sides(points, cells)[0]


def free_sides(points: Floats, cells: list[Piece]) -> tuple[Ragged, Ints, dict[str, Ints]]:
    """Those faces, the cell of each, and the groups of cells in the same numbering."""
    raw = assemble(points, cells, RawMesh.precision)
    sides = sides_of(raw, [])
    _, first, uses = np.unique(_keys(sides.loops, points), return_index=True, return_counts=True)
    free = np.sort(first[uses == 1])
    return sides.loops.take(free), sides.cells[free], raw.cell_groups


def face_pieces(name: str, faces: Ragged) -> list[Piece]:
    pieces = [piece for _, piece in polygon_pieces(faces)]
    for piece in pieces:
        piece.groups[name] = np.arange(len(piece.corners))
    return pieces


def faces_in_sets(points: Floats, pieces: list[Piece], sets: list[Ints]) -> list[Ragged]:
    """For each set of points, the free faces that have no name yet and all their corners in it.

    The wall of a pipe holds the whole rim of its inlet, and so all the corners of some faces of the inlet.
    A face that several sets hold therefore goes to the smallest.
    """
    dimension = max((piece.dimension for piece in pieces), default=0)
    is_marked = np.zeros(len(points), dtype=bool)
    for members in sets:
        is_marked[members] = True
    near = [_touching(piece, is_marked) for piece in pieces if piece.dimension == dimension >= 2]
    if not any(len(piece.corners) for piece in near):
        return [Ragged.from_lists([])] * len(sets)
    faces = free_faces(points, near)
    named = [
        Ragged.from_table(piece.corners[rows])
        for piece in pieces
        if piece.dimension == dimension - 1
        for rows in piece.groups.values()
    ]
    is_free = ~np.isin(_keys(faces, points), _keys(Ragged.concatenate(named), points))

    by_point = np.argsort(faces.values, kind="stable")
    faces_at = Ragged.from_counts(np.bincount(faces.values, minlength=len(points)), faces.rows[by_point])
    corner_counts, found = faces.counts, {}
    sets = [np.unique(members) for members in sets]
    for index in sorted(range(len(sets)), key=lambda index: len(sets[index])):
        touched, corners = np.unique(faces_at.take(sets[index]).values, return_counts=True)
        held = touched[(corners == corner_counts[touched]) & is_free[touched]]
        is_free[held] = False
        found[index] = faces.take(held)
    return [found[index] for index in range(len(sets))]


def _touching(piece: Piece, is_marked: Bools) -> Piece:
    """Without the cells that have too few marked corners for a face."""
    if piece.polyhedra:
        return Piece.of_polyhedra(piece.polyhedra)
    return Piece(piece.shape, piece.corners[is_marked[piece.corners].sum(axis=1) >= piece.dimension])


def _keys(faces: Ragged, points: Floats) -> Ints:
    return loop_keys(faces, mixed(np.arange(len(points))))
