"""Lays out an HDF5 file whose datasets the ranks then fill with plain writes.

The library itself never touches the disk: after a failed write it can crash, or hang in a collective call.
"""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from hho_mpi.results.storage import fletcher
from hho_mpi.results.storage.shared_file import Chunks, Layout, Table

CHUNK_BYTES, LARGEST_CHUNK, MOST_CHUNKS = 1 << 20, 1 << 28, 1024
"""Chunks grow where a table would have too many, as every rank holds their list."""


def hdf5_layout(
    tables: Mapping[str, Table],
    attributes: Mapping[str, Any] | None = None,
    checksums: bool = True,
    libver: str = "v108",
) -> Layout:
    """Datasets, and attributes of the root. Serial.

    With `checksums`, the datasets are chunks that end in HDF5's own checksum, so every reader refuses damaged data.
    """
    import h5py

    record = _WriteRecord()
    places, chunks = {}, {}
    # The format of HDF5 1.8 is the oldest with checksums on its metadata, and 1.10 with those on its chunks' places.
    with h5py.File(record, "w", libver=(libver, libver)) as file:
        for name, value in (attributes or {}).items():
            # Strings of variable length would go to a heap that has no checksum.
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        for name, table in tables.items():
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            options.set_obj_track_times(False)
            if rows := _chunk_rows(table) if checksums else 0:
                options.set_chunk((rows, *table.shape[1:]))
                options.set_fletcher32()
            else:
                options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            kind, space = h5py.h5t.py_create(np.dtype(table.dtype)), h5py.h5s.create_simple(table.shape)
            dataset = h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=options)
            places[name] = (dataset.get_offset() or 0, table)
            if rows:
                chunks[name] = _allotted(dataset, table, rows, record)
    return Layout(record.size, record.writes, places, chunks)


def _chunk_rows(table: Table) -> int:
    if not table.total_bytes:
        return 0
    size = min(max(CHUNK_BYTES, table.total_bytes // MOST_CHUNKS), LARGEST_CHUNK)
    return -(-table.shape[0] // -(-table.total_bytes // size))


def _allotted(dataset: Any, table: Table, rows: int, record: _WriteRecord) -> Chunks:
    """HDF5 finds each chunk a place as it is handed a blank one, whose memory is never touched."""
    record.blank, record.blanks = np.zeros(rows * table.row_bytes + fletcher.BYTES, np.uint8), []
    for first in range(0, table.shape[0], rows):
        dataset.write_direct_chunk((first, *[0] * len(table.shape[1:])), record.blank)
    if len(record.blanks) != -(-table.shape[0] // rows):
        raise RuntimeError("HDF5 has copied the chunks that it was to write directly")
    return Chunks(rows * table.row_bytes, np.array(record.blanks))


class _WriteRecord(io.RawIOBase):
    """A sparse file in memory."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = self.position = 0
        self.blank = np.zeros(0, np.uint8)
        self.blanks: list[int] = []
        """The offsets at which `blank` was written."""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, buffer: Any) -> int:
        content = np.frombuffer(buffer, np.uint8)
        if np.may_share_memory(content, self.blank):
            self.blanks.append(self.position)
        else:
            self.writes.append((self.position, content.tobytes()))
        self.position += len(content)
        self.size = max(self.size, self.position)
        return len(content)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        for offset, content in self.writes:
            start, end = max(offset, self.position), min(offset + len(content), self.position + len(view))
            if start < end:
                view[start - self.position : end - self.position] = content[start - offset : end - offset]
        self.position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size
