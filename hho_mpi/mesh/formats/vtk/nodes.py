"""Where VTK puts the nodes of its quadratic and Lagrange cells, as in `HighOrder.weights`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from hho_mpi.mesh.formats.layouts import along, middles, misfits, numbered, rings_inside
from hho_mpi.mesh.formats.pieces import CORNERS
from hho_mpi.mesh.raw import HighOrder, Shape
from hho_mpi.numerics.arrays import Floats, Ints

_MAX_ORDER = 10
_TETRAHEDRON, _PYRAMID = "01 12 20 03 13 23", "01 12 23 30 04 14 24 34"
_PRISM, _HEXAHEDRON = "01 12 20 34 45 53 03 14 25", "01 12 23 30 45 56 67 74 04 15 26 37"
_QUADRATIC = {
    22: "01 12 20",
    34: "01 12 20 012",
    23: "01 12 23 30",
    28: "01 12 23 30 0123",
    30: "01 23",
    24: _TETRAHEDRON,
    27: _PYRAMID,
    37: f"{_PYRAMID} 0123 014 124 234 304 01234",
    26: _PRISM,
    31: "01 12 20 34 45 53",
    32: f"{_PRISM} 0143 1254 2035",
    25: _HEXAHEDRON,
    33: f"{_HEXAHEDRON} 0473 1265 0154 3267",
    29: f"{_HEXAHEDRON} 0473 1265 0154 3267 0123 4567 01234567",
}
"""By type: the corners that each further node is the middle of."""
_LAGRANGE_WITH_CENTRES = {
    (69, 7): _QUADRATIC[34],
    (71, 15): f"{_TETRAHEDRON} 012 013 123 023",
    (73, 21): f"{_PRISM} 012 345 0143 1254 2035",
}
TYPES_WITH_NODES = {*_QUADRATIC, *range(69, 74)}


def high_order(code: int, shape: Shape, nodes: Ints, points: Floats) -> list[HighOrder] | None:
    """For cells of one type and one number of nodes. None if the type cannot have that number.

    A Lagrange cell may have another order along each axis, and VTK 9 swapped two edges of the hexahedron, which not
    every writer declares. So each cell takes the layout that its nodes fit best.
    """
    layouts = list(_layouts(code, shape, nodes.shape[1]))
    if len(layouts) < 2:
        return [HighOrder(shape, nodes, weights) for weights in layouts] or None
    best = np.argmin([misfits(points, nodes, weights) for weights in layouts], axis=0)
    return [HighOrder(shape, nodes[best == choice], layouts[choice]) for choice in np.unique(best)]


def _layouts(code: int, shape: Shape, count: int) -> Iterator[Floats]:
    corners, orders = np.eye(CORNERS[shape]), range(1, _MAX_ORDER + 1)
    if code in _QUADRATIC:
        if len(corners) + len(parts := numbered(_QUADRATIC[code])) == count:
            yield middles(len(corners), parts)
    elif (code, count) in _LAGRANGE_WITH_CENTRES:
        yield middles(len(corners), numbered(_LAGRANGE_WITH_CENTRES[code, count]))
    elif shape == "triangle":
        for p in (p for p in orders if (p + 1) * (p + 2) == 2 * count):
            yield np.concatenate([along(corners, numbered("01 12 20"), p), rings_inside(corners, p)])
    elif shape == "tetrahedron":
        for p in (p for p in orders if (p + 1) * (p + 2) * (p + 3) == 6 * count):
            faces = [rings_inside(corners[face], p) for face in numbered("013 231 032 021")]
            yield np.concatenate([along(corners, numbered(_TETRAHEDRON), p), *faces])
    elif shape == "quadrilateral":
        for p, q in ((p, q) for p, q in product(orders, orders) if (p + 1) * (q + 1) == count):
            yield np.concatenate([_edges(corners, "01 12 32 03", [p, q, p, q]), _rows(corners, p, q)])
    elif shape == "prism":
        for p, r in ((p, r) for p, r in product(orders, orders) if (p + 1) * (p + 2) * (r + 1) == 2 * count):
            inside = np.array([(p - i - j, i, j) for j in range(1, p) for i in range(1, p - j)]).reshape(-1, 3) / p
            walls = [_rows(corners[face], p, r) for face in numbered("0143 1254 2035")]
            edges = _edges(corners, _PRISM, [p] * 6 + [r] * 3)
            yield np.concatenate([edges, inside @ corners[:3], inside @ corners[3:], *walls])
    else:
        for p, q, r in (trio for trio in product(orders, repeat=3) if np.prod(np.add(trio, 1)) == count):
            sizes = [(q, r), (q, r), (p, r), (p, r), (p, q), (p, q)]
            faces = [
                _rows(corners[face], *size) for face, size in zip(numbered("0374 1265 0154 3267 0123 4567"), sizes)
            ]
            for last in ("26 37", "37 26"):
                edges = _edges(corners, f"01 12 32 03 45 56 76 47 04 15 {last}", [p, q] * 4 + [r] * 4)
                yield np.concatenate([edges, *faces])


def _edges(corners: Floats, edges: str, orders: list[int]) -> Floats:
    return np.concatenate([along(corners, [edge], order) for edge, order in zip(numbered(edges), orders)])


def _rows(corners: Floats, across: int, up: int) -> Floats:
    """Inside a quadrilateral: from its corner 0 towards corner 1, and then row by row."""
    s, t = (grid.ravel() for grid in np.meshgrid(np.arange(1, across) / across, np.arange(1, up) / up))
    return np.column_stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t]) @ corners
