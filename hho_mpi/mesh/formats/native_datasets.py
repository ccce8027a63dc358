"""The datasets of an `.h5` mesh, each checked before any of it is read."""

from __future__ import annotations

import h5py
import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.blending import node_counts
from hho_mpi.mesh.formats.native_checks import require
from hho_mpi.numerics.arrays import Ragged

MAX_EXPANSION = 200
"""A dataset may be at most this many times the size of its file."""


def checked(file: h5py.File, name: str, kinds: str = "iu", axes: int = 1, rows: int | None = None) -> h5py.Dataset:
    require(isinstance(file.get(name, getlink=True), h5py.HardLink), f"it has no dataset '{name}'")
    dataset = file[name]
    require(isinstance(dataset, h5py.Dataset), f"'{name}' is not a dataset")
    require(not dataset.is_virtual and not dataset.external, f"'{name}' is stored in another file")
    require(dataset.dtype.kind in kinds and dataset.ndim == axes, f"'{name}' has the wrong type or shape")
    fits = dataset.size * dataset.dtype.itemsize <= MAX_EXPANSION * file.id.get_filesize()
    require(fits, f"'{name}' claims {dataset.size:,} values, far more than the file can hold")
    require(rows in (None, len(dataset)), f"'{name}' has {len(dataset):,} values, not {rows or 0:,}")
    return dataset


def read_indices(
    file: h5py.File, name: str, rows: slice, total_rows: int, bound: int, least: int = 0
) -> tuple[Ragged, slice]:
    """Some rows of indices from `least` up to `bound`, and where their values lie in the file."""
    table, place = _read_rows(file, name, checked(file, name), rows, total_rows)
    values = table.values.astype(np.int64, copy=False)
    require((values >= least) & (values < bound), f"'{name}' holds an index out of range")
    return table.with_values(values), place


def read_bends(file: h5py.File, order: int, faces: slice, total_faces: int, face_points: Ragged) -> Bends:
    shifts, _ = _read_rows(file, "face_shifts", checked(file, "face_shifts", kinds="f", axes=2), faces, total_faces)
    require(shifts.values.shape[1] == file["points"].shape[1], "'face_shifts' has the wrong type or shape")
    require(np.abs(shifts.values) < 1e100, "a shift is not finite, or is enormous")
    expected = node_counts(face_points.counts * (shifts.counts > 0), order)
    require(shifts.counts == expected, "a curved face has the wrong number of nodes")
    return Bends(order, shifts.with_values(shifts.values.astype(np.float64, copy=False)))


def _read_rows(file: h5py.File, name: str, values: h5py.Dataset, rows: slice, total_rows: int) -> tuple[Ragged, slice]:
    offsets = checked(file, f"{name}_offsets", rows=total_rows + 1)[rows.start : rows.stop + 1].astype(np.int64)
    first, last, size = int(offsets[0]), int(offsets[-1]), len(values)
    starts_well = first == 0 if rows.start == 0 else first >= 0
    ends_well = last == size if rows.stop == total_rows else last <= size
    rises = (offsets[1:] >= offsets[:-1]).all()
    require(starts_well and ends_well and rises, f"'{name}_offsets' does not rise from 0 to the length of '{name}'")
    return Ragged(offsets - first, values[first:last]), slice(first, last)
