"""Names that every rank gives alike, with no word between them: 64-bit hashes.

An edge, a face or a cell is named by its corners, and so is the new point at its middle. So two cells that split
what they share, on any ranks and at any times, make the same points and the same faces.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, offsets_of
from hho_mpi.numerics.hashing import mixed
from hho_mpi.runtime.parallel import Comm, Exchange, Lookup, even_offsets, owners, rank_offsets


def hashed(numbers: Ints) -> Ints:
    return mixed(numbers).view(np.int64)


def joint_keys(table: Ints) -> Ints:
    """Of the points whose keys lie along the last axis, in whatever order."""
    return table[..., 0] if table.shape[-1] == 1 else hashed(table.sum(axis=-1))


def row_keys(rows: Ragged, point_keys: Ints) -> Ints:
    """`joint_keys` of rows of several points."""
    return hashed(np.add.reduceat(point_keys[rows.values], rows.offsets[:-1]))


def place_keys(points: Floats) -> Ints:
    """Of points that are alike to the last bit."""
    keys = np.zeros(len(points), dtype=np.int64)
    for coordinates in (points + 0.0).T:
        keys = hashed(keys + np.ascontiguousarray(coordinates).view(np.int64))
    return keys


def places_of(keys: Ints, wanted: Ints) -> Ints:
    """Where each wanted key first occurs, or −1."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    order = np.argsort(keys, kind="stable")
    places = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[places] == wanted, places, -1)


def homes(comm: Comm, keys: Ints) -> Ints:
    """The rank where the holders of each key meet. It rises with the key."""
    return ((keys >> 32) + 2**31) * comm.size >> 32


class Register:
    """Keys, each with a value, that any rank may add and ask for. Collective."""

    def __init__(self, comm: Comm, entries: Ints | None = None) -> None:
        self.comm, self._entries = comm, np.zeros((0, 2), dtype=np.int64) if entries is None else entries
        self._is_empty = not comm.allreduce(len(self._entries))

    def including(self, keys: Ints, values: Ints | None = None) -> Register:
        entries = Exchange(self.comm, homes(self.comm, keys)).send(np.c_[keys, ~keys if values is None else values])
        entries = np.concatenate([self._entries, entries])
        return Register(self.comm, entries[np.unique(entries[:, 0], return_index=True)[1]])

    def values(self, keys: Ints) -> Ints:
        """A key that is not here stands for itself."""
        if self._is_empty:
            return keys
        route = Exchange(self.comm, homes(self.comm, keys))
        asked = route.send(keys)
        places = places_of(self._entries[:, 0], asked)
        asked[places >= 0] = self._entries[places[places >= 0], 1]
        return route.reply(asked)

    def holds(self, keys: Ints) -> Bools:
        return self.values(keys) != keys


class Meeting:
    """Brings together the holders of each key, so that they can agree. Collective."""

    def __init__(self, comm: Comm, keys: Ints) -> None:
        self._comm, self._route = comm, Exchange(comm, homes(comm, keys))
        _, self._firsts, self._places = np.unique(self._route.send(keys), return_index=True, return_inverse=True)

    def first(self, values: Ints) -> Ints:
        """One holder's row, for all."""
        return self._route.reply(self._route.send(values)[self._firsts][self._places])

    def least(self, values: Ints) -> Ints:
        arrived = self._route.send(values)
        least = arrived[self._firsts]
        np.minimum.at(least, self._places, arrived)
        return self._route.reply(least[self._places])

    def numbers(self, counts: Ints) -> Ints:
        """The first of each key's `counts` consecutive numbers, given out in the order of the keys."""
        offsets = offsets_of(self._route.send(counts)[self._firsts])
        return self._route.reply(rank_offsets(self._comm, offsets[-1])[self._comm.rank] + offsets[self._places])


def first_children(comm: Comm, cell_ids: Ints, counts: Ints) -> Ints:
    """The number of each cell's first child, when all are numbered in the order of their parents."""
    blocks = even_offsets(comm.allreduce(len(cell_ids)), comm.size)
    route = Exchange(comm, owners(blocks, cell_ids))
    in_order = np.zeros(blocks[comm.rank + 1] - blocks[comm.rank], dtype=np.int64)
    in_order[route.send(cell_ids) - blocks[comm.rank]] = route.send(counts)
    offsets = offsets_of(in_order)
    return Lookup(comm, blocks, cell_ids).fetch(rank_offsets(comm, offsets[-1])[comm.rank] + offsets)
