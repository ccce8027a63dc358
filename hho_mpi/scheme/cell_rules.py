"""Quadrature on cells, from their faces alone. Weights are signed, so rules are exact on non-convex cells."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.bends import area_vectors
from hho_mpi.numerics import gauss
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints
from hho_mpi.numerics.vectors import dot
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.faces import Faces
from hho_mpi.scheme.monomials import monomials
from hho_mpi.scheme.quadrature import FaceRule, Rule

MID_SURFACE_DEGREE = 4


def enclosed_rule(surface: FaceRule, degree: int, is_curved: bool) -> Rule:
    """For any cell, from a rule (cells, faces, q) with outward normals. It does not depend on how faces are listed."""
    cells, _, _, d = surface.points.shape
    areas = surface.weights[..., None] * surface.normals
    is_used = surface.weights.reshape(cells, -1) != 0
    points, areas = _compacted(is_used, surface.points.reshape(cells, -1, d), areas.reshape(cells, -1, d))
    rule = _by_cones(points, areas, degree)
    # Cones leave a thin, curved cell, and its polynomials are so large out there that their sum would keep no digit.
    if is_curved and len(bowed := np.flatnonzero(_spread(rule) > (1 + 1e-9) * rule.measures)):
        columns = _by_columns(points[bowed], areas[bowed], degree)
        is_better = _spread(columns) < _spread(rule)[bowed]
        rule.points[bowed[is_better]], rule.weights[bowed[is_better]] = (a[is_better] for a in vars(columns).values())
    return rule


def compact_rule(faces: Faces, signs: Ints, degree: int) -> Rule:
    """For flat cells, with a fraction of those points: a product rule where the cells have one, or else simplices."""
    # Corners are the same to the bit wherever they recur, so one number can stand for each.
    keys: Floats = np.sum(
        [np.pi**axis * values for axis, values in enumerate(np.moveaxis(faces.corners, -1, 0))], axis=0
    )
    return _by_sweeping(faces, keys, degree) or _by_simplices(faces, signs, keys, degree)


def _by_sweeping(faces: Faces, keys: Floats, degree: int) -> Rule | None:
    """Quadrilaterals, prisms and hexahedra, as x = (1 − t) bottom(s) + t top(s)."""
    cells, count, width, d = faces.corners.shape
    if (d, count) not in ((2, 4), (3, 5), (3, 6)) or width > 4:
        return None
    if np.any(faces.counts.sum(axis=1) != (8 if d == 2 else 6 * (count - 2))):
        return None
    rows, first = np.arange(cells), faces.counts.argmin(axis=1)
    bottom_keys = keys[rows, first, : count - 2]
    is_low = (keys[..., None] == bottom_keys[:, None, None]).reshape(cells, -1, count - 2)
    # An edge that leaves the bottom leads to the corner above.
    ends = np.arange(count * width).reshape(count, width)
    starts, ends = np.tile(ends.ravel(), 2), np.concatenate([np.roll(ends, way, axis=1).ravel() for way in (1, -1)])
    rises = is_low[:, starts] & ~is_low.any(axis=2)[:, ends, None]
    if np.any(rises.sum(axis=1) != 2):
        return None
    bottom = faces.corners[rows, first, : count - 2]
    top = faces.corners.reshape(cells, -1, d)[rows[:, None], ends[rises.argmax(axis=1)]]

    values, slopes, weights = gauss.on_extrusion(count - 2, degree)
    corners = np.concatenate([bottom, top], axis=1)
    volumes = weights * _determinants((slopes.reshape(-1, 2 * count - 4) @ corners).reshape(cells, -1, d, d))
    return Rule(values @ corners, volumes * np.sign(volumes.sum(axis=1, keepdims=True)))


def _by_simplices(faces: Faces, signs: Ints, keys: Floats, degree: int) -> Rule:
    """From one corner of the cell, over a fan on each face that does not hold that corner."""
    cells, _, width, d = faces.corners.shape
    fans = np.array([[0, 1]] if d == 2 else [[0, i, i + 1] for i in range(1, width - 1)])
    apex = faces.corners[:, :1, :1]
    is_used = (keys != keys[:, :1, :1]).all(axis=2, keepdims=True) & (fans[:, -1] < faces.counts[..., None])
    spokes = (faces.corners - apex)[:, :, fans].reshape(cells, -1, d, d)
    sides = (signs[..., None] * is_used).reshape(cells, -1)
    spokes, sides = _compacted(sides != 0, spokes, sides)
    places, weights = gauss.on_simplex(d, degree)
    volumes = (sides * _determinants(spokes))[..., None] * weights
    return Rule((apex + places @ spokes).reshape(cells, -1, d), volumes.reshape(cells, -1))


def _by_cones(points: Floats, areas: Floats, degree: int) -> Rule:
    """∫_T f = ∫_∂T x·n ∫₀¹ f(t x) t^(d−1) dt"""
    d = points.shape[-1]
    return _along_lines(0 * points, points, dot(points, areas), *gauss.on_segment(degree, power=d - 1))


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


def _compacted(is_used: Bools, *arrays: Array) -> list[Array]:
    """Each cell's used items first, and as few of the others as a table needs."""
    if is_used.all():
        return list(arrays)
    kept = np.argsort(~is_used, axis=1, kind="stable")[:, : np.count_nonzero(is_used, axis=1).max()]
    return [array[np.arange(len(kept))[:, None], kept] for array in arrays]


def _determinants(rows: Floats) -> Floats:
    return dot(rows[..., 0, :], area_vectors(rows[..., 1:, :]))
