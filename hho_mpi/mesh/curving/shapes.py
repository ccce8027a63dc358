"""The shapes that a boundary may be given, and Newton's method for a point on several at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.curving.surface import outer
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.numerics.vectors import dot, unit

_GRAZING = 0.04
"""Surfaces that meet at less than about 15 degrees do not say where they cross, and count as one."""


@dataclass(frozen=True)
class Shape:
    level: Callable[[Floats], Floats] | None
    """Zero on the wall, and NaN where it is not defined. None for a smooth surface through the vertices."""
    feature_angle: float
    """In degrees."""
    error: Callable[[str], Exception]
    extra_degree: int = 0
    """Of the smooth surface's fits, above the usual."""


@dataclass(frozen=True)
class Constraints:
    """That node `nodes[i]` lie on the zero of shape `groups[i]`; or, if that is smooth, on a plane."""

    nodes: Ints
    groups: Ints
    normals: Floats
    anchors: Floats


def project(
    starts: Floats, free: Floats, sizes: Floats, constraints: Constraints, shapes: Sequence[Shape | None]
) -> tuple[Floats, Floats]:
    """The nearest points that meet the constraints, moving only as the projectors `free` allow; and their misses.

    The miss is infinite where no zero was found.
    """
    points, steps, misses = starts.copy(), np.zeros_like(starts), np.zeros(len(starts))
    is_moving = np.ones(len(starts), dtype=bool)
    for _ in range(60):
        if not len(rows := np.flatnonzero(is_moving[constraints.nodes])):
            break
        nodes, normals = constraints.nodes[rows], constraints.normals[rows]
        heights = dot(points[nodes] - constraints.anchors[rows], normals)
        for group, shape in enumerate(shapes):
            if shape and shape.level and (own := constraints.groups[rows] == group).any():
                heights[own], normals[own] = _heights(shape.level, points[nodes[own]], sizes[nodes[own]])
        misses[is_moving] = sum_by(nodes, np.abs(heights), len(points))[is_moving]

        is_lost = is_moving & np.isinf(misses)
        normals = np.einsum("nde,ne->nd", free[nodes], normals)
        pulls = sum_by(nodes, np.where(is_lost[nodes], 0, heights)[:, None] * normals, len(points))
        active = np.flatnonzero(is_moving & ~is_lost)
        steps[active] = -_solved(sum_by(nodes, outer(normals), len(points))[active], pulls[active])
        steps[active] /= np.maximum(np.linalg.norm(steps[active], axis=1) / sizes[active], 1)[:, None]
        points[active] += steps[active]
        steps[is_lost] /= 2  # back towards where the shape was defined
        points[is_lost] -= steps[is_lost]
        is_moving &= np.linalg.norm(steps, axis=1) > 1e-12 * sizes + 1e-15 * np.linalg.norm(points, axis=1)
    misses[is_moving & (np.linalg.norm(steps, axis=1) > 1e-4 * sizes)] = np.inf
    return points, misses


def _heights(level: Callable[[Floats], Floats], points: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """φ / |∇φ| and the direction of ∇φ, by differences that are one-sided where φ ends, as a root does."""
    d, step = points.shape[1], 1e-5 * sizes[:, None]
    values = level(points[:, None] + step[..., None] * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)]))
    with np.errstate(all="ignore"):
        here = values[:, :1]
        slopes = np.stack([values[:, 1 : d + 1] - here, here - values[:, d + 1 :]]) / step
        is_known = np.isfinite(slopes)
        gradients = np.where(is_known, slopes, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
        heights = np.where(here[:, 0] == 0, 0, here[:, 0] / np.linalg.norm(gradients, axis=1))
    return np.where(np.isfinite(heights), heights, np.inf), unit(gradients)


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    """Least squares, leaving alone the directions that the matrix hardly holds."""
    traces = np.trace(matrices, axis1=1, axis2=2)
    result = vectors * ((traces > _GRAZING) / np.maximum(traces, _GRAZING))[:, None]
    several = np.flatnonzero(traces**2 - np.sum(matrices**2, axis=(1, 2)) > 1e-14)
    stiffness, axes = np.linalg.eigh(matrices[several])
    shares = np.einsum("nde,nd->ne", axes, vectors[several]) * (stiffness > _GRAZING) / np.maximum(stiffness, _GRAZING)
    result[several] = np.einsum("nde,ne->nd", axes, shares)
    return result
