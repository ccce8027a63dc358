"""Finds the points that lie in each of many boxes, all at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, offsets_of, ranges

BOXES_AT_ONCE = 8192
PAIRS_AT_ONCE = 1 << 16


def batch_bounds(weights: Ints, limit: int) -> list[tuple[int, int]]:
    """Cut items into consecutive runs, each over `limit` in weight by less than its last item."""
    starts = np.unique(offsets_of(weights)[:-1] // limit, return_index=True)[1].tolist()
    return list(zip(starts, [*starts[1:], len(weights)]))


class PointIndex:
    """Points in columns, sorted along the last axis. Columns go by rank, so clustered points cost no more."""

    def __init__(self, points: Floats) -> None:
        count, d = points.shape
        self.coordinates, ranks = zip(*(np.unique(axis, return_inverse=True) for axis in points.T))
        self.ranks_per_bin = [max(1, round(len(values) / count ** (1 / d))) for values in self.coordinates[:-1]] + [1]
        keys = np.zeros(count, np.int64)
        for axis in range(d):
            keys = keys * self._bins(axis) + ranks[axis] // self.ranks_per_bin[axis]
        self.order = np.argsort(keys, kind="stable")
        self.keys = keys[self.order]

    def candidates(self, low: Floats, high: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Batches of (boxes, points): every point in a box, and some that are near it."""
        for boxes, starts, counts in self._runs(low, high):
            for first, end in batch_bounds(counts, PAIRS_AT_ONCE):
                runs = slice(first, end)
                yield np.repeat(boxes[runs], counts[runs]), self.order[ranges(starts[runs], counts[runs])]

    def occupied(self, low: Floats, high: Floats) -> Ints:
        """The boxes that have a candidate, in rising order."""
        return np.unique(np.concatenate([boxes for boxes, _, _ in self._runs(low, high)] or [np.empty(0, np.int64)]))

    def _bins(self, axis: int) -> int:
        return len(self.coordinates[axis]) // self.ranks_per_bin[axis] + 1

    def _runs(self, low: Floats, high: Floats) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Boxes, and the start and length of the run of sorted points that each has in a column."""
        for start in range(0, len(low), BOXES_AT_ONCE):
            boxes = np.arange(start, min(start + BOXES_AT_ONCE, len(low)))
            columns = np.zeros_like(boxes)
            for axis, (values, width) in enumerate(zip(self.coordinates, self.ranks_per_bin)):
                first, end = np.searchsorted(values, low[boxes, axis]), values.searchsorted(high[boxes, axis], "right")
                counts = np.where(end > first, (end - 1) // width - first // width + 1, 0)
                keys = columns * self._bins(axis) + first // width
                if axis < low.shape[1] - 1:
                    boxes, columns = np.repeat(boxes, counts), ranges(keys, counts)
            starts, ends = np.searchsorted(self.keys, keys), np.searchsorted(self.keys, keys + counts)
            filled = ends > starts
            yield boxes[filled], starts[filled], (ends - starts)[filled]
