"""Array types, and rows of unequal length held as flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hho_mpi.kernels import compiled

# The names say what an array holds; numpy's stubs differ too much between versions to enforce it.
Array = NDArray[Any]
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def offsets_of(counts: Ints) -> Ints:
    """[0, c0, c0 + c1, …], in 64 bits."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The ranges [start, start + count), one after another."""
    offsets = offsets_of(counts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)


def sum_by(labels: Ints, values: Floats, size: int) -> Floats:
    """Sum the rows of `values` that share a label in [0, size)."""
    sums = np.zeros((size, prod(values.shape[1:])))
    rows = np.ascontiguousarray(values, np.float64).reshape(len(labels), sums.shape[1])
    compiled.sum_by(_packed(labels), rows, sums)
    return sums.reshape(size, *values.shape[1:])


@dataclass(frozen=True)
class Ragged:
    """Row i is `values[offsets[i]:offsets[i + 1]]`."""

    offsets: Ints
    values: Array

    @classmethod
    def from_counts(cls, counts: Ints, values: Array) -> Ragged:
        return cls(offsets_of(counts), values)

    @classmethod
    def from_table(cls, table: Array) -> Ragged:
        """From the rows of a two-dimensional array."""
        return cls(np.arange(len(table) + 1, dtype=np.int64) * table.shape[1], table.ravel())

    @classmethod
    def from_lists(cls, rows: Sequence[Sequence[int]]) -> Ragged:
        counts = np.array([len(row) for row in rows], dtype=np.int64)
        return cls.from_counts(counts, np.array([value for row in rows for value in row], dtype=np.int64))

    @classmethod
    def concatenate(cls, parts: Sequence[Ragged]) -> Ragged:
        if not parts:
            return cls.from_lists([])
        return cls.from_counts(np.concatenate([p.counts for p in parts]), np.concatenate([p.values for p in parts]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def rows(self) -> Ints:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.counts)

    @property
    def for_kernels(self) -> tuple[Ints, Array]:
        return self.offsets, self.values

    def positions(self, rows: Ints) -> Ints:
        """Where the values of these rows lie in `values`."""
        return ranges(self.offsets[rows], self.offsets[rows + 1] - self.offsets[rows])

    def take(self, rows: Ints) -> Ragged:
        return Ragged.from_counts(self.offsets[rows + 1] - self.offsets[rows], self.values[self.positions(rows)])

    def chosen(self, is_chosen: Bools) -> Ragged:
        return Ragged(offsets_of(is_chosen)[self.offsets], self.values[is_chosen])

    def with_values(self, values: Array) -> Ragged:
        return Ragged(self.offsets, values)

    def padded(self, rows: Ints) -> Array:
        """These rows as a table, the shorter ones repeating their last value. `rows` may have any shape."""
        first, last = self.offsets[rows], self.offsets[rows + 1] - 1
        width = int((last - first).max(initial=0)) + 1
        return self.values[np.minimum(first[..., None] + np.arange(width), last[..., None])]

    def successors(self) -> Ints:
        """The position of the next value in each row, the last one leading back to the first."""
        following = np.arange(1, len(self.values) + 1)
        filled = self.counts > 0
        following[self.offsets[1:][filled] - 1] = self.offsets[:-1][filled]
        return following

    def sum(self, values: Floats) -> Floats:
        """Row sums of an array that is laid out like `values`."""
        return sum_by(self.rows, values, len(self))


def distinct_by_row(rows: Ints, values: Ints, count: int) -> Ragged:
    """The sorted, distinct values of each of `count` rows."""
    offsets, room = np.zeros(count + 1, np.int64), np.empty(len(values), np.int64)
    compiled.distinct_by_row(_packed(rows), _packed(values), (offsets, room))
    return Ragged(offsets, room[: offsets[-1]].copy())


def renumbered(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in order, and each one's place among them. Values that lie close need no sorting."""
    if not len(values) or (span := int(values.max()) - (least := int(values.min()))) > 8 * len(values):
        return np.unique(values, return_inverse=True)
    is_used = np.zeros(span + 1, bool)
    is_used[values - least] = True
    return least + np.flatnonzero(is_used), offsets_of(is_used)[values - least]


def _packed(values: Ints) -> Ints:
    return np.ascontiguousarray(values, np.int64)
