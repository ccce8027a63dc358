"""Lets the ranks that hold one point compare notes, with no rank holding all the points."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Array, Floats, sum_by
from hho_mpi.numerics.hashing import mixed
from hho_mpi.runtime.parallel import Comm, Exchange


def point_keys(points: Floats) -> Array:
    """A 64-bit hash of each point's coordinates."""
    keys = np.zeros(points.shape[:-1], np.uint64)
    for coordinates in np.moveaxis(points, -1, 0):
        keys = mixed(keys ^ np.ascontiguousarray(coordinates + 0.0, np.float64).view(np.uint64))
    return keys


class Meeting:
    """Rows with equal keys meet on the rank that the key names. All of it is collective."""

    def __init__(self, comm: Comm, keys: Array) -> None:
        self._route = Exchange(comm, mixed(keys) % np.uint64(comm.size))
        _, self._firsts, self._groups = np.unique(self._route.send(keys), return_index=True, return_inverse=True)

    def sums(self, rows: Array) -> Floats:
        """For each row, the sum of all that have its key."""
        return self._route.reply(sum_by(self._groups, self._route.send(rows), len(self._firsts))[self._groups])

    def first(self, rows: Array) -> Array:
        """For each row, the lowest rank's first with its key."""
        return self._route.reply(self._route.send(rows)[self._firsts][self._groups])
