"""Files that all ranks fill together, and that take their names only when all of them are whole.

One rank of each node writes for the others, by plain system calls, so a full disk is an ordinary error.
MPI-IO would gather alike, but Open MPI 4.1's collective write reports success where the data were refused.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Array, Ints
from hho_mpi.results.storage import fletcher
from hho_mpi.runtime import files
from hho_mpi.runtime.parallel import Comm, collective_errors, node_of, reduced

MESSAGE_BYTES = 1 << 23
"""The most that a writer holds of another rank's data."""


@dataclass(frozen=True)
class Table:
    """The type and shape of an array that is spread over the ranks."""

    dtype: str
    shape: tuple[int, ...]

    @property
    def row_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(map(int, self.shape[1:]))

    @property
    def total_bytes(self) -> int:
        return int(self.shape[0]) * self.row_bytes


@dataclass(frozen=True)
class Chunks:
    """Equal runs of a table's bytes, each with room for a checksum after it."""

    size: int
    offsets: Ints


@dataclass(frozen=True)
class Layout:
    """A file with room left for its tables."""

    size: int
    fixed: list[tuple[int, bytes]]
    """All but the tables, by offset."""
    tables: dict[str, tuple[int, Table]] = field(default_factory=dict)
    """By name, with their offsets."""
    chunks: dict[str, Chunks] = field(default_factory=dict)
    """Of the tables that are not in one run."""

    @classmethod
    def of_bytes(cls, content: bytes) -> Layout:
        return cls(len(content), [(0, content)])


Rows = tuple[str, int, Array]
"""A table's name, a first row, and the rows from there on."""

_Piece = tuple[int, int, Array]
"""A file's number, an offset, and bytes."""


def write_together(comm: Comm, layouts: Mapping[Path, Layout], rows: Iterable[Rows]) -> None:
    """Write each rank's rows into every file that has their table. Only rank 0's layouts count.

    Where a node does not see the folder, rank 0 writes for all. `rows` must not communicate.
    """
    plan = [(path, files.temporary_path(path), replace(layout, fixed=[])) for path, layout in layouts.items()]
    paths, temporaries, outlines = zip(*comm.bcast(plan))
    targets, cutter, team = _Targets(paths, temporaries), _Cutter(outlines), node_of(comm)
    try:
        with collective_errors(comm):
            if comm.rank == 0:
                targets.create(list(layouts.values()))
        if not comm.allreduce(comm.rank == 0 or team.rank > 0 or targets.join(), MPI.LAND):
            team.Free()
            team = cast(Comm, comm.Dup())
        with collective_errors(comm):
            _stream(team, targets, cutter.pieces(rows))
        checksums = cutter.checksums(comm)
        with collective_errors(comm):
            targets.write(checksums if comm.rank == 0 else ())
            targets.flush()
        targets.close()
        with collective_errors(comm):
            if comm.rank == 0:
                with files.reported(paths[0] if len(paths) == 1 else paths[0].parent):
                    files.publish(temporaries, paths)
    finally:
        team.Free()
        targets.close()
        if comm.rank == 0:
            for temporary in temporaries:
                files.discard(temporary)


class _Targets:
    """The temporary files, as one rank has them open."""

    def __init__(self, paths: Sequence[Path], temporaries: Sequence[Path]) -> None:
        self.paths, self.temporaries = paths, temporaries
        self.descriptors: list[int] = []

    def create(self, layouts: Sequence[Layout]) -> None:
        for number, layout in enumerate(layouts):
            with files.reported(self.paths[number]):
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
            with files.reported(self.paths[number]):
                while written < len(content):
                    written += os.pwrite(self.descriptors[number], content[written:].data, offset + written)

    def flush(self) -> None:
        for path, descriptor in zip(self.paths, self.descriptors):
            with files.reported(path):
                os.fsync(descriptor)

    def close(self) -> None:
        while self.descriptors:
            # On NFS, closing repeats an error that writing or flushing has already reported.
            with suppress(OSError):
                os.close(self.descriptors.pop())


class _Cutter:
    """Cuts rows into pieces of the files, and keeps this rank's share of the chunks' checksums."""

    def __init__(self, layouts: Sequence[Layout]) -> None:
        self.layouts = layouts
        self.sums = {
            (number, name): np.zeros((len(chunks.offsets), 2), np.int64)
            for number, layout in enumerate(layouts)
            for name, chunks in layout.chunks.items()
        }

    def pieces(self, rows: Iterable[Rows]) -> Iterator[_Piece]:
        for name, first, values in rows:
            for number, layout in enumerate(self.layouts):
                if name in layout.tables:
                    yield from self._cut(number, name, int(first), values)

    def checksums(self, comm: Comm) -> Iterator[_Piece]:
        """Collective at once, though the pieces are made only as they are asked for."""
        totals = [(number, name, reduced(comm, sums)) for (number, name), sums in self.sums.items()]
        return (
            (number, offset + chunks.size, np.frombuffer(fletcher.checksum(*pair), np.uint8))
            for number, name, sums in totals
            for chunks in [self.layouts[number].chunks[name]]
            for offset, pair in zip(chunks.offsets.tolist(), sums.tolist())
        )

    def _cut(self, number: int, name: str, first: int, values: Array) -> Iterator[_Piece]:
        offset, table = self.layouts[number].tables[name]
        if values.shape[1:] != table.shape[1:] or first + len(values) > table.shape[0]:
            raise ValueError(f"rows of shape {values.shape} from row {first} do not fit {name}, {table.shape}")
        chunks = self.layouts[number].chunks.get(name) or Chunks(table.total_bytes, np.array([offset]))
        content, position = (
            np.ascontiguousarray(values, table.dtype).reshape(-1).view(np.uint8),
            first * table.row_bytes,
        )
        while len(content):
            chunk, start = divmod(position, chunks.size)
            piece, content = np.split(content, [min(MESSAGE_BYTES, chunks.size - start)])
            if (number, name) in self.sums:
                self.sums[number, name][chunk] += fletcher.partial_sums(piece, start, chunks.size)
            yield number, int(chunks.offsets[chunk]) + start, piece
            position += len(piece)


def _stream(team: Comm, targets: _Targets, pieces: Iterator[_Piece]) -> None:
    """No rank is left waiting, whatever fails: a sender always signs off, and the writer hears every sender out."""
    if team.rank == 0:
        arrivals = _arrivals(team)
        try:
            targets.write(pieces)
            targets.write(arrivals)
        finally:
            for _ in arrivals:
                pass
    else:
        try:
            for piece in pieces:
                team.ssend(piece, 0)
        finally:
            team.ssend(None, 0)


def _arrivals(channel: MPI.Comm) -> Iterator[_Piece]:
    senders = channel.size - 1
    while senders:
        piece = channel.recv()
        if piece is None:
            senders -= 1
        else:
            yield piece
