"""Finds the walls that the fluid flows round."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.numerics.graph import connected_components
from hho_mpi.results.cells.convex import area_vectors
from hho_mpi.results.surface.stresses import Surface

ROUNDED = 0.7
"""A body's normals sum to less than this share of its area: a half disc gives 0.64, and a rounded corner 0.9."""


def gather_bodies(surface: Surface) -> list[Floats]:
    """The corners (n, d) of each, the largest first. Collective; rank 0 alone gets them."""
    rows = surface.facets.owners
    walls = surface.is_wall[rows]
    gathered = surface.comm.gather((surface.facets.corners[walls], surface.labels[rows[walls]]))
    if gathered is None:
        return []
    corners, labels = map(np.concatenate, zip(*gathered))
    if len(corners) == 0:
        return []
    # A body may be in parts with several names, or stand on a wall that only its name tells it from.
    bodies = _bulging_pieces(corners, 0 * labels) + _bulging_pieces(corners, labels)
    return sorted(bodies, key=lambda points: (-np.linalg.norm(np.ptp(points, axis=0)).round(12), *points.min(axis=0)))


def _bulging_pieces(corners: Floats, labels: Ints) -> list[Floats]:
    """The connected pieces of one label that wrap round a solid."""
    d = corners.shape[2]
    labelled = np.c_[corners.reshape(-1, d) + 0.0, np.repeat(labels, d)]
    vertices = np.unique(labelled.view(f"V{labelled.itemsize * (d + 1)}"), return_inverse=True)[1].reshape(-1, d)
    roots = connected_components(vertices.max() + 1, np.repeat(vertices[:, 0], d), vertices.ravel())
    distinct, piece = np.unique(roots[vertices[:, 0]], return_inverse=True)
    count, areas, middles = len(distinct), area_vectors(corners), corners.mean(axis=1)
    sizes = np.linalg.norm(areas, axis=1)
    totals = sum_by(piece, sizes, count)
    spokes = middles - (sum_by(piece, sizes[:, None] * middles, count) / totals[:, None])[piece]
    fluid_within = sum_by(piece, np.sum(spokes * areas, axis=1), count)
    wraps = np.linalg.norm(sum_by(piece, areas, count), axis=1) < ROUNDED * totals
    is_body = wraps & (fluid_within <= 1e-9 * totals ** (d / (d - 1)))
    by_piece = np.split(corners[np.argsort(piece, kind="stable")], np.cumsum(np.bincount(piece))[:-1])
    return [by_piece[number].reshape(-1, d) for number in np.flatnonzero(is_body)]
