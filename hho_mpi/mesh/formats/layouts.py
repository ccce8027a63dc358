"""Where the nodes of high-order elements lie, as weights of their corners: (nodes, corners)."""

from collections.abc import Sequence

import numpy as np

from hho_mpi.arrays import Floats

Corners = Sequence[Sequence[int]]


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
