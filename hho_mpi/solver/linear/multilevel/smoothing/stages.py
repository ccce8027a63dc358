"""An order for the patches in which the ranks work at once, and yet a sweep is multiplicative.

No two ranks take coupled patches in one stage, and between stages they pass on what has changed.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, offsets_of, renumbered
from hho_mpi.numerics.hashing import mixed
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.solver.linear.blocks.copies import Copies
from hho_mpi.solver.linear.blocks.pattern import Pattern


@dataclass(frozen=True)
class Stage:
    first: int
    last: int
    """The patches from the one up to the other."""
    written: Copies
    changed: Copies
    """The other ranks' faces that this one solves for, and those that any does."""


class Schedule:
    def __init__(self, pattern: Pattern, patches: Ragged) -> None:
        """From patches of global faces."""
        self.pattern, owned = pattern, pattern.skeleton.n_owned
        self.halo = pattern.copies(np.arange(owned, len(pattern.ids)))
        patches = patches.with_values(pattern.local(patches.values))
        stages, count = self._at_borders(patches)
        _fill_up(pattern.skeleton.comm, stages, count, patches.sum(pattern.columns.counts[patches.values]))

        self.patches = patches.take(np.argsort(stages, kind="stable"))
        """Of local faces, stage by stage."""
        self.stages, bounds = [], offsets_of(np.bincount(stages, minlength=count)).tolist()
        for first, last in pairwise(bounds):
            is_written = np.zeros(len(pattern.ids))
            is_written[self.patches.values[self.patches.offsets[first] : self.patches.offsets[last]]] = 1
            written = pattern.copies(owned + np.flatnonzero(is_written[owned:]))
            changed = pattern.copies(owned + np.flatnonzero(self.halo.agree_on_largest(is_written)[owned:]))
            self.stages.append(Stage(first, last, written, changed))

    def _at_borders(self, patches: Ragged) -> tuple[Ints, int]:
        """The earliest stage that is free for each patch that another rank's is coupled to, and -1 for the others."""
        comm, stages, count = self.pattern.skeleton.comm, np.full(len(patches), -1), 0
        everyone = np.ones(len(patches), dtype=bool)
        border = np.flatnonzero(
            self._is_outbid(patches, everyone, 1 + comm.rank)
            | self._is_outbid(patches, everyone, comm.size - comm.rank)
        )
        patches = patches.take(border)
        # In the ranks' own order, each would wait for the one before it.
        bid = 1 + int(mixed(np.array([comm.rank]))[0] >> np.uint64(12))
        while comm.allreduce(bool((is_waiting := stages[border] < 0).any()), MPI.LOR):
            while comm.allreduce(bool(is_waiting.any()), MPI.LOR):
                has_won = is_waiting & ~self._is_outbid(patches, is_waiting, bid)
                stages[border[has_won]] = count
                is_waiting &= ~has_won & ~self._is_outbid(patches, has_won, bid, by_any=True)
            count += 1
        return stages, max(count, 1)

    def _is_outbid(self, patches: Ragged, is_bidding: Bools, bid: int, by_any: bool = False) -> Bools:
        """Whether a face that a patch reads is one that another rank bids to write: higher, or at all."""
        bids, columns = np.zeros(len(self.pattern.ids)), self.pattern.columns
        bids[patches.values[is_bidding[patches.rows]]] = bid
        bids = self.halo.agree_on_largest(bids)
        is_taken = (bids != bid) & (bids > 0) if by_any else bids > bid
        if not is_taken.any():
            return np.zeros(len(patches), bool)
        rows, places = renumbered(patches.values)
        read = columns.take(rows)
        return patches.sum(read.sum(is_taken[read.values])[places]) > 0


def _fill_up(comm: Comm, stages: Ints, count: int, work: Floats) -> None:
    """Share the other patches out, so that a rank does not idle in a stage where its neighbours are busy."""
    is_free = stages < 0
    taken = np.bincount(stages[~is_free], work[~is_free], count)
    busiest = reduced(comm, np.append(taken, work.sum()).astype(float), MPI.MAX)
    spare = busiest[:-1] - taken + max(busiest[-1] - busiest[:-1].sum(), 1) / count
    ends = np.cumsum(spare) / spare.sum() * work[is_free].sum()
    stages[is_free] = np.searchsorted(ends[:-1], np.cumsum(work[is_free]))
