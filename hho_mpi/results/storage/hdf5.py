"""Lays out an HDF5 file whose datasets the ranks then fill with plain writes.

The library itself never touches the disk: after a failed write it can crash, or hang in a collective call.
"""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from hho_mpi.results.storage.shared_file import Layout, Table


def hdf5_layout(tables: Mapping[str, Table], attributes: Mapping[str, Any] | None = None) -> Layout:
    """Contiguous datasets, and attributes of the root. Serial."""
    import h5py

    record = _WriteRecord()
    places = {}
    # The format of HDF5 1.8 is the oldest with checksums on its metadata.
    with h5py.File(record, "w", libver=("v108", "v108")) as file:
        for name, value in (attributes or {}).items():
            # Strings of variable length would go to a heap that has no checksum.
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        for name, table in tables.items():
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            options.set_obj_track_times(False)
            kind, space = h5py.h5t.py_create(np.dtype(table.dtype)), h5py.h5s.create_simple(table.shape)
            dataset = h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=options)
            places[name] = (dataset.get_offset() or 0, table)
    return Layout(record.size, record.writes, places)


class _WriteRecord(io.RawIOBase):
    """A sparse file in memory."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = self.position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, buffer: Any) -> int:
        content = bytes(buffer)
        self.writes.append((self.position, content))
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
