"""Recursive coordinate bisection of weighted cells, in parallel. Each half of the ranks goes on with its own half."""

from __future__ import annotations

from typing import cast

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.runtime.parallel import Comm, Exchange, reduced

_COORDINATE_BITS = 24
_DIGIT_BITS = 4
LONGEST_AS_ROUND = 8
"""Cells up to so many times as long as wide are cut as if they were round. That is at most 1.7 times the halo."""


def bisect(comm: Comm, centres: Floats, widths: Floats, weights: Floats, cell_ids: Ints) -> Ints:
    """A rank for each cell. Only what is given here travels."""
    if comm.size == 1:
        return np.zeros(len(centres), dtype=np.int64)
    lower, id_bits = comm.size // 2, comm.allreduce(int(cell_ids.max(initial=0)), MPI.MAX).bit_length()
    along, across = _positions(comm, centres, widths)
    # A layer of level cells is cut across, and the ids break the ties that are left.
    across_bits = min(_COORDINATE_BITS // 2, 63 - _COORDINATE_BITS - id_bits)
    keys = (along << across_bits | across >> (_COORDINATE_BITS - across_bits)) << id_bits | cell_ids
    is_upper = keys >= _quantile(comm, keys, _COORDINATE_BITS + across_bits + id_bits, weights, lower / comm.size)
    route = Exchange(comm, _dealt(comm, is_upper, lower))
    half = cast(Comm, comm.Split(comm.rank >= lower, comm.rank))
    ranks = bisect(half, *map(route.send, (centres, widths, weights, cell_ids)))
    half.Free()
    return route.reply(ranks + lower * (comm.rank >= lower))


def _positions(comm: Comm, centres: Floats, widths: Floats) -> Ints:
    """The cells' places along the two best axes to cut. Fewest faces are cut on that where they are most cells long.

    But in 3D the smoother joins long cells side by side, and a cut between them may double the iterations.
    """
    extremes = np.stack([each.min(axis=0, initial=np.inf) for each in (centres, -centres)])
    (low, negated_high), tiny = reduced(comm, extremes, MPI.MIN), np.finfo(np.float64).tiny
    extents = np.maximum(-negated_high - low, tiny)
    sizes = np.maximum(reduced(comm, widths.sum(axis=0)), tiny)
    sizes = np.maximum(sizes / LONGEST_AS_ROUND, sizes.min()) if len(sizes) == 3 else sizes
    axes = comm.bcast(np.argsort(-extents / sizes, kind="stable")[:2])
    return np.rint((centres - low)[:, axes] / extents[axes] * (2**_COORDINATE_BITS - 1)).astype(np.int64).T


def _quantile(comm: Comm, keys: Ints, bits: int, weights: Floats, share: float) -> int:
    """The key below which lies this share of the weight, found a digit at a time."""
    total, count = reduced(comm, np.array([weights.sum(), len(weights)], float))
    wanted, cut = total * (share + 0.5 / max(count, 1)), 0  # half a cell more rounds to the nearest
    for shift in reversed(range(0, bits, _DIGIT_BITS)):
        digits = (keys >> shift) % 2**_DIGIT_BITS
        histogram = reduced(comm, sum_by(digits, weights, 2**_DIGIT_BITS))
        below = np.cumsum(histogram) - histogram
        digit = int(min(np.count_nonzero(below[1:] <= wanted), np.flatnonzero(histogram).max(initial=0)))
        wanted, cut = wanted - below[digit], cut + (digit << shift)
        keys, weights = keys[digits == digit], weights[digits == digit]
    return cut


def _dealt(comm: Comm, is_upper: Bools, lower: int) -> Ints:
    """Ranks that share each side's cells evenly: the first `lower` of them, and the others."""
    counts, ranks = np.bincount(is_upper, minlength=2), np.empty(len(is_upper), dtype=np.int64)
    before, totals = comm.scan(counts) - counts, np.maximum(reduced(comm, counts), 1)
    for side, (first, size) in enumerate([(0, lower), (lower, comm.size - lower)]):
        ranks[is_upper == side] = first + (before[side] + np.arange(counts[side])) * size // totals[side]
    return ranks
