"""What the ranks that share an inlet do together. Each talks to its neighbours, and holds only its own part."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_matrix, diags
from scipy.sparse.linalg import splu

from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.runtime.keyed import ByKey
from hho_mpi.runtime.parallel import Comm, Exchange, reduced

MOST_ITERATIONS = 5000


class Neighbourhood:
    """Takes items to each rank whose part of the inlet they may touch. Collective."""

    def __init__(self, comm: Comm, inlet: Floats, items: Floats) -> None:
        """Both are given by their nodes: (edges or items, nodes, 3)."""
        boxes = np.array(comm.allgather(_around_all(_boxes(inlet))))
        own = _boxes(items)
        ranks = np.flatnonzero(_overlap(boxes, _around_all(own)))
        self.items, near = np.nonzero(_overlap(own[:, None], boxes[ranks]))
        """Those that are sent, each as often as it is."""
        self.route = Exchange(comm, ranks[near])


def solve_shared(
    comm: Comm, keys: Ints, matrix: csc_matrix, loads: Floats, is_free: Bools, x: Floats, tolerance: float
) -> bool:
    """For the free rows of x, in place. The matrix and the loads are this rank's terms of sums over all.

    Conjugate gradients, preconditioned by each rank's own LU, which on one rank is the answer. Rows are known by keys.
    """
    free = np.flatnonzero(is_free)
    copies = ByKey(comm, keys[free]).sum(np.ones(len(free)))
    shared = ByKey(comm, keys[free][copies > 1])

    def summed(values: Floats) -> Floats:
        values[copies > 1] = shared.sum(values[copies > 1])
        return values

    def dot(one: Floats, other: Floats) -> Floats:
        return reduced(comm, (1 / copies) @ (one * other))

    own = matrix[free][:, free]
    theirs = summed(own.diagonal()) - own.diagonal()
    solve = splu((own + diags(theirs)).tocsc(), "MMD_AT_PLUS_A", 0).solve if len(free) else np.copy
    residual = summed((loads - matrix @ x)[free])
    direction = summed(solve(residual))
    left = dot(residual, direction)
    enough = tolerance**2 * left
    for _ in range(MOST_ITERATIONS):
        if not (goes_on := left > enough).any():
            return bool(np.isfinite(left).all())
        image = summed(own @ direction)
        step = goes_on * left / np.where(goes_on, dot(direction, image), 1)
        x[free] += step * direction
        residual -= step * image
        correction, before = summed(solve(residual)), left
        left = dot(residual, correction)
        direction = correction + goes_on * left / np.where(goes_on, before, 1) * direction
    return False


def _boxes(nodes: Floats) -> Floats:
    """(items, 2, 3): the lowest corner, and minus the highest. They are a little wide, for edges that are bent."""
    margins = 0.2 * np.linalg.norm(nodes[:, -1] - nodes[:, 0], axis=1)[:, None, None]
    return np.stack([nodes.min(axis=1), -nodes.max(axis=1)], axis=1) - margins


def _around_all(boxes: Floats) -> Floats:
    return boxes.min(axis=0, initial=np.inf)


def _overlap(one: Floats, other: Floats) -> Bools:
    return (one + other[..., ::-1, :] <= 0).all(axis=(-1, -2))
