"""Quadrature on the unit segment, triangle and square."""

from __future__ import annotations

from functools import cache

import numpy as np

from hho_mpi.arrays import Floats


@cache
def on_segment(degree: int, power: int = 0) -> tuple[Floats, Floats]:
    """Gauss–Jacobi on (0, 1) for the weight t^power, from the eigenvectors of the three-term recurrence."""
    n = np.arange(1, degree // 2 + 1)
    m = 2 * n + power
    diagonal = np.concatenate([[power / (power + 2)], power**2 / (m * (m + 2))])
    below = 2 * n * (n + power) / (m * np.sqrt(m**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return (1 + nodes) / 2, vectors[0] ** 2 / (power + 1)


@cache
def on_triangle(degree: int) -> tuple[Floats, Floats]:
    """Places (q, 2), and weights that sum to ½. The rule has the triangle's symmetries."""
    import modepy

    rule = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), 2)
    return (rule.nodes.T + 1) / 2, rule.weights / 4


@cache
def on_square(degree: int) -> tuple[Floats, Floats]:
    """Exact to this degree in each variable."""
    nodes, weights = on_segment(degree)
    return np.stack([grid.ravel() for grid in np.meshgrid(nodes, nodes)], axis=1), np.outer(weights, weights).ravel()
