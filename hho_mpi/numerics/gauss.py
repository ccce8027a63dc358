"""Quadrature on the unit segment, triangle and square, and on the cells that they make."""

from __future__ import annotations

from functools import cache

import numpy as np

from hho_mpi.numerics.arrays import Floats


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
    """Places (q, 2), and weights that sum to ½. Up to degree 50, the rule has the triangle's symmetries."""
    if degree > 50:
        return on_simplex(2, degree)
    import modepy

    rule = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), 2)
    return (rule.nodes.T + 1) / 2, rule.weights / 4


@cache
def on_square(degree: int) -> tuple[Floats, Floats]:
    """Exact to this degree in each variable."""
    nodes, weights = on_segment(degree)
    return np.stack([grid.ravel() for grid in np.meshgrid(nodes, nodes)], axis=1), np.outer(weights, weights).ravel()


@cache
def on_simplex(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Places (q, dimension). Xiao and Gimbutas's on the tetrahedron, as far as it goes; else a collapsed product."""
    if dimension == 3 and degree <= 15:
        import modepy

        rule = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), 3)
        return (rule.nodes.T + 1) / 2, rule.weights / 8
    t, weights = on_segment(degree, power=dimension - 1)
    if dimension == 1:
        return t[:, None], weights
    base, base_weights = on_simplex(dimension - 1, degree)
    places = t[:, None, None] * np.c_[base, 1 - base.sum(axis=1)]
    return places.reshape(-1, dimension), np.outer(weights, base_weights).ravel()


@cache
def on_extrusion(corners: int, degree: int) -> tuple[Floats, Floats, Floats]:
    """Over a base of 2, 3 or 4 corners: the values (q, 2 corners) and slopes (q, d, 2 corners) of the functions that
    interpolate between the bottom's corners and the top's, and weights that allow for that map's Jacobian."""
    if corners == 4:
        places, base_weights = on_square(degree + 2)
        s, t = places.T
        base = np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=1)
        base_slopes = np.array([[t - 1, 1 - t, t, -t], [s - 1, -s, s, 1 - s]]).transpose(2, 0, 1)
    else:
        places, base_weights = on_simplex(1, degree + 1) if corners == 2 else on_triangle(degree + 1)
        base = np.c_[1 - places.sum(axis=1), places]
        base_slopes = np.tile(np.c_[-np.ones(corners - 1), np.eye(corners - 1)], (len(base), 1, 1))
    height, weights = on_segment(degree + min(corners - 1, 2))
    layers, rise = np.c_[1 - height, height], np.tile([-1.0, 1.0], (len(height), 1))
    slopes = [np.kron(layers, along) for along in base_slopes.swapaxes(0, 1)] + [np.kron(rise, base)]
    return np.kron(layers, base), np.stack(slopes, axis=1), np.kron(weights, base_weights)
