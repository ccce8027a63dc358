"""Where the nodes of high-order elements lie, as weights of their corners: (nodes, corners)."""

from collections.abc import Sequence

import numpy as np

from hho_mpi.mesh.raw import SIDES
from hho_mpi.numerics.arrays import Floats, Ints

_SAMPLE = 1000
Corners = Sequence[Sequence[int]]


def numbered(parts: str) -> list[list[int]]:
    """From "01 12 012" to [[0, 1], [1, 2], [0, 1, 2]]."""
    return [list(map(int, part)) for part in parts.split()]


def middles(corner_count: int, parts: Corners) -> Floats:
    """A node in the middle of each of these edges and faces, as in any element of order 2."""
    return np.array([np.bincount(part, minlength=corner_count) / len(part) for part in parts]).reshape(-1, corner_count)


def along(corners: Floats, edges: Corners, order: int) -> Floats:
    """Evenly spaced nodes from the first end of each edge to the second. `corners` are weights themselves."""
    steps = np.arange(1, order)[:, None] / order
    return np.concatenate([(1 - steps) * corners[a] + steps * corners[b] for a, b in edges])


def rings_inside(corners: Floats, order: int) -> Floats:
    """The nodes inside a triangle or a quadrilateral, ring by ring, each with its corners first and then its edges."""
    count = len(corners)
    inner_order = order - (3 if count == 3 else 2)
    if inner_order <= 0:
        return corners.mean(axis=0, keepdims=True) if inner_order == 0 else corners[:0]
    ahead, behind = np.roll(corners, -1, axis=0) - corners, np.roll(corners, 1, axis=0) - corners
    inner = corners + (ahead + behind) / order
    if count == 4:
        inner += (np.roll(corners, 2, axis=0) - corners - ahead - behind) / order**2
    edges = [(corner, (corner + 1) % count) for corner in range(count)]
    return np.concatenate([inner, along(inner, edges, inner_order), rings_inside(inner, inner_order)])


def misfits(points: Floats, nodes: Ints, weights: Floats) -> Floats:
    """By element: the summed squares of the distances from its nodes to where these weights put them."""
    corners = points[nodes[:, : weights.shape[1]]]
    squares = (
        ((points[column] - row @ corners) ** 2).sum(axis=1) for column, row in zip(nodes.T[weights.shape[1] :], weights)
    )
    return sum(squares, np.zeros(len(nodes)))


def fitted_middles(shape: str, points: Floats, nodes: Ints) -> Floats | None:
    """For elements of order 2 whose writers disagree on the order of the nodes: the order that fits them best.

    The nodes are matched all at once, so those of a thin cell are told apart even where it bulges by far more than its
    thickness. None if the number of nodes is not that of order 2.
    """
    from scipy.optimize import linear_sum_assignment

    sides = SIDES[shape]
    count = max(map(max, sides)) + 1
    edges = sorted({tuple(sorted(ends)) for side in sides for ends in zip(side, side[1:] + side[:1])})
    parts = [list(edge) for edge in edges]
    for more in [*([side for side in sides if len(side) == size] for size in (4, 3)), [list(range(count))]]:
        parts += more if count + len(parts) < nodes.shape[1] else []
    if not len(edges) <= nodes.shape[1] - count <= len(parts):
        return None
    weights = middles(count, parts)
    corners, others = np.split(points[nodes[:: 1 + len(nodes) // _SAMPLE]], [count], axis=1)
    squares = ((others[:, :, None] - (weights @ corners)[:, None]) ** 2).sum(axis=3)
    sizes = np.maximum(squares.max(axis=(1, 2), keepdims=True), np.finfo(np.float64).tiny)
    return weights[linear_sum_assignment(np.nan_to_num(squares / sizes).sum(axis=0))[1]]
