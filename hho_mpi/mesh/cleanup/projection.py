"""Which points lie on which curved edges and faces."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.bends import Patches, lagrange
from hho_mpi.mesh.cleanup.search import batches
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.numerics.vectors import magnitudes

_NEWTON_STEPS = 6


def points_on(patches: Patches, reaches: Floats, points: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each pair of a patch and a point within its reach, with the place of the closest point there and its distance."""
    from scipy.spatial import KDTree

    nodes, count = patches.nodes, patches.corners.shape[1]
    middles = nodes.mean(axis=1)
    near = KDTree(points).query_ball_point(middles, magnitudes(nodes - middles[:, None]).max(axis=1) + reaches)
    patch = np.repeat(np.arange(len(near)), list(map(len, near)))
    point = np.concatenate(near).astype(np.int64)
    places, distances = np.zeros((len(patch), min(count - 1, 2))), np.zeros(len(patch))
    for rows in batches(np.full(len(patch), nodes.shape[1])):
        places[rows], distances[rows] = closest_points(
            count, patches.order, nodes[patch[rows]] - points[point[rows], None]
        )
    on = distances <= reaches[patch]
    return patch[on], point[on], places[on], distances[on]


def closest_points(count: int, order: int, nodes: Floats) -> tuple[Floats, Floats]:
    """The place on each patch that is nearest to the origin, by Gauss and Newton's method, and its distance."""
    places = np.full((len(nodes), min(count - 1, 2)), 1 / 3 if count == 3 else 1 / 2)
    for _ in range(_NEWTON_STEPS):
        values, slopes = lagrange(count, order, places)
        tangents = slopes @ nodes
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += (1e-14 * np.trace(metric, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(places.shape[1])
        steps = np.linalg.solve(metric, tangents @ (values[:, None] @ nodes).swapaxes(1, 2))[..., 0]
        places = np.clip(places - steps, 0, 1)
        if count == 3:
            places /= np.maximum(places.sum(axis=1, keepdims=True), 1)
    return places, magnitudes((lagrange(count, order, places)[0][:, None] @ nodes)[:, 0])
