"""Reductions, look-ups and connected components over items that several ranks hold, and know by 64-bit keys.

The holders of a key meet on the rank that it hashes to, so no rank sees more than its share. With no communicator,
one process holds all, and MPI is not imported.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.numerics.arrays import Array, Bools, Ints, Ragged, ranges
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.hashing import mixed

if TYPE_CHECKING:
    from hho_mpi.runtime.parallel import Comm, Exchange

NO_KEY = np.iinfo(np.int64).max


def keys_of(*columns: Array | int) -> Ints:
    """A hash of each row of integers, or of floats that are alike to the last bit. The columns broadcast."""
    keys = np.zeros(1, dtype=np.uint64)
    for column in map(np.asarray, columns):
        words = (column + 0.0).view(np.uint64) if column.dtype.kind == "f" else column.astype(np.uint64)
        keys = mixed(keys + words)
    return keys.view(np.int64)


class ByKey:
    """Collective. Each method gives, for each of the keys, a result over all entries with that key on all ranks."""

    def __init__(self, comm: Comm | None, keys: Ints) -> None:
        self._rank, self._here = comm.rank if comm else 0, _Groups(keys)
        self._route = home_route(comm, self._here.keys) if comm and comm.size > 1 else None
        if self._route:
            self._at_home = _Groups(self._route.send(self._here.keys))

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        values = self._here.reduce(operation, values)
        if self._route:
            values = self._route.reply(self._at_home.reduce(operation, self._route.send(values))[self._at_home.rows])
        return values[self._here.rows]

    def sum(self, values: Array) -> Array:
        return self.reduce(np.add, values)

    def any(self, holds: Bools) -> Bools:
        return self.reduce(np.logical_or, holds)

    def representatives(self, is_eligible: Bools | bool = True) -> Bools:
        """One of the eligible entries of each key."""
        tickets = np.where(is_eligible, (self._rank << 40) + np.arange(len(self._here.rows)), NO_KEY)
        return (self.reduce(np.minimum, tickets) == tickets) & is_eligible

    def broadcast(self, values: Array, is_representative: Bools) -> Array:
        """The representative's row, to the last bit; or zeros, for a key that has none."""
        return self.sum(np.where(is_representative, values.T, 0).T)


class Directory:
    """Collective. Numbers, each filed under a key, that any rank may ask for."""

    def __init__(self, comm: Comm, keys: Ints, numbers: Ints) -> None:
        entries = home_route(comm, keys).send(np.c_[keys, numbers])
        self._comm, (self._keys, self._numbers) = comm, entries[np.argsort(entries[:, 0])].T

    def under(self, keys: Ints) -> Ints:
        """The distinct numbers under any of these keys."""
        route = home_route(self._comm, keys := np.unique(keys))
        asked = route.send(keys)
        starts, ends = (np.searchsorted(self._keys, asked, side) for side in ("left", "right"))
        found = Ragged.from_counts(ends - starts, self._numbers[ranges(starts, ends - starts)])
        return np.unique(route.reply_ragged(found).values)


def component_keys(comm: Comm | None, first: Ints, second: Ints, asked: Ints) -> Ints:
    """Collective. For each asked key, the least that the links (first[i], second[i]) of all ranks connect it to."""
    keys, vertices = np.unique(np.concatenate([first, second, asked]), return_inverse=True)
    roots = connected_components(len(keys), vertices[: len(first)], vertices[len(first) : 2 * len(first)])
    labels = keys[roots]
    if comm and comm.size > 1:
        by_key, by_root = ByKey(comm, keys), ByKey(None, roots)
        while comm.allreduce(np.any((lower := by_key.reduce(np.minimum, labels)) < labels).item()):
            # All that share a label take a lower one together, so hashed keys need about log(ranks) rounds.
            labels = ByKey(comm, labels).reduce(np.minimum, by_root.reduce(np.minimum, lower))
    return labels[vertices[2 * len(first) :]]


def united(comm: Comm, numbers: Ints) -> set[int]:
    """Collective. The distinct numbers of all ranks, of which there must be few."""
    return comm.allreduce(set(np.unique(numbers).tolist()), set.union)  # type: ignore[arg-type]


def least_row(comm: Comm, table: Array) -> list[float]:
    """Collective. Of all ranks, in lexicographic order. It begins with infinity if there is none."""
    own = table[np.lexsort(table.T[::-1])[0]].tolist() if len(table) else [np.inf]
    return comm.allreduce(own, min)  # type: ignore[arg-type]


class _Groups:
    def __init__(self, keys: Ints) -> None:
        self.keys, self.rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
        self._order, self._starts = np.argsort(self.rows, kind="stable"), np.cumsum(counts) - counts

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        return operation.reduceat(values[self._order], self._starts)


def home_route(comm: Comm, keys: Ints) -> Exchange:
    """Collective. To the rank where the holders of each key meet."""
    from hho_mpi.runtime.parallel import Exchange

    return Exchange(comm, mixed(keys) % np.uint64(comm.size))
