"""Grids of boxes that are all cut alike. Every number has a closed form, so any run of cells is made on its own.

Points and boxes are numbered with x running fastest, cells box by box, and faces by kind and then like the boxes.
Checkpoints rely on these numbers: they must never change.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.mesh.generators.axes import graded, side_name
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece, compact
from hho_mpi.numerics.arrays import Ints, Ragged, offsets_of


@dataclass(frozen=True)
class Pattern:
    """How one box is cut. Faces of one kind are translates of each other."""

    kind_corners: Ints
    """(kinds, corners, dimension), each 0 or 1"""
    kinds: Ints
    """(cells, faces)"""
    shifts: Ints
    """(cells, faces, dimension): 1 along an axis where the face lies on the far side of the box."""
    signs: Ints
    """(cells, faces)"""

    def cell_count(self, divisions: tuple[int, ...]) -> int:
        return len(self.kinds) * math.prod(divisions)

    def face_count(self, divisions: tuple[int, ...]) -> int:
        return sum(math.prod(lattice) for lattice in self.face_lattices(divisions).tolist())

    def face_lattices(self, divisions: tuple[int, ...]) -> Ints:
        """(kinds, dimension): how many faces of a kind there are along each axis."""
        return np.array(divisions) + 1 - self.kind_corners.max(axis=1)


@cache
def box_pattern(dimension: int) -> Pattern:
    unit = np.eye(dimension, dtype=np.int64)
    faces = []
    for axis, side in itertools.product(range(dimension), (0, 1)):
        u, v = unit[(axis + 1) % dimension], unit[(axis + 2) % dimension]
        faces.append(np.array([0 * u, u] if dimension == 2 else [0 * u, u, u + v, v]) + side * unit[axis])
    return _pattern(np.array([faces]))


@cache
def simplex_pattern(dimension: int) -> Pattern:
    """Kuhn's simplices: one for each path along the edges from the lowest corner to the highest."""
    unit = np.eye(dimension, dtype=np.int64)
    paths = [np.cumsum([0 * unit[0], *steps], axis=0) for steps in itertools.permutations(unit)]
    return _pattern(np.array([list(itertools.combinations(path, dimension)) for path in paths]))


def _pattern(corners: Ints) -> Pattern:
    """From the corners of convex cells, as (cells, faces, corners, dimension)."""
    shifts = corners.min(axis=2)
    at_origin = (corners - shifts[:, :, None]).reshape(-1, *corners.shape[2:])
    kind_corners, kinds = np.unique(at_origin, axis=0, return_inverse=True)
    outward = corners.mean(axis=2, keepdims=True) - corners.mean(axis=(1, 2), keepdims=True)
    edges = corners[:, :, 1 : corners.shape[-1]] - corners[:, :, :1]
    signs = np.sign(np.linalg.det(np.concatenate([outward, edges], axis=2))).astype(np.int8)
    return Pattern(kind_corners, kinds.reshape(signs.shape), shifts, signs)


def grid_piece(pattern: Pattern, divisions: tuple[int, ...], grading: str, start: int, stop: int) -> Piece:
    """The cells numbered from `start` up to `stop`."""
    lattices = pattern.face_lattices(divisions)
    kind_starts = offsets_of(lattices.prod(axis=1))
    cell_faces, signs = _cell_faces(pattern, divisions, kind_starts, start, stop)
    face_ids, local_faces = compact(cell_faces.ravel())

    point_lattice = np.array(divisions) + 1
    point_strides = _strides(point_lattice)
    corners = np.empty((len(face_ids), pattern.kind_corners.shape[1]), dtype=np.int64)
    sides: dict[str, list[Ints]] = {side_name(axis, side): [] for axis in range(len(divisions)) for side in (0, 1)}
    for kind, (first, last) in enumerate(itertools.pairwise(np.searchsorted(face_ids, kind_starts))):
        places = _places(face_ids[first:last] - kind_starts[kind], lattices[kind])
        corners[first:last] = (point_strides @ places)[:, None] + pattern.kind_corners[kind] @ point_strides
        for axis, side in itertools.product(np.flatnonzero(lattices[kind] == point_lattice), (0, 1)):
            sides[side_name(int(axis), side)].append(first + np.flatnonzero(places[axis] == side * divisions[axis]))
    point_ids, local_corners = compact(corners.ravel())

    mesh = Mesh(
        points=graded(np.ascontiguousarray(_places(point_ids, point_lattice).T) / np.array(divisions), grading),
        face_points=Ragged.from_table(local_corners.reshape(corners.shape)),
        cell_faces=Ragged.from_table(local_faces.reshape(cell_faces.shape)),
        cell_face_signs=signs.ravel(),
        face_is_extra=np.zeros(len(face_ids), dtype=bool),
        boundaries={name: np.concatenate(faces) for name, faces in sides.items()},
    )
    return Piece(mesh, np.arange(start, stop), face_ids, point_ids)


def _cell_faces(
    pattern: Pattern, divisions: tuple[int, ...], kind_starts: Ints, start: int, stop: int
) -> tuple[Ints, Ints]:
    """Face ids and signs, a row for each cell."""
    per_box, width = pattern.kinds.shape
    boxes = _places(np.arange(start // per_box, -(-stop // per_box)), np.array(divisions))
    strides = _strides(pattern.face_lattices(divisions))[pattern.kinds]
    in_first_box = kind_starts[pattern.kinds] + (pattern.shifts * strides).sum(axis=2)
    faces = boxes.T @ strides.reshape(-1, len(divisions)).T + in_first_box.ravel()
    wanted = slice(start % per_box, start % per_box + stop - start)
    return faces.reshape(-1, width)[wanted], np.tile(pattern.signs, (boxes.shape[1], 1))[wanted]


def _strides(lattices: Ints) -> Ints:
    return np.cumprod(lattices, axis=-1) // lattices


def _places(numbers: Ints, lattice: Ints) -> Ints:
    """(dimension, numbers): where in the lattice each number lies."""
    return np.array(np.unravel_index(numbers, tuple(lattice), order="F"))
