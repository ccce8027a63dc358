"""Quadrature on flat faces. Weights are signed, so rules are exact on non-convex ones.

A face's rule does not depend on where its list of corners starts, or on which way it runs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics import gauss
from hho_mpi.numerics.arrays import Floats
from hho_mpi.numerics.vectors import dot, magnitudes


@dataclass(frozen=True)
class Rule:
    points: Floats
    """(…, q, d)"""
    weights: Floats
    """(…, q)"""

    @property
    def measures(self) -> Floats:
        return np.einsum("...q->...", self.weights)

    @property
    def mean_weights(self) -> Floats:
        return self.weights / self.measures[..., None]


@dataclass(frozen=True)
class FaceRule(Rule):
    normals: Floats
    """(…, q, d), or (…, 1, d) where all the faces are flat."""


def data_degree(degree: int) -> int:
    return 2 * degree + 4


def face_normals(corners: Floats) -> Floats:
    """Unit normals of flat faces (…, corners, d), by the order of their corners."""
    spokes = corners[..., 1:, :] - corners[..., :1, :]
    if corners.shape[-1] == 2:
        normals = spokes[..., 0, ::-1] * [1, -1]
    else:
        normals = np.einsum("...vd->...d", np.cross(spokes[..., :-1, :], spokes[..., 1:, :]))
    return normals / magnitudes(normals)[..., None]


def flat_face_rule(corners: Floats, degree: int) -> FaceRule:
    """On faces (faces, corners, d) with one number of corners."""
    normals = face_normals(corners)
    on_faces = {2: _on_segments, 3: _on_triangles, 4: _on_quadrilaterals}.get(corners.shape[1], _on_polygons)
    rule = on_faces(corners, normals, degree)
    return FaceRule(rule.points, rule.weights, normals[:, None])


def _on_segments(ends: Floats, normals: Floats, degree: int) -> Rule:
    t, weights = gauss.on_segment(degree)
    lengths = magnitudes(ends[..., 1, :] - ends[..., 0, :])
    return Rule(np.stack([1 - t, t], axis=1) @ ends, lengths[..., None] * weights)


def _on_triangles(corners: Floats, normals: Floats, degree: int) -> Rule:
    places, weights = gauss.on_triangle(degree)
    a, b, c = np.moveaxis(corners, -2, 0)
    jacobians = dot(np.cross(b - a, c - a), normals)
    return Rule(np.c_[1 - places.sum(axis=1), places] @ corners, jacobians[..., None] * weights)


def _on_quadrilaterals(corners: Floats, normals: Floats, degree: int) -> Rule:
    """Through the bilinear map, whose Jacobian interpolates its values at the corners and costs one degree."""
    places, weights = gauss.on_square(degree + 1)
    s, t = places.T
    bilinear = np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=1)
    edges = np.roll(corners, -1, axis=1) - corners
    jacobians = dot(np.cross(np.roll(edges, 1, axis=1), edges), normals[:, None])
    return Rule(bilinear @ corners, jacobians @ bilinear.T * weights)


def _on_polygons(corners: Floats, normals: Floats, degree: int) -> Rule:
    middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
    fan = _on_triangles(np.stack([middles, corners, np.roll(corners, -1, axis=1)], axis=2), normals[:, None], degree)
    return Rule(fan.points.reshape(len(corners), -1, 3), fan.weights.reshape(len(corners), -1))
