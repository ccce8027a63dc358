"""How a curved side moves the points of its flat parent, and those of the cell behind it.

A point is given by weights λ of the corners. On a side F, with s_F the sum of its corners' weights, the move is
δ_F(λ / s_F). In the cell it is Σ_F s_F^a δ_F − Σ_E s_E^a δ_E over sides and edges, which agrees with every side.
With a = 1 that is Gordon and Hall's map on a hexahedron, and with a = 2 it is exact on a quadratic simplex.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.bends import Patches, lagrange, lattice
from hho_mpi.numerics.arrays import Floats


def moves_on(patches: Patches, weights: Floats) -> Floats:
    """δ_F (faces, q, d) at weights (q, corners)."""
    count = patches.corners.shape[1]
    if count > 4:
        return _moves_on_fans(patches, weights)
    places = weights[:, 1:] if count < 4 else weights[:, [1, 3]] + weights[:, [2]]
    return lagrange(count, patches.order, places)[0] @ patches.shifts


def moves_behind(patches: Patches, weights: Floats, power: int) -> Floats:
    """A side's term of the cell's move, less half of each of its edges', since each edge has two sides."""
    count = weights.shape[1]
    masks, factors = np.ones((1, count)), np.ones(1)
    if count > 2:
        masks = np.vstack([masks, np.eye(count) + np.roll(np.eye(count), 1, axis=1)])
        factors = np.append(factors, np.full(count, -0.5))
    masked = masks[:, None] * weights
    sums = masked.sum(axis=2, keepdims=True)
    moves = moves_on(patches, np.where(sums > 1e-12, masked / np.maximum(sums, 1e-12), 1 / count).reshape(-1, count))
    return np.einsum(
        "mq,fmqd->fqd", factors[:, None] * sums[..., 0] ** power, moves.reshape(-1, *sums.shape[:2], moves.shape[2])
    )


def _moves_on_fans(patches: Patches, weights: Floats) -> Floats:
    """A polygon's map is that of the triangle of its fan that the flat point lies in."""
    faces, count, d = patches.corners.shape
    spokes = patches.corners - patches.corners.mean(axis=1, keepdims=True)
    axes, flat = np.stack([spokes, np.roll(spokes, -1, axis=1)], axis=2), weights @ spokes
    places = flat[:, None] @ np.linalg.pinv(axes)
    face, triangle = np.arange(faces)[:, None], np.minimum(places.min(axis=3), 1 - places.sum(axis=3)).argmax(axis=1)
    places = places[face, triangle, np.arange(len(weights))]
    values = lagrange(3, patches.order, places.reshape(-1, 2))[0].reshape(faces, len(weights), -1)
    nodes = (lattice(count, patches.order) @ spokes + patches.shifts).reshape(faces, count, -1, d)
    return np.einsum("fqn,fqnd->fqd", values, nodes[face, triangle]) - flat


def shifts_of(moves: Floats, count: int, order: int) -> Floats:
    """From moves at the nodes of a patch, what is left once its corners have made theirs."""
    return moves - lattice(count, order) @ moves[:, lattice(count, order).argmax(axis=0)]
