"""The section `curvedelements`, which `Mesh.Curve` leaves: coefficients of bubbles on edges and triangles.

The file does not list the edges and faces. Netgen numbers them by their lowest point, and then by the others.
"""

import numpy as np
from scipy.special import eval_jacobi

from hho_mpi.mesh.formats.layouts import along, rings_inside
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.records import whole
from hho_mpi.mesh.formats.source import check_count, damaged, reals
from hho_mpi.mesh.raw import SIDES, HighOrder, RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged

_HIGHEST_ORDER = 10
_TRIANGLE_EDGES = [[0, 1], [1, 2], [0, 2]]


def add_curves(raw: RawMesh, pieces: list[Piece], body: bytes) -> bool:
    """False if the curves are of a kind that is not read, or do not fit our numbering."""
    edge_orders, face_orders, edge_starts, face_starts, edge_values, face_values, weights = _arrays(reals(body))
    order = int(edge_orders.max(initial=1))
    if order == 1:
        return True
    dimension = max(piece.dimension for piece in pieces)
    edges, faces = _edges(pieces, 1, 3), _faces(pieces, 2, 3)
    if len(weights) or order > _HIGHEST_ORDER or (len(edges), len(faces)) != (len(edge_orders), len(face_orders)):
        return False
    bent_edges, bent_faces = edges[edge_orders > 1], faces[face_orders > 2]
    if not (
        _are_among(bent_edges, _edges(pieces, 1, dimension - 1))
        and _are_among(bent_faces, _faces(pieces, 2, 2))
        and (bent_faces[:, 3] < 0).all()
        and (face_orders[face_orders > 2] == order).all()
    ):
        return False
    edge_values = _coefficients(edge_starts, edge_values, edge_orders - 1, order - 1)
    bubble_counts = (face_orders - 1) * (face_orders - 2) // 2
    face_values = _coefficients(face_starts, face_values, bubble_counts, (order - 1) * (order - 2) // 2)

    def moves_by_edge(ends: Ints, weights: Floats) -> Floats:
        found = np.searchsorted(edges @ [len(raw.points), 1], ends @ [len(raw.points), 1])
        return _edge_bubbles(weights, order) @ edge_values[found]

    on_edge, inside = along(np.eye(2), [[0, 1]], order), rings_inside(np.eye(3), order)
    triangles = bent_faces[:, :3]
    moves = _face_bubbles(inside, order) @ face_values[face_orders > 2]
    moves += sum(moves_by_edge(triangles[:, pair], inside[:, pair]) for pair in _TRIANGLE_EDGES)
    rims = [moves_by_edge(triangles[:, pair], on_edge) for pair in _TRIANGLE_EDGES]
    on_triangle = np.concatenate([along(np.eye(3), _TRIANGLE_EDGES, order), inside])
    on_edges = moves_by_edge(bent_edges, on_edge)
    raw.high_order += [
        HighOrder("line", _with_nodes(raw, bent_edges, on_edge, on_edges), on_edge),
        HighOrder("triangle", _with_nodes(raw, triangles, on_triangle, np.hstack([*rims, moves])), on_triangle),
    ][: 1 + bool(len(triangles))]
    return True


def _arrays(numbers: Floats) -> list[Floats]:
    """Each starts with its length. The coefficients are vectors."""
    arrays, start = [], 0
    for index, width in enumerate((1, 1, 1, 1, 3, 3, 1)):
        count = check_count(numbers[start] if start < len(numbers) else -1, width, len(numbers) - start - 1, "curves")
        values = numbers[start + 1 : start + 1 + count * width]
        arrays.append(whole(values, "an order or an offset") if index < 4 else values.reshape(-1, width))
        start += 1 + count * width
    if any((orders < 1).any() for orders in arrays[:2]):
        raise damaged("a curve has no order")
    return arrays


def _coefficients(starts: Ints, values: Floats, counts: Ints, width: int) -> Floats:
    """(entities, width, 3), filled up with zeros."""
    if not np.array_equal(starts, np.append(0, np.cumsum(counts))) or starts[-1] > len(values):
        raise damaged("the coefficients of its curves do not fit their orders")
    rows = Ragged(starts, values[: starts[-1]]).rows
    table = np.zeros((len(counts), width, 3))
    table[rows, np.arange(len(rows)) - starts[rows]] = values[: len(rows)]
    return table


def _loops(pieces: list[Piece], lowest: int, highest: int) -> list[Ints]:
    """The sides of solids, and other elements themselves."""
    return [
        piece.corners[:, side]
        for piece in pieces
        if lowest <= piece.dimension <= highest
        for side in (SIDES[piece.shape] if piece.dimension == 3 else [list(range(piece.corners.shape[1]))])
    ]


def _edges(pieces: list[Piece], lowest: int, highest: int) -> Ints:
    ends = [np.stack([loops, np.roll(loops, 1, axis=1)], axis=2) for loops in _loops(pieces, lowest, highest)]
    return _distinct([np.sort(pairs.reshape(-1, 2), axis=1) for pairs in ends], 2)


def _faces(pieces: list[Piece], lowest: int, highest: int) -> Ints:
    """From the lowest point towards its lower neighbour. A triangle ends in −1."""
    rows = []
    for loops in _loops(pieces, lowest, highest):
        count = loops.shape[1]
        loops = np.take_along_axis(loops, (loops.argmin(axis=1)[:, None] + np.arange(count)) % count, axis=1)
        loops = np.where(loops[:, 1:2] < loops[:, -1:], loops, np.roll(loops[:, ::-1], 1, axis=1))
        rows.append(np.pad(loops, ((0, 0), (0, 4 - count)), constant_values=-1))
    return _distinct(rows, 4)


def _distinct(tables: list[Ints], width: int) -> Ints:
    rows = np.concatenate([np.zeros((0, width), dtype=np.int64), *tables])
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.diff(rows, axis=0, prepend=-2).any(axis=1)]


def _are_among(rows: Ints, distinct: Ints) -> bool:
    return len(_distinct([rows, distinct], rows.shape[1])) == len(distinct)


def _edge_bubbles(weights: Floats, order: int) -> Floats:
    """(places, order − 1): the integrals of Legendre's polynomials, scaled into a triangle by the ends' share."""
    share = weights.sum(axis=1, keepdims=True)
    x, degrees = (weights[:, :1] - weights[:, 1:]) / share, np.arange(2, order + 1)
    return share**degrees * (eval_jacobi(degrees, 0, 0, x) - eval_jacobi(degrees - 2, 0, 0, x)) / (2 * degrees - 1)


def _face_bubbles(weights: Floats, order: int) -> Floats:
    """(places, bubbles): 4 a b c times Jacobi's polynomials, in the barycentric coordinates a, b and c."""
    a, b, c = weights.T[:, :, None]
    i, j = np.nonzero(np.add.outer(np.arange(order), np.arange(order)) <= order - 3)
    across = (a + b) ** i * eval_jacobi(i, 2, 2, (b - a) / (a + b))
    return 4 * a * b * c * across * eval_jacobi(j, 2 * i + 5, 2, 2 * c - 1)


def _with_nodes(raw: RawMesh, corners: Ints, weights: Floats, moves: Floats) -> Ints:
    """Adds the moved nodes to the mesh's points."""
    places, first = (weights @ raw.points[corners] + moves).reshape(-1, 3), len(raw.points)
    raw.points = np.concatenate([raw.points, places])
    return np.hstack([corners, first + np.arange(len(places)).reshape(len(corners), len(weights))])
