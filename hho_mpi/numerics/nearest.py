"""The nearest place to a point on a segment or a triangle."""

import numpy as np

from hho_mpi.numerics.arrays import Floats


def nearest_places(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """On flat facets (n, d, d), the place nearest to each one's point (n, d), and the way from there to the point."""
    spokes, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    if corners.shape[1] == 2:
        places = _along(spokes[:, 0], offsets)[:, None]
        return places, offsets - places * spokes[:, 0]
    a, b = spokes[:, 0], spokes[:, 1]
    normals = np.cross(a, b)
    turned = np.cross(normals, offsets) / np.maximum(_dot(normals, normals), np.finfo(float).tiny)[:, None]
    shadow, zero, across = np.c_[_dot(turned, b), -_dot(turned, a)], np.zeros(len(a)), _along(b - a, offsets - a)
    is_within = (shadow >= 0).all(axis=1) & (shadow.sum(axis=1) <= 1)
    choices = np.stack(
        [
            shadow * is_within[:, None],
            np.c_[_along(a, offsets), zero],
            np.c_[zero, _along(b, offsets)],
            np.c_[1 - across, across],
        ],
        axis=1,
    )
    gaps = offsets[:, None] - choices @ spokes
    best = np.arange(len(a)), _dot(gaps, gaps).argmin(axis=1)
    return choices[best], gaps[best]


def _along(edges: Floats, offsets: Floats) -> Floats:
    return np.clip(_dot(edges, offsets) / np.maximum(_dot(edges, edges), np.finfo(float).tiny), 0, 1)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...d,...d->...", a, b)
