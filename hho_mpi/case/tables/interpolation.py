"""Linear interpolation between points on a line, on a grid, or scattered in a plane or in space."""

from __future__ import annotations

from math import prod

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import Delaunay, cKDTree

from hho_mpi.numerics.arrays import Floats
from hho_mpi.numerics.nearest import nearest_places

REACH = 0.1
"""Beyond the points, the nearest value holds for this share of their extent, or for most of their spacing."""
PAIRS_AT_ONCE = 1 << 20


class Interpolant:
    """Of values (n, m) at two or more distinct points (n, d), within the line, plane or space that those span."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self.origin, self.values = points.mean(axis=0), values
        points = points - self.origin
        size = float(np.linalg.norm(np.ptp(points, axis=0)))
        spacing = float(np.percentile(cKDTree(points).query(points, 2)[0][:, 1], 75))
        self.reach = max(REACH * size, 0.75 * spacing)
        self.axes = np.eye(points.shape[1])[np.ptp(points, axis=0) > 1e-9 * size]
        """Orthonormal, and as many as the points have dimensions."""
        if not _is_grid(points @ self.axes.T):
            # Points that were rounded or measured stray from their plane, but by less than they lie apart.
            principal = np.linalg.eigh(points.T @ points)[1].T[::-1]
            is_spanned = np.ptp(points @ principal.T, axis=0) > max(min(spacing / 2, size / 20), 1e-6 * size)
            self.axes = principal[is_spanned] if is_spanned.sum() < len(self.axes) else self.axes
        places = points @ self.axes.T
        self.box = np.array([places.min(axis=0), places.max(axis=0)])
        self._triangulation = None
        if len(self.axes) == 1 or _is_grid(places):
            places, rows = np.unique(places, axis=0, return_index=True)
            ticks = [np.unique(column) for column in places.T]
            self._within = RegularGridInterpolator(ticks, values[rows].reshape(*map(len, ticks), -1))
        else:
            self._triangulation = Delaunay(places)
            self._within = LinearNDInterpolator(self._triangulation, values)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The values at the nearest places that the data cover, and the distances to those."""
        offsets = points - self.origin
        places = offsets @ self.axes.T
        if self._triangulation is None:
            places = np.clip(places, *self.box)
        values = self._within(places)
        if len(outside := np.flatnonzero(np.isnan(values[:, 0]))):
            values[outside], places[outside] = self._on_hull(self._triangulation, places[outside])
        return values, np.linalg.norm(offsets - places @ self.axes, axis=1)

    def _on_hull(self, triangulation: Delaunay, places: Floats) -> tuple[Floats, Floats]:
        """The values at the nearest places of the convex hull, and those places."""
        hull = triangulation.convex_hull
        corners = triangulation.points[hull]
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        values, nearest = np.empty((len(places), self.values.shape[1])), np.empty_like(places)
        step = max(1, PAIRS_AT_ONCE // len(hull))
        for first in range(0, len(places), step):
            span = slice(first, first + step)
            distances = np.linalg.norm(places[span, None] - centres, axis=2)
            point, facet = np.nonzero(distances - radii <= distances.min(axis=1, keepdims=True))
            shares, gaps = nearest_places(corners[facet], places[span][point])
            best = np.lexsort((np.linalg.norm(gaps, axis=1), point))[np.unique(point, return_index=True)[1]]
            weights = np.c_[1 - shares[best].sum(axis=1), shares[best]]
            values[span] = np.einsum("pc,pcm->pm", weights, self.values[hull[facet[best]]])
            nearest[span] = places[span] - gaps[best]
        return values, nearest


def _is_grid(places: Floats) -> bool:
    return prod(len(np.unique(column)) for column in places.T) == len(places)
