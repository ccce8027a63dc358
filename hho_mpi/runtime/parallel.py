"""MPI plumbing: errors that all ranks raise together, and exchanges of array rows."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from itertools import accumulate
from math import prod
from typing import TypeVar, cast

import numpy as np
from mpi4py import MPI

from hho_mpi.errors import HHOError
from hho_mpi.numerics.arrays import Array, Ints, Ragged, offsets_of, ranges
from hho_mpi.runtime.memory import available_bytes
from hho_mpi.runtime.tally import SENT

Comm = MPI.Intracomm
Result = TypeVar("Result")
MESSAGE_BYTES = 1 << 30
"""More go in several messages, as MPI counts in 32 bits."""


class FailureElsewhere(RuntimeError):
    """An unexpected exception on another rank, which has the traceback."""


@contextmanager
def collective_errors(comm: Comm) -> Iterator[None]:
    """If the block fails on any rank, fail on all, with the lowest such rank's error.

    The block must not communicate: a rank that has left it would keep the others waiting.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first == comm.size:
        return
    kind, message = comm.bcast(_portable(failure, comm.rank) if failure and comm.rank == first else None, root=first)
    if failure and comm.rank == first:
        failure.is_on_all_ranks = True  # type: ignore[attr-defined]
        raise failure
    raise kind(message) from None


def _portable(error: Exception, rank: int) -> tuple[type[Exception], str]:
    if isinstance(error, HHOError):
        return type(error), str(error)
    return FailureElsewhere, f"rank {rank} failed with {type(error).__name__}: {error}"


def on_root(comm: Comm, task: Callable[[], Result]) -> Result:
    """Run `task` on rank 0, and give every rank its (small) result or its error."""
    with collective_errors(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def all_see(comm: Comm, path: str | os.PathLike[str]) -> bool:
    """Whether every rank can read rank 0's file. A node's own disk may lack it, or hold an older one of that name."""
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
        mark = status.st_size, status.st_mtime_ns
    except (OSError, ValueError):
        mark = None
    return comm.allreduce(comm.bcast(mark) == mark and mark is not None, MPI.LAND)


def reduced(comm: Comm, values: Array, operation: MPI.Op = MPI.SUM) -> Array:
    """The elementwise sum, or other reduction, over all ranks."""
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def node_of(comm: Comm) -> Comm:
    """The ranks that share this one's memory, in their order. The caller frees it."""
    return cast(Comm, comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank))


def memory_share(comm: Comm, total_bytes: float) -> float:
    """Of the free memory on the fullest machine, the part that an evenly spread `total_bytes` would take."""
    machine = node_of(comm)
    share = total_bytes * machine.Get_size() / comm.size / available_bytes()
    machine.Free()
    return comm.allreduce(share, MPI.MAX)


def rank_offsets(comm: Comm, count: int) -> Ints:
    """Where each rank's items start when all are numbered in rank order; the last entry is the total."""
    counts = np.empty(comm.size, dtype=np.int64)
    comm.Allgather(np.array([count], dtype=np.int64), counts)
    return offsets_of(counts)


