"""Files that all ranks fill together, and that take their names only when all of them are whole."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Array
from hho_mpi.runtime import files
from hho_mpi.runtime.parallel import Comm, collective_errors

MESSAGE_BYTES = 1 << 23
"""The most that rank 0 holds of another rank's data."""


@dataclass(frozen=True)
class Table:
    """The type and shape of an array that is spread over the ranks."""

    dtype: str
    shape: tuple[int, ...]

    @property
    def row_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * int(np.prod(self.shape[1:]))

    @property
    def total_bytes(self) -> int:
        return self.shape[0] * self.row_bytes


@dataclass(frozen=True)
class Layout:
    """A file with room left for its tables."""

    size: int
    fixed: list[tuple[int, bytes]]
    """All but the tables, by offset."""
    tables: dict[str, tuple[int, Table]] = field(default_factory=dict)
    """By name, with their offsets."""

    @classmethod
    def of_bytes(cls, content: bytes) -> Layout:
        return cls(len(content), [(0, content)])


Rows = tuple[str, int, Array]
"""A table's name, a first row, and the rows from there on."""

_Piece = tuple[int, int, Array]
"""A file's number, an offset, and bytes."""


def write_together(comm: Comm, layouts: Mapping[Path, Layout], rows: Iterable[Rows]) -> None:
    """Write each rank's rows into every file that has their table. Only rank 0's layouts count.

    Each rank writes for itself where all see the folder. Otherwise the rows stream through rank 0.
    Only plain system calls touch the disk, so a full one is an ordinary error. `rows` must not communicate.
    """
    plan = [(path, files.temporary_path(path), layout.tables) for path, layout in layouts.items()]
    paths, temporaries, tables = zip(*comm.bcast(plan))
    targets = _Targets(paths, temporaries)
    try:
        with collective_errors(comm):
            if comm.rank == 0:
                targets.create(list(layouts.values()))
        is_shared = comm.allreduce(comm.rank == 0 or targets.join(), MPI.LAND)
        pieces = _pieces(tables, rows)
        if is_shared:
            with collective_errors(comm):
                targets.write(pieces)
        else:
            _stream(comm, targets, pieces)
        with collective_errors(comm):
            targets.flush()
        targets.close()
        with collective_errors(comm):
            if comm.rank == 0:
                with _reported(paths[0] if len(paths) == 1 else paths[0].parent):
                    files.publish(temporaries, paths)
    finally:
        targets.close()
        if comm.rank == 0:
            for temporary in temporaries:
                files.discard(temporary)


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise files.write_failure(path, error) from None


class _Targets:
    """The temporary files, as one rank has them open."""

    def __init__(self, paths: Sequence[Path], temporaries: Sequence[Path]) -> None:
        self.paths, self.temporaries = paths, temporaries
        self.descriptors: list[int] = []

    def create(self, layouts: Sequence[Layout]) -> None:
        for number, layout in enumerate(layouts):
            with _reported(self.paths[number]):
                self.descriptors.append(os.open(self.temporaries[number], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
                # A file that has its full size, and is never read, keeps NFS clients from writing back whole pages.
                os.ftruncate(self.descriptors[-1], layout.size)
            self.write((number, offset, np.frombuffer(content, np.uint8)) for offset, content in layout.fixed)
        self.flush()

    def join(self) -> bool:
        """Open what rank 0 created, and say whether that was possible."""
        try:
            for temporary in self.temporaries:
                self.descriptors.append(os.open(temporary, os.O_WRONLY))
        except OSError:
            return False
        return True

    def write(self, pieces: Iterable[_Piece]) -> None:
        for number, offset, content in pieces:
            written = 0
            with _reported(self.paths[number]):
                while written < len(content):
                    written += os.pwrite(self.descriptors[number], content[written:].data, offset + written)

    def flush(self) -> None:
        for path, descriptor in zip(self.paths, self.descriptors):
            with _reported(path):
                os.fsync(descriptor)

    def close(self) -> None:
        while self.descriptors:
            # On NFS, closing repeats an error that writing or flushing has already reported.
            with suppress(OSError):
                os.close(self.descriptors.pop())


def _pieces(tables: Sequence[Mapping[str, tuple[int, Table]]], rows: Iterable[Rows]) -> Iterator[_Piece]:
    for name, first, values in rows:
        for number, places in enumerate(tables):
            if name not in places:
                continue
            offset, table = places[name]
            if values.shape[1:] != table.shape[1:] or first + len(values) > table.shape[0]:
                raise ValueError(f"rows of shape {values.shape} from row {first} do not fit {name}, {table.shape}")
            content = np.ascontiguousarray(values, table.dtype).reshape(-1).view(np.uint8)
            for start in range(0, len(content), MESSAGE_BYTES):
                yield number, offset + int(first) * table.row_bytes + start, content[start : start + MESSAGE_BYTES]


def _stream(comm: Comm, targets: _Targets, pieces: Iterator[_Piece]) -> None:
    channel = comm.Dup()  # apart from any messages of the caller's
    try:
        # No rank is left waiting: a sender always signs off, and rank 0 always hears every sender out.
        with collective_errors(comm):
            if comm.rank == 0:
                arrivals = _arrivals(channel)
                try:
                    targets.write(pieces)
                    targets.write(arrivals)
                finally:
                    for _ in arrivals:
                        pass
            else:
                try:
                    for piece in pieces:
                        channel.ssend(piece, 0)
                finally:
                    channel.ssend(None, 0)
    finally:
        channel.Free()


def _arrivals(channel: MPI.Comm) -> Iterator[_Piece]:
    senders = channel.size - 1
    while senders:
        piece = channel.recv()
        if piece is None:
            senders -= 1
        else:
            yield piece
