"""The largest size that a vector takes on each facet, which may lie between a rule's points, or on the rim."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.bends import lagrange, lagrange_values, lattice
from hho_mpi.numerics.arrays import Floats
from hho_mpi.numerics.vectors import magnitudes

FIRST_STEPS, HALVINGS = 16, 10
_MOVES = {2: [[0], [1], [-1]], 3: [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, -1], [-1, 1]]}


def peaks(vectors: Floats, places: Floats, degree: int) -> Floats:
    """Of the polynomials of this degree that fit the vectors (facets, q, d) at these places (q, d − 1)."""
    d, result = places.shape[1] + 1, np.zeros(len(vectors))
    if not len(rows := np.flatnonzero(vectors.any(axis=(1, 2)))):
        return result
    nodal, grid = np.linalg.pinv(lagrange(d, degree, places)[0]) @ vectors[rows], lattice(d, FIRST_STEPS)[:, 1:]
    best = grid[magnitudes(lagrange(d, degree, grid)[0] @ nodal).argmax(axis=1)]
    for step in 0.5 ** np.arange(1, HALVINGS + 1) / FIRST_STEPS:
        tried = best[:, None] + step * np.array(_MOVES[d])
        values = lagrange_values(d, degree, tried.reshape(-1, d - 1)).reshape(*tried.shape[:2], -1) @ nodal
        coordinates = np.moveaxis(tried, 2, 0).copy()
        is_inside = (coordinates.min(axis=0) > -1e-9) & (coordinates.sum(axis=0) < 1 + 1e-9)
        sizes = magnitudes(values) * is_inside
        best, result[rows] = tried[np.arange(len(rows)), sizes.argmax(axis=1)], sizes.max(axis=1)
    return result
