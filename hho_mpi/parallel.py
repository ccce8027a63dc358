"""MPI plumbing: errors that all ranks raise together, and exchanges of array rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from hho_mpi.arrays import Array, Ints, Ragged, offsets_of
from hho_mpi.errors import HHOError

Comm = MPI.Intracomm
Result = TypeVar("Result")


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


def reduced(comm: Comm, values: Array, operation: MPI.Op = MPI.SUM) -> Array:
    """The elementwise sum, or other reduction, over all ranks."""
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def rank_offsets(comm: Comm, count: int) -> Ints:
    """Where each rank's items start when all are numbered in rank order; the last entry is the total."""
    return offsets_of(np.array(comm.allgather(int(count))))


def even_offsets(total: int, ranks: int) -> Ints:
    """Offsets that share `total` items as evenly as can be."""
    return np.array([total * rank // ranks for rank in range(ranks + 1)], dtype=np.int64)


def owners(offsets: Ints, indices: Ints) -> Ints:
    """The rank whose block holds each global index."""
    return np.searchsorted(offsets, indices, side="right") - 1


class Exchange:
    """A route that takes row i of an array to rank `destinations[i]`.

    Rows arrive ordered by the sending rank, and then as that rank had them.
    """

    def __init__(self, comm: Comm, destinations: Ints) -> None:
        self.comm = comm
        self.destinations = np.asarray(destinations, dtype=np.int64)
        self._order = np.argsort(self.destinations, kind="stable")
        self._sent = np.bincount(self.destinations, minlength=comm.size).astype(np.int64)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def sources(self) -> Ints:
        """The rank that each arriving row came from."""
        return np.repeat(np.arange(self.comm.size), self._received)

    def send(self, rows: Array) -> Array:
        return self._transfer(rows[self._order], self._sent, self._received)

    def reply(self, answers: Array) -> Array:
        """Return one answer for each row that arrived, to the place that the row was sent from."""
        arrived = self._transfer(answers, self._received, self._sent)
        result = np.empty_like(arrived)
        result[self._order] = arrived
        return result

    def send_ragged(self, rows: Ragged) -> Ragged:
        values = Exchange(self.comm, np.repeat(self.destinations, rows.counts)).send(rows.values)
        return Ragged.from_counts(self.send(rows.counts), values)

    def reply_ragged(self, answers: Ragged) -> Ragged:
        in_sent_order = Exchange(self.comm, self.sources).send_ragged(answers)
        return in_sent_order.take(np.argsort(self._order))

    def _transfer(self, rows: Array, sent: Ints, received: Ints) -> Array:
        rows = np.ascontiguousarray(rows)
        result = np.empty((int(received.sum()), *rows.shape[1:]), dtype=rows.dtype)
        row_bytes = rows.itemsize * int(np.prod(rows.shape[1:]))
        if row_bytes == 0:
            return result
        # Counting whole rows keeps MPI's 32-bit counts small.
        row = MPI.BYTE.Create_contiguous(row_bytes).Commit()
        self.comm.Alltoallv(
            [rows, (sent, offsets_of(sent)[:-1]), row], [result, (received, offsets_of(received)[:-1]), row]
        )
        row.Free()
        return result


class Lookup:
    """Reads chosen rows of arrays that are dealt out to the ranks in consecutive blocks."""

    def __init__(self, comm: Comm, offsets: Ints, indices: Ints) -> None:
        self.route = Exchange(comm, owners(offsets, indices))
        self.asked = self.route.send(np.asarray(indices, dtype=np.int64)) - offsets[comm.rank]

    def fetch(self, block: Array) -> Array:
        return self.route.reply(block[self.asked])

    def fetch_ragged(self, block: Ragged) -> Ragged:
        return self.route.reply_ragged(block.take(self.asked))
