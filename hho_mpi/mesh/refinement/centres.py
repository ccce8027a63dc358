"""A point from which all of a polygon or polyhedron can be seen, to split it about."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, sum_by

CLEARANCE = 0.02
"""A centre keeps this far from every wall, where the shape is stretched to have a radius of about 1."""
_SHARPNESS = (1, 2, 4, 4, 8, 8, 16, 16, 32, 32, 64, 64, 64)


def means(points: Floats, rows: Ragged) -> Floats:
    return np.add.reduceat(points[rows.values], rows.offsets[:-1]) / rows.counts[:, None]


def seeing_centres(guesses: Floats, shapes: Ints, walls: Floats) -> tuple[Floats, Bools]:
    """The guess where that will do, or else the point furthest inside all walls; and whether it is inside them.

    `walls` are segments or triangles (walls, d, d) with outward normals, and `shapes` says whose each is.
    """
    count, d = guesses.shape
    spokes = walls - guesses[shapes, None]
    sizes = np.bincount(shapes, minlength=count)[:, None, None]
    inertia = sum_by(shapes, spokes.swapaxes(1, 2) @ spokes, count) / sizes
    stretch = np.linalg.cholesky(inertia * (1 + 1e-13 * np.eye(d)))
    spokes = spokes @ np.linalg.inv(stretch).swapaxes(1, 2)[shapes]
    edges = spokes[:, 1:] - spokes[:, :1]
    normals = edges[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(edges[:, 0], edges[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny
    heights = np.sum(normals * spokes[:, 0], axis=1)

    moves = np.zeros((count, d))
    is_hidden = _least(shapes, heights, count) < CLEARANCE
    if is_hidden.any():
        chosen = is_hidden[shapes]
        numbers = np.cumsum(is_hidden) - 1
        moves[is_hidden] = _deepest(numbers[shapes[chosen]], normals[chosen], heights[chosen], int(is_hidden.sum()))
    depths = _least(shapes, heights - np.sum(normals * moves[shapes], axis=1), count)
    is_found = depths > CLEARANCE / 10
    return guesses + is_found[:, None] * np.einsum("sij,sj->si", stretch, moves), is_found


def _least(shapes: Ints, values: Floats, count: int) -> Floats:
    least = np.full(count, np.inf)
    np.minimum.at(least, shapes, values)
    return least


def _deepest(shapes: Ints, normals: Floats, heights: Floats, count: int) -> Floats:
    """Newton's method on Σ exp(−β depth), whose minimum tends to the deepest point as β grows."""
    moves = np.zeros((count, normals.shape[1]))
    for sharpness in _SHARPNESS:
        depths = heights - np.sum(normals * moves[shapes], axis=1)
        pushes = np.exp(sharpness * (_least(shapes, depths, count)[shapes] - depths))[:, None] * normals
        hessian = sum_by(shapes, pushes[:, :, None] * normals[:, None], count) + 1e-3 * np.eye(normals.shape[1])
        moves -= np.linalg.solve(hessian, sum_by(shapes, pushes, count)[..., None])[..., 0] / sharpness
    return moves
