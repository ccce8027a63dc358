"""Finding what lies close together, by sorting alone, so that an ordinary mesh never waits for SciPy's import."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from hho_mpi.numerics.arrays import Array, Floats, Ints, ranges
from hho_mpi.numerics.hashing import mixed
from hho_mpi.numerics.vectors import dot, magnitudes, unit

_PAIRS_PER_BATCH = 200_000
_OBLIQUE = np.array([1.0, np.pi / 4, np.e / 5])  # across the rows of any grid
_FACING = -0.8  # the largest cosine between normals that count as opposite


def batches(sizes: Ints) -> Iterator[Ints]:
    """Consecutive rows whose sizes add up to a bounded amount of work."""
    batch = np.cumsum(sizes) // _PAIRS_PER_BATCH
    for start, stop in pairwise([*np.flatnonzero(np.diff(batch, prepend=-1)), len(sizes)]):
        yield np.arange(start, stop)


def close_points(points: Floats, radii: Floats) -> tuple[Ints, Ints]:
    """Pairs of points within each other's radius: enough of them to connect each cluster."""
    along = (points - points[:1]) @ unit(_OBLIQUE[: points.shape[1]])
    order = np.argsort(along)
    along, points, radii = along[order], points[order], radii[order]
    partners = np.arange(len(points))
    seeking, step = partners.copy(), 0
    while len(seeking):
        step += 1
        seeking = seeking[seeking + step < len(points)]
        seeking = seeking[along[seeking + step] - along[seeking] <= radii[seeking]]
        ahead = seeking + step
        found = magnitudes(points[ahead] - points[seeking]) <= np.minimum(radii[seeking], radii[ahead])
        partners[seeking[found]] = ahead[found]
        seeking = seeking[~found]
    linked = np.flatnonzero(partners != np.arange(len(points)))
    return order[linked], order[partners[linked]]


def facing_boxes(low: Floats, high: Floats, normals: Floats) -> tuple[Ints, Ints]:
    """The pairs of boxes that overlap and have opposite normals, each once.

    Each box meets those of its own size and below on a grid of that size, so grading costs little.
    """
    low, high = low - low.min(axis=0), high - low.min(axis=0)
    sizes = (high - low).max(axis=1)
    levels = np.log2(sizes.max() / sizes).astype(np.int64)
    pairs = [np.zeros(0, dtype=np.int64)]
    for level in np.unique(levels):
        members = np.flatnonzero(levels >= level)
        keys, box = _grid_cells(low[members], high[members], 1.001 * sizes[levels == level].max())
        box = members[box]
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        counts = np.diff(starts, append=len(keys))
        spread = np.maximum.reduceat(normals[box], starts) - np.minimum.reduceat(normals[box], starts)
        # On a smooth wall no grid cell holds opposite normals, which spares nearly all pairs.
        seekers = np.flatnonzero(np.repeat(spread.max(axis=1) > 1, counts) & (levels[box] == level))
        cells = np.searchsorted(starts, seekers, "right") - 1
        for batch in batches(counts[cells]):
            cell = cells[batch]
            a, b = np.repeat(box[seekers[batch]], counts[cell]), box[ranges(starts[cell], counts[cell])]
            kept = (a < b) | (levels[b] > level)
            for axis in range(low.shape[1]):
                a, b = a[kept], b[kept]
                kept = (low[a, axis] <= high[b, axis]) & (low[b, axis] <= high[a, axis])
            kept &= dot(normals[a], normals[b]) < _FACING
            pairs.append(a[kept] * len(low) + b[kept])
    return np.divmod(np.unique(np.concatenate(pairs)), len(low))


def _grid_cells(low: Floats, high: Floats, spacing: float) -> tuple[Array, Ints]:
    """The sorted keys of the grid cells that the boxes touch, and the box of each."""
    first, last = (low / spacing).astype(np.int64), (high / spacing).astype(np.int64)
    keys, boxes = [], []
    for shift in product([0, 1], repeat=low.shape[1]):
        boxes.append(np.flatnonzero((first + shift <= last).all(axis=1)))
        key = np.zeros(len(boxes[-1]), dtype=np.uint64)
        for index in (first[boxes[-1]] + shift).T:
            key = mixed(key ^ index.astype(np.uint64))
        keys.append(key)
    order = np.argsort(all_keys := np.concatenate(keys))
    return all_keys[order], np.concatenate(boxes)[order]
