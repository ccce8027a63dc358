"""Faces as loops of point numbers: comparing, turning, editing and measuring many at once.

In 2D a face is a loop of two points, of which only the edge from the first to the second counts.
"""

from collections.abc import Iterator

import numpy as np

from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, ranges
from hho_mpi.numerics.vectors import dot

_CORNERS_PER_BATCH = 60_000


def by_length(loops: Ragged, shortest: int = 1) -> Iterator[tuple[Ints, Ints]]:
    """Rows of equal length and their table of points, (corners, rows), in batches that fit the cache."""
    counts = loops.counts
    for length in np.flatnonzero(np.bincount(counts)[shortest:]) + shortest:
        rows = np.flatnonzero(counts == length)
        step = max(1, _CORNERS_PER_BATCH // length)
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            if batch[-1] - batch[0] == len(batch) - 1:
                stretch = loops.values[loops.offsets[batch[0]] : loops.offsets[batch[-1] + 1]]
                yield batch, np.ascontiguousarray(stretch.reshape(-1, length).T)
            else:
                yield batch, loops.values[loops.offsets[batch] + np.arange(length)[:, None]]


def sort_keys(keys: Array) -> tuple[Array, Ints]:
    """Hashes in order, and their stable order. Unlike `argsort`, it stays in the cache on millions of them."""
    low_bits = np.uint64(2 ** len(keys).bit_length() - 1)
    packed = keys & ~low_bits
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    packed &= low_bits
    order = packed.view(np.int64)
    keys = keys[order]
    if len(falls := np.flatnonzero(keys[1:] < keys[:-1])):  # the few that differ only in their low bits
        prefixes = np.unique(keys[falls] & ~low_bits)
        starts = np.searchsorted(keys, prefixes)
        unsettled = ranges(starts, np.searchsorted(keys, prefixes | low_bits, "right") - starts)
        settled = unsettled[np.argsort(keys[unsettled], kind="stable")]
        keys[unsettled], order[unsettled] = keys[settled], order[settled]
    return keys, order


def loop_keys(loops: Ragged, point_keys: Array) -> Array:
    """Equal for loops of the same points, in whatever order."""
    keys = np.zeros(len(loops), dtype=np.uint64)
    for rows, table in by_length(loops):
        keys[rows] = point_keys[table].sum(axis=0)
    return keys


def directions(loops: Ragged) -> Bools:
    """Equal for two loops of the same points if they run the same way."""
    rising = np.zeros(len(loops), dtype=bool)
    for rows, table in by_length(loops, shortest=2):
        if len(table) == 2:
            rising[rows] = table[0] < table[1]
        else:
            lowest, columns = table.argmin(axis=0), np.arange(len(rows))
            rising[rows] = table[(lowest + 1) % len(table), columns] < table[lowest - 1, columns]
    return rising


def turned(loops: Ragged, which: Bools) -> Ragged:
    """With the chosen loops running the other way."""
    if not which.any():
        return loops
    values = loops.values.copy()
    for rows, table in by_length(loops):
        chosen = which[rows]
        values[loops.offsets[rows[chosen]] + np.arange(len(table))[:, None]] = table[::-1, chosen]
    return loops.with_values(values)


def keep_values(loops: Ragged, kept: Bools) -> Ragged:
    return Ragged(np.concatenate([[0], np.cumsum(kept)])[loops.offsets], loops.values[kept])


def without_repeats(loops: Ragged) -> Ragged:
    """Without corners that repeat the next one, and without spikes (a, b, a). A loop may shrink to nothing."""
    while True:
        following = loops.successors()
        ahead = loops.values[following]
        idle = loops.values == ahead
        if not idle.any():
            idle[following] = (loops.values == ahead[following]) & np.repeat(loops.counts > 2, loops.counts)
            if not idle.any():
                return loops
        loops = keep_values(loops, ~idle)


def has_repeats(loops: Ragged) -> bool:
    """Whether `without_repeats` would change anything; much quicker than it."""
    for _, table in by_length(loops):
        if (table == np.roll(table, 1, axis=0)).any():
            return True
        if len(table) > 3 and (table == np.roll(table, 2, axis=0)).any():
            return True
    return False


def with_points_on_edges(loops: Ragged, points: Floats, hanging: Ints) -> Ragged:
    """For each row (a, b, p) of `hanging`, put p into every loop that has the edge between a and b."""
    if not len(hanging):
        return loops
    hanging = np.unique(np.concatenate([hanging, hanging[:, [1, 0, 2]]]), axis=0)
    start, end, point = hanging.T
    along = dot(points[point] - points[start], points[end] - points[start])
    edges = start * len(points) + end
    order = np.lexsort((along, edges))
    edges, point = edges[order], point[order]

    is_end = np.zeros(len(points), dtype=bool)
    is_end[start] = True
    corners = np.flatnonzero(is_end[loops.values])
    if points.shape[1] == 2:
        corners = corners[corners % 2 == 0]
    wanted = loops.values[corners] * len(points) + loops.values[loops.successors()[corners]]
    query, found = equal_pairs(wanted, edges)
    after = corners[query] + 1
    return Ragged(
        loops.offsets + np.searchsorted(after, loops.offsets, "right"), np.insert(loops.values, after, point[found])
    )


def equal_pairs(wanted: Array, sorted_keys: Array) -> tuple[Ints, Ints]:
    """All (i, j) with wanted[i] == sorted_keys[j], in order."""
    first = np.searchsorted(sorted_keys, wanted)
    counts = np.searchsorted(sorted_keys, wanted, "right") - first
    return np.repeat(np.arange(len(wanted)), counts), ranges(first, counts)


def area_vectors(corners: Floats) -> Floats:
    """Measure times normal, of loops given as (corners, loops, dimension)."""
    spokes = corners[1:] - corners[0]
    if corners.shape[2] == 2:
        return spokes[0, :, ::-1] * [1, -1]
    if len(corners) == 4:
        return np.cross(spokes[1], spokes[2] - spokes[0]) / 2
    return np.cross(spokes[:-1], spokes[1:]).sum(axis=0) / 2


def measure_loops(points: Floats, loops: Ragged) -> tuple[Floats, Floats]:
    """The area vector of each loop, and the mean of its points."""
    areas, middles = np.zeros((2, len(loops), points.shape[1]))
    for rows, table in by_length(loops):
        corners = points.take(table, axis=0)
        areas[rows], middles[rows] = area_vectors(corners), corners.mean(axis=0)
    return areas, middles


def bounds(points: Floats, loops: Ragged) -> tuple[Floats, Floats]:
    """The low and the high corner of the box around each loop."""
    low, high = np.zeros((2, len(loops), points.shape[1]))
    for rows, table in by_length(loops):
        corners = points.take(table, axis=0)
        low[rows], high[rows] = corners.min(axis=0), corners.max(axis=0)
    return low, high
