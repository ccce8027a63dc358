"""Quadrature on polytopes. Weights are signed, which makes the rules exact on non-convex shapes.

A face's rule does not depend on where its list of corners starts, or on which way it runs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.arrays import Floats, Ints


@dataclass(frozen=True)
class Rule:
    points: Floats
    """(…, q, d)"""
    weights: Floats
    """(…, q)"""

    @property
    def measures(self) -> Floats:
        return self.weights.sum(axis=-1)

    @property
    def mean_weights(self) -> Floats:
        return self.weights / self.measures[..., None]


def face_normals(corners: Floats) -> Floats:
    """Unit normals of faces (…, corners, d), by the order of their corners."""
    spokes = corners[..., 1:, :] - corners[..., :1, :]
    if corners.shape[-1] == 2:
        normals = spokes[..., 0, ::-1] * [1, -1]
    else:
        normals = np.cross(spokes[..., :-1, :], spokes[..., 1:, :]).sum(axis=-2)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def face_rule(corners: Floats, counts: Ints, degree: int) -> Rule:
    """A rule on each face (…, corners, d) of `counts` corners. Shorter rules are padded with zero weights."""
    if corners.shape[-1] == 2:
        return _on_segments(corners, degree)
    normals = face_normals(corners)
    rules = []
    for count in np.unique(counts):
        chosen = counts == count
        on_faces = {3: _on_triangles, 4: _on_quadrilaterals}.get(count, _on_polygons)
        rules.append((chosen, on_faces(corners[chosen][:, :count], normals[chosen], degree)))
    size = max(rule.weights.shape[-1] for _, rule in rules)
    points, weights = np.repeat(corners[..., :1, :], size, axis=-2), np.zeros((*counts.shape, size))
    for chosen, rule in rules:
        points[chosen, : rule.weights.shape[-1]] = rule.points
        weights[chosen, : rule.weights.shape[-1]] = rule.weights
    return Rule(points, weights)


def cone_rule(faces: Rule, heights: Floats, degree: int) -> Rule:
    """A rule on each cell: the cones from the origin over its faces, which lie at the signed `heights`."""
    cells, _, _, d = faces.points.shape
    points, weights = faces.points.reshape(cells, -1, d), (faces.weights * heights[..., None]).reshape(cells, -1)
    if not weights.all():
        useful = np.argsort(weights == 0, axis=1, kind="stable")[:, : np.count_nonzero(weights, axis=1).max()]
        points, weights = np.take_along_axis(points, useful[..., None], 1), np.take_along_axis(weights, useful, 1)
    radii, radial_weights = _gauss(degree, power=d - 1)
    return Rule(
        (radii[:, None, None] * points[:, None]).reshape(cells, -1, d),
        (radial_weights[:, None] * weights[:, None]).reshape(cells, -1),
    )


def _on_segments(ends: Floats, degree: int) -> Rule:
    t, weights = _gauss(degree)
    lengths = np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)
    return Rule(np.stack([1 - t, t], axis=1) @ ends, lengths[..., None] * weights)


def _on_triangles(corners: Floats, normals: Floats, degree: int) -> Rule:
    barycentric, weights = _symmetric_triangle_rule(degree)
    a, b, c = np.moveaxis(corners, -2, 0)
    areas = np.sum(np.cross(b - a, c - a) * normals, axis=-1) / 2
    return Rule(barycentric @ corners, areas[..., None] * weights)


def _on_quadrilaterals(corners: Floats, normals: Floats, degree: int) -> Rule:
    """Through the bilinear map, whose Jacobian interpolates its values at the corners and costs one degree."""
    nodes, weights = _gauss(degree + 1)
    s, t = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    bilinear = np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=1)
    edges = np.roll(corners, -1, axis=1) - corners
    jacobians = np.sum(np.cross(np.roll(edges, 1, axis=1), edges) * normals[:, None], axis=-1)
    return Rule(bilinear @ corners, jacobians @ bilinear.T * np.outer(weights, weights).ravel())


def _on_polygons(corners: Floats, normals: Floats, degree: int) -> Rule:
    middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
    fan = _on_triangles(np.stack([middles, corners, np.roll(corners, -1, axis=1)], axis=2), normals[:, None], degree)
    return Rule(fan.points.reshape(len(corners), -1, 3), fan.weights.reshape(len(corners), -1))


@cache
def _gauss(degree: int, power: int = 0) -> tuple[Floats, Floats]:
    """Gauss–Jacobi on (0, 1) for the weight t^power, from the eigenvectors of the three-term recurrence."""
    n = np.arange(1, degree // 2 + 1)
    m = 2 * n + power
    diagonal = np.concatenate([[power / (power + 2)], power**2 / (m * (m + 2))])
    below = 2 * n * (n + power) / (m * np.sqrt(m**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return (1 + nodes) / 2, vectors[0] ** 2 / (power + 1)


@cache
def _symmetric_triangle_rule(degree: int) -> tuple[Floats, Floats]:
    import modepy

    rule = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), 2)
    s, t = (rule.nodes + 1) / 2
    return np.stack([1 - s - t, s, t], axis=1), rule.weights / 2
