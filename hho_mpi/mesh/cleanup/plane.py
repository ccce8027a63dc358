"""Polygons seen along their normal, with points as complex numbers."""

import numpy as np

from hho_mpi.mesh.cleanup.search import batches
from hho_mpi.numerics.arrays import Array, Floats, Ints
from hho_mpi.numerics.vectors import dot, unit


def frames(normals: Floats) -> Array:
    """Complex vectors f such that dot(x, f) is x seen against the normal. In 2D the view is a line, and real."""
    if normals.shape[1] == 2:
        return (normals[:, ::-1] * [-1, 1]).astype(np.complex128)
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return first + 1j * np.cross(normals, first)


def cross(a: Array, b: Array) -> Floats:
    return a.real * b.imag - a.imag * b.real


def left_of(point: Array, start: Array, end: Array) -> Floats:
    """The signed distance of a point from a line."""
    return cross(end - start, point - start) / np.maximum(np.abs(end - start), np.finfo(np.float64).tiny)


def crossing_depth(a: Array, b: Array, c: Array, d: Array) -> Floats:
    """How far an end must move to part the segments ab and cd; not positive where they do not cross."""
    over_ab, under_ab, over_cd, under_cd = left_of(c, a, b), -left_of(d, a, b), left_of(a, c, d), -left_of(b, c, d)
    across_ab = np.minimum(np.abs(over_ab), under_ab * np.sign(over_ab))
    return np.minimum(across_ab, np.minimum(np.abs(over_cd), under_cd * np.sign(over_cd)))


def winds_past(point: Array, start: Array, end: Array) -> Ints:
    """An edge's share of the number of times that its loop winds around a point."""
    start, end = start - point, end - point
    rises = (end.imag > 0).astype(np.int64) - (start.imag > 0)
    return rises * (rises * cross(start, end) > 0)


def seen_from_front(corners: Floats, normals: Floats) -> Array:
    """Loops given as (corners, loops, 3), about the mean of their points."""
    return dot(corners - corners.mean(axis=0), frames(normals))


def is_star_shaped(outline: Array) -> Array:
    """Whether each loop of (corners, loops) keeps the origin well to the left of all its edges."""
    return (left_of(0 * outline, outline, np.roll(outline, -1, axis=0)) > 0.02 * np.abs(outline)).all(axis=0)


def ear_triangles(outline: Array) -> Ints:
    """Cut anticlockwise loops, (corners, loops), into triangles: (loops, corners − 2, 3) corner numbers."""
    n, count = outline.shape
    return np.concatenate([_clip_ears(outline.T[batch]) for batch in batches(np.full(count, n * n))])


def _clip_ears(outline: Array) -> Ints:
    count, n = outline.shape
    loop = np.arange(count)[:, None]
    left = np.tile(np.arange(n), (count, 1))
    triangles = []
    for remaining in range(n, 3, -1):
        tips = _ear_scores(outline[loop, left]).argmax(axis=1)[:, None]
        triangles.append(left[loop, (tips + np.arange(-1, 2)) % remaining])
        left = left[np.arange(remaining) != tips].reshape(count, -1)
    return np.stack([*triangles, left], axis=1)


def _ear_scores(tip: Array) -> Floats:
    """High for a plump ear that leaves room to all other corners, so that collinear points give no slivers."""
    before, after = np.roll(tip, 1, axis=1), np.roll(tip, -1, axis=1)
    size = np.abs(tip - before) + np.abs(after - tip)
    size[size == 0] = 1
    plumpness = cross(tip - before, after - tip) / size**2
    a, b, c, other = before[..., None], tip[..., None], after[..., None], tip[:, None, :]
    clearance = -np.minimum(np.minimum(left_of(other, a, b), left_of(other, b, c)), left_of(other, c, a))
    clearance[(other == a) | (other == b) | (other == c)] = np.inf
    return np.minimum(plumpness, clearance.min(axis=2) / size)
