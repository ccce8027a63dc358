"""Quadrature on flat faces, and on cells from their faces. Weights are signed, so rules are exact on non-convex shapes.

A face's rule does not depend on where its list of corners starts, or on which way it runs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi import gauss
from hho_mpi.arrays import Floats
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.monomials import monomials

MID_SURFACE_DEGREE = 4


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
        normals = np.cross(spokes[..., :-1, :], spokes[..., 1:, :]).sum(axis=-2)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def flat_face_rule(corners: Floats, degree: int) -> FaceRule:
    """On faces (faces, corners, d) with one number of corners."""
    normals = face_normals(corners)
    on_faces = {2: _on_segments, 3: _on_triangles, 4: _on_quadrilaterals}.get(corners.shape[1], _on_polygons)
    rule = on_faces(corners, normals, degree)
    return FaceRule(rule.points, rule.weights, normals[:, None])


def cell_rule(surface: FaceRule, degree: int, is_curved: bool) -> Rule:
    """On each cell, from a rule (cells, faces, q) on its faces with outward normals."""
    cells, _, _, d = surface.points.shape
    points, areas = surface.points, surface.weights[..., None] * surface.normals
    points, areas = points.reshape(cells, -1, d), areas.reshape(cells, -1, d)
    if not surface.weights.all():
        is_padding = surface.weights.reshape(cells, -1) == 0
        useful = np.argsort(is_padding, axis=1, kind="stable")[:, : np.count_nonzero(~is_padding, axis=1).max(), None]
        points, areas = np.take_along_axis(points, useful, 1), np.take_along_axis(areas, useful, 1)
    rule = _by_cones(points, areas, degree)
    # Cones leave a thin, curved cell, and its polynomials are so large out there that their sum would keep no digit.
    if is_curved and len(bowed := np.flatnonzero(_spread(rule) > (1 + 1e-9) * rule.measures)):
        columns = _by_columns(points[bowed], areas[bowed], degree)
        is_better = _spread(columns) < _spread(rule)[bowed]
        rule.points[bowed[is_better]], rule.weights[bowed[is_better]] = (a[is_better] for a in vars(columns).values())
    return rule


def _by_cones(points: Floats, areas: Floats, degree: int) -> Rule:
    """∫_T f = ∫_∂T x·n ∫₀¹ f(t x) t^(d−1) dt"""
    d = points.shape[-1]
    return _along_lines(0 * points, points, np.sum(points * areas, axis=-1), *gauss.on_segment(degree, power=d - 1))


def _by_columns(points: Floats, areas: Floats, degree: int) -> Rule:
    """∫_T f = ∫_∂T z e·n ∫₀¹ f(x − (1 − t) z e) dt, where z is the height along e over the cell's mid-surface."""
    sizes = np.linalg.norm(areas, axis=-1, keepdims=True)
    axes = np.linalg.eigh(transposed(areas / np.where(sizes > 0, sizes, 1)) @ areas)[1]  # the last is across the cell
    coordinates, shadows = points @ axes, (areas @ axes[..., -1:])[..., 0]
    along = coordinates[..., :-1] / np.abs(coordinates[..., :-1]).max(axis=1, keepdims=True)
    terms = monomials(transposed(along), MID_SURFACE_DEGREE)
    tested = terms * np.abs(shadows)[:, None]
    mid_surface = transposed(terms) @ np.linalg.solve(tested @ transposed(terms), tested @ coordinates[..., -1:])
    heights = coordinates[..., -1:] - mid_surface
    feet = points - heights * axes[:, None, :, -1]
    return _along_lines(feet, points, heights[..., 0] * shadows, *gauss.on_segment(degree))


def _along_lines(starts: Floats, ends: Floats, line_weights: Floats, places: Floats, weights: Floats) -> Rule:
    cells, _, d = ends.shape
    points = starts[:, None] + places[:, None, None] * (ends - starts)[:, None]
    return Rule(points.reshape(cells, -1, d), (weights[:, None] * line_weights[:, None]).reshape(cells, -1))


def _spread(rule: Rule) -> Floats:
    return np.abs(rule.weights).sum(axis=-1)


def _on_segments(ends: Floats, normals: Floats, degree: int) -> Rule:
    t, weights = gauss.on_segment(degree)
    lengths = np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)
    return Rule(np.stack([1 - t, t], axis=1) @ ends, lengths[..., None] * weights)


def _on_triangles(corners: Floats, normals: Floats, degree: int) -> Rule:
    places, weights = gauss.on_triangle(degree)
    a, b, c = np.moveaxis(corners, -2, 0)
    jacobians = np.sum(np.cross(b - a, c - a) * normals, axis=-1)
    return Rule(np.c_[1 - places.sum(axis=1), places] @ corners, jacobians[..., None] * weights)


def _on_quadrilaterals(corners: Floats, normals: Floats, degree: int) -> Rule:
    """Through the bilinear map, whose Jacobian interpolates its values at the corners and costs one degree."""
    places, weights = gauss.on_square(degree + 1)
    s, t = places.T
    bilinear = np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=1)
    edges = np.roll(corners, -1, axis=1) - corners
    jacobians = np.sum(np.cross(np.roll(edges, 1, axis=1), edges) * normals[:, None], axis=-1)
    return Rule(bilinear @ corners, jacobians @ bilinear.T * weights)


def _on_polygons(corners: Floats, normals: Floats, degree: int) -> Rule:
    middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
    fan = _on_triangles(np.stack([middles, corners, np.roll(corners, -1, axis=1)], axis=2), normals[:, None], degree)
    return Rule(fan.points.reshape(len(corners), -1, 3), fan.weights.reshape(len(corners), -1))
