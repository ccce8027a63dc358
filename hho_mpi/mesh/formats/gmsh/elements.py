"""Gmsh's element types. Whatever the order, the corners come first."""

from functools import cache

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.layouts import along, numbered, rings_inside
from hho_mpi.mesh.formats.pieces import CORNERS, Piece
from hho_mpi.mesh.formats.records import Numbering
from hho_mpi.numerics.arrays import Floats, Ints

# For each shape, the number of nodes by type: complete elements by rising order, then the incomplete ones.
_NODES_BY_SHAPE = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    "quadrilateral": {3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121}
    | {16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286}
    | {137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58},
    "pyramid": {7: 5, 14: 14, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385}
    | {19: 13, 125: 21, 126: 29, 127: 37, 128: 45, 129: 53, 130: 61, 131: 69},
    "prism": {6: 6, 13: 18, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550}
    | {18: 15, 111: 24, 112: 33, 113: 42, 114: 51, 115: 60, 116: 69, 117: 78},
    "hexahedron": {5: 8, 12: 27, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000}
    | {17: 20, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104},
}
_EDGES_AND_FACES = {
    "line": ("01", ""),
    "triangle": ("01 12 20", "012"),
    "quadrilateral": ("01 12 23 30", "0123"),
    "tetrahedron": ("01 12 20 30 32 31", "021 013 032 312"),
    "pyramid": ("01 03 04 12 14 23 24 34", "014 304 124 234 0321"),
    "prism": ("01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254"),
    "hexahedron": ("01 03 04 12 15 23 26 37 45 47 56 67", "0321 0154 0473 1265 2376 4567"),
}
"""By their corners, in the order in which their nodes follow."""
_TYPES = {kind: (shape, nodes) for shape, kinds in _NODES_BY_SHAPE.items() for kind, nodes in kinds.items()}
_NODES = np.array([_TYPES.get(kind, ("", 0))[1] for kind in range(max(_TYPES) + 2)])


def node_counts(kinds: Ints) -> Ints:
    """0 for a type that is not known."""
    return _NODES.take(kinds, mode="clip")


def shape_and_nodes(kind: int) -> tuple[str, int]:
    if kind not in _TYPES:
        raise MeshError(
            f"it holds elements of Gmsh type {kind}, which is no standard shape. "
            "Mesh with standard elements, or export the mesh as .vtu."
        )
    return _TYPES[kind]


def piece_of(kind: int, node_tags: Ints, numbering: Numbering) -> Piece:
    return Piece.of_nodes(shape_and_nodes(kind)[0], numbering.indices(node_tags), node_weights(kind))


@cache
def node_weights(kind: int) -> Floats:
    """Of the nodes on edges and in faces, as in `HighOrder`. Those inside a 3D element follow them."""
    shape, nodes = shape_and_nodes(kind)
    corners = np.eye(CORNERS[shape])
    if nodes == len(corners):
        return corners[:0]
    edges, faces = map(numbered, _EDGES_AND_FACES[shape])
    place = list(_NODES_BY_SHAPE[shape]).index(kind)
    if place >= (9 if len(corners) > 4 else 10):  # past the complete elements
        return along(corners, edges, (nodes - len(corners)) // len(edges) + 1)
    return np.concatenate([along(corners, edges, place + 1), *(rings_inside(corners[f], place + 1) for f in faces)])