def even_offsets(total: int, ranks: int) -> Ints:
    """Offsets that share `total` items as evenly as can be."""
    return np.array([total * rank // ranks for rank in range(ranks + 1)], dtype=np.int64)


def owners(offsets: Ints, indices: Ints) -> Ints:
    """The rank whose block holds each global index."""
    return np.searchsorted(offsets, indices, side="right") - 1


class Exchange:
    """A route that takes row i of an array to rank `destinations[i]`. Only ranks with rows for each other talk.

    Rows arrive ordered by the sending rank, and then as that rank had them.
    """

    def __init__(self, comm: Comm, destinations: Ints) -> None:
        self.comm, self._channel = comm, _Channel.of(comm)
        self.destinations = np.asarray(destinations, dtype=np.int64)
        self._order = np.argsort(self.destinations, kind="stable")
        self._sent = dict(zip(*(part.tolist() for part in np.unique(self.destinations, return_counts=True))))
        self._received = self._channel.announce(self._sent)

    @property
    def sources(self) -> Ints:
        """The rank that each arriving row came from."""
        return np.repeat(np.array(list(self._received), dtype=np.int64), list(self._received.values()))

    def send(self, rows: Array) -> Array:
        return self._channel.transfer(rows[self._order], self._sent, self._received)

    def reply(self, answers: Array) -> Array:
        """Return one answer for each row that arrived, to the place that the row was sent from."""
        arrived = self._channel.transfer(answers, self._received, self._sent)
        result = np.empty_like(arrived)
        result[self._order] = arrived
        return result

    def send_ragged(self, rows: Ragged) -> Ragged:
        counts = self.send(rows.counts)
        return Ragged.from_counts(counts, self.repeated(rows.counts, counts).send(rows.values))

    def reply_ragged(self, answers: Ragged) -> Ragged:
        counts = self.reply(answers.counts)
        return Ragged.from_counts(counts, self.repeated(counts, answers.counts).reply(answers.values))

    def repeated(self, leaving: Ints, arriving: Ints) -> Exchange:
        """The route on which each row has become several. Both ends know how many, so this does not communicate."""

        def totals(shares: dict[int, int], counts: Ints) -> dict[int, int]:
            sums = np.diff(offsets_of(counts)[[0, *accumulate(shares.values())]])
            return {rank: total for rank, total in zip(shares, sums.tolist()) if total}

        route = copy(self)
        route.destinations = np.repeat(self.destinations, leaving)
        route._order = ranges(offsets_of(leaving)[self._order], leaving[self._order])
        route._sent, route._received = totals(self._sent, leaving[self._order]), totals(self._received, arriving)
        return route


class _Channel:
    """Point-to-point messages on a duplicate of a communicator, where none of the caller's own can meet them."""

    def __init__(self, comm: Comm) -> None:
        self.comm, self.round = comm.Dup(), 0

    @staticmethod
    def of(comm: Comm) -> _Channel:
        if comm.Get_attr(_channel_key()) is None:
            comm.Set_attr(_channel_key(), _Channel(comm))
        return cast(_Channel, comm.Get_attr(_channel_key()))

    def announce(self, counts: dict[int, int]) -> dict[int, int]:
        """From how many rows go to each rank, how many come from each, at a cost that only the partners set.

        A rank enters a barrier once all its notes were taken, and listens until all ranks have entered.
        """
        self.round += 1
        comm, tag = self.comm, 1 + self.round % 2  # a quick rank may be one round ahead
        notes, heard = np.array(list(counts.values()), dtype=np.int64), {}
        sends = [comm.Issend(notes[i : i + 1], rank, tag) for i, rank in enumerate(counts)]
        status, note, barrier = MPI.Status(), np.empty(1, dtype=np.int64), None
        while barrier is None or not barrier.Test():
            if comm.Iprobe(MPI.ANY_SOURCE, tag, status):
                comm.Recv(note, status.source, tag)
                heard[status.source] = int(note[0])
            elif barrier is None and MPI.Request.Testall(sends):
                barrier = comm.Ibarrier()
        return dict(sorted(heard.items()))

    def transfer(self, rows: Array, sent: dict[int, int], received: dict[int, int]) -> Array:
        rows = np.ascontiguousarray(rows)
        result = np.empty((sum(received.values()), *rows.shape[1:]), dtype=rows.dtype)
        row_bytes = rows.itemsize * prod(rows.shape[1:])
        if row_bytes == 0 or not (sent or received):
            return result
        row, requests = MPI.BYTE.Create_contiguous(row_bytes).Commit(), []
        most = max(MESSAGE_BYTES // row_bytes, 1)
        for post, array, shares in ((self.comm.Irecv, result, received), (self.comm.Isend, rows, sent)):
            for (rank, count), end in zip(shares.items(), accumulate(shares.values())):
                parts = [array[first : min(first + most, end)] for first in range(end - count, end, most)]
                requests += [post([part, len(part), row], rank, 0) for part in parts]
        MPI.Request.Waitall(requests)
        row.Free()
        SENT.messages += len(sent) - (self.comm.rank in sent)
        SENT.bytes += row_bytes * (len(rows) - sent.get(self.comm.rank, 0))
        return result


@cache
def _channel_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.comm.Free())


class Lookup:
    """Reads chosen rows of arrays that are dealt out to the ranks in consecutive blocks."""

    def __init__(self, comm: Comm, offsets: Ints, indices: Ints) -> None:
        self.route = Exchange(comm, owners(offsets, indices))
        self.asked = self.route.send(np.asarray(indices, dtype=np.int64)) - offsets[comm.rank]

    def fetch(self, block: Array) -> Array:
        return self.route.reply(block[self.asked])

    def fetch_ragged(self, block: Ragged) -> Ragged:
        return self.route.reply_ragged(block.take(self.asked))
