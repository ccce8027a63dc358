"""The element types of CGNS, and its sections of them."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.cgns.tree import Node
from hho_mpi.mesh.formats.layouts import along, rings_inside
from hho_mpi.mesh.formats.pieces import CORNERS, Piece
from hho_mpi.mesh.formats.records import check_indices, check_listed, members_by_label, record_starts, rows_at
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Floats, Ints, Ragged

MIXED, NGON, NFACE = 20, 22, 23

# For each shape and order, the number of nodes by type.
_NODES_BY_SHAPE: dict[str, list[dict[int, int]]] = {
    "point": [{2: 1}],
    "line": [{3: 2}, {4: 3}, {24: 4}, {40: 5}],
    "triangle": [{5: 3}, {6: 6}, {25: 9, 26: 10}, {41: 12, 42: 15}],
    "quadrilateral": [{7: 4}, {8: 8, 9: 9}, {27: 12, 28: 16}, {43: 16, 44: 25}],
    "tetrahedron": [{10: 4}, {11: 10}, {29: 16, 30: 20}, {45: 22, 46: 34, 47: 35}],
    "pyramid": [{12: 5}, {21: 13, 13: 14}, {31: 21, 32: 29, 33: 30}, {48: 29, 49: 50, 50: 55}],
    "prism": [{14: 6}, {15: 15, 16: 18}, {34: 24, 35: 38, 36: 40}, {51: 33, 52: 66, 53: 75}],
    "hexahedron": [{17: 8}, {18: 20, 19: 27}, {37: 32, 38: 56, 39: 64}, {54: 44, 55: 98, 56: 125}],
}
_TYPES = {
    kind: (shape, order, nodes)
    for shape, orders in _NODES_BY_SHAPE.items()
    for order, kinds in enumerate(orders, start=1)
    for kind, nodes in kinds.items()
}
_LENGTHS = np.array([_TYPES[kind][2] + 1 if kind in _TYPES else 0 for kind in range(max(_TYPES) + 2)])

# After the corners come the nodes of these edges, then those of these faces, and last those inside.
_EDGES_AND_FACES = {
    "line": ("01", ""),
    "triangle": ("01 12 20", "012"),
    "quadrilateral": ("01 12 23 30", "0123"),
    "tetrahedron": ("01 12 20 03 13 23", "012 013 123 203"),
    "pyramid": ("01 12 23 30 04 14 24 34", "0123 014 124 234 304"),
    "prism": ("01 12 20 03 14 25 34 45 53", "012 0143 1254 2035 345"),
    "hexahedron": ("01 12 23 30 04 15 26 37 45 56 67 74", "0123 0154 1265 2376 3047 4567"),
}


def number_range(section: Node) -> tuple[int, int]:
    """The number of its first element, and how many it has."""
    first, last = section["ElementRange"].integers(2).tolist()
    return first, last - first + 1


def standard_pieces(section: Node, kind: int, point_count: int) -> Iterator[tuple[Ints, Piece]]:
    """A piece for each type in the section, with its rows there."""
    count, numbers = number_range(section)[1], section["ElementConnectivity"].integers()
    if kind != MIXED:
        width = _type(kind)[2]
        check_listed(count * width, len(numbers), f"nodes in the section {section.name!r}")
        yield np.arange(count), _piece(kind, numbers.reshape(count, width), point_count)
        return
    what = f"in the section {section.name!r}, element"
    starts = record_starts(len(numbers), lambda positions: _LENGTHS.take(numbers[positions], mode="clip"), what)
    check_listed(count, len(starts), f"elements in the section {section.name!r}")
    for kind, rows in members_by_label(numbers[starts]).items():
        yield rows, _piece(kind, rows_at(numbers, starts[rows] + 1, _type(kind)[2]), point_count)


def lists(section: Node) -> Ragged:
    """The points of polygons, or the faces of polyhedra. Before version 4, each list starts with its length."""
    count, numbers = number_range(section)[1], section["ElementConnectivity"].integers()
    if stored := section.find("ElementStartOffset"):
        offsets = stored.integers(count + 1)
        if offsets[0] != 0 or offsets[-1] != len(numbers) or (np.diff(offsets) < 0).any():
            raise damaged(f"the offsets of the section {section.name!r} do not rise from 0 to its length")
        return Ragged(offsets, numbers)
    what = f"in the section {section.name!r}, element"
    heads = record_starts(len(numbers), lambda positions: numbers[positions].clip(-1, len(numbers)) + 1, what)
    check_listed(count, len(heads), f"elements in the section {section.name!r}")
    return Ragged.from_counts(numbers[heads], np.delete(numbers, heads))


def _type(kind: int) -> tuple[str, int, int]:
    if kind not in _TYPES:
        raise MeshError(f"it holds elements of CGNS type {kind}, which is no standard shape. Export standard ones.")
    return _TYPES[kind]


def _piece(kind: int, nodes: Ints, point_count: int) -> Piece:
    shape, order, count = _TYPES[kind]
    nodes = check_indices(nodes, point_count, first=1)
    if order == 1:
        return Piece(shape, nodes)
    return Piece.of_nodes(shape, nodes, _weights(shape, order)[: count - CORNERS[shape]])


@cache
def _weights(shape: str, order: int) -> Floats:
    corners = np.eye(CORNERS[shape])
    edges, faces = ([list(map(int, word)) for word in words.split()] for words in _EDGES_AND_FACES[shape])
    inside_faces = [rings_inside(corners[face], order) for face in faces]
    # The nine nodes inside a quadrilateral of order 4 go round in turn, and not corners first.
    inside_faces = [nodes[[0, 4, 1, 5, 2, 6, 3, 7, 8]] if len(nodes) == 9 else nodes for nodes in inside_faces]
    return np.concatenate([along(corners, edges, order), *inside_faces])
