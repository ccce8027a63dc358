"""Recursive coordinate bisection of weighted cells, in parallel. No cell moves until all the cuts are found."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import Comm, reduced

_COORDINATE_BITS = 24
_DIGIT_BITS = 4


def bisect(comm: Comm, centres: Floats, widths: Floats, weights: Floats, cell_ids: Ints) -> Ints:
    """A rank for each cell. At each level all groups of ranks are halved at once; a group is known by its first."""
    id_bits = comm.allreduce(int(cell_ids.max(initial=0)), MPI.MAX).bit_length()
    groups = np.zeros(len(centres), dtype=np.int64)
    sizes = np.zeros(comm.size, dtype=np.int64)
    sizes[0] = comm.size
    while sizes.max() > 1:
        lower = sizes // 2
        # The ids break ties, such as a whole layer of a grid.
        keys = _positions(comm, groups, centres, widths) << id_bits | cell_ids
        cuts = _quantiles(comm, groups, keys, _COORDINATE_BITS + id_bits, weights, lower / np.maximum(sizes, 1))
        groups += lower[groups] * (keys >= cuts[groups])
        halved = np.flatnonzero(lower)
        sizes[halved + lower[halved]] = sizes[halved] - lower[halved]
        sizes[halved] = lower[halved]
    return groups


def _positions(comm: Comm, groups: Ints, centres: Floats, widths: Floats) -> Ints:
    """Each cell's place along the axis on which its group is the most cells long, so that the fewest faces are cut."""
    extremes = np.full((2, comm.size, centres.shape[1]), np.inf)
    for axis in range(centres.shape[1]):
        np.minimum.at(extremes[0, :, axis], groups, centres[:, axis])
        np.minimum.at(extremes[1, :, axis], groups, -centres[:, axis])
    low, negated_high = reduced(comm, extremes, MPI.MIN)
    tiny = np.finfo(np.float64).tiny
    extents = np.maximum(-negated_high - low, tiny)
    total_widths = reduced(comm, sum_by(groups, widths, comm.size))
    axes = np.argmax(extents / np.maximum(total_widths, tiny), axis=1)[groups]
    fractions = (centres[np.arange(len(groups)), axes] - low[groups, axes]) / extents[groups, axes]
    return np.rint(fractions * (2**_COORDINATE_BITS - 1)).astype(np.int64)


def _quantiles(comm: Comm, groups: Ints, keys: Ints, bits: int, weights: Floats, shares: Floats) -> Ints:
    """For each group, the key below which lies its share of its weight, found a digit at a time."""
    totals, counts = reduced(comm, sum_by(groups, np.stack([weights, np.ones_like(weights)], axis=1), comm.size)).T
    wanted = totals * (shares + 0.5 / np.maximum(counts, 1))  # half a cell more rounds to the nearest
    cuts, every, base = np.zeros(comm.size, dtype=np.int64), np.arange(comm.size), 2**_DIGIT_BITS
    for shift in reversed(range(0, bits, _DIGIT_BITS)):
        digits = (keys >> shift) % base
        histogram = reduced(comm, sum_by(groups * base + digits, weights, comm.size * base)).reshape(-1, base)
        below = np.cumsum(histogram, axis=1) - histogram
        chosen = np.minimum((below[:, 1:] <= wanted[:, None]).sum(axis=1), _last_filled(histogram))
        wanted -= below[every, chosen]
        cuts += chosen << shift
        undecided = digits == chosen[groups]
        groups, keys, weights = groups[undecided], keys[undecided], weights[undecided]
    return cuts


def _last_filled(histogram: Floats) -> Ints:
    return ((histogram > 0) * np.arange(histogram.shape[1])).max(axis=1)
