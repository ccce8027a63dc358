"""Groups and arrays of another program's HDF5 file, within a budget, and without following it to other files."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hho_mpi.mesh.formats.source import Budget, damaged, read_bytes
from hho_mpi.numerics.arrays import Array
from hho_mpi.runtime.text import decode

COST_OF_A_NODE = 2000
"""In bytes of the budget, so that groups which list each other over and over come to an end."""
_IDENTIFIERS = {h5py.Group: h5py.h5g.GroupID, h5py.Dataset: h5py.h5d.DatasetID}


def is_hdf5(start: bytes) -> bool:
    return any(start.startswith(b"\x89HDF", offset) for offset in (0, 512, 1024, 2048))


@contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Given a Python file, HDF5 of any version takes no locks, which some cluster file systems refuse."""
    with path.open("rb") as stream:
        is_packed = stream.read(2) == b"\x1f\x8b"
        with h5py.File(io.BytesIO(read_bytes(path)) if is_packed else stream, "r") as file:
            yield file


@contextmanager
def library_errors() -> Iterator[None]:
    """h5py raises any of these on a damaged file."""
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise damaged(f"HDF5 cannot read it ({str(error)[:200]})") from None


def member(group: h5py.Group, name: str | bytes, kind: type) -> Any:
    """The group or dataset of this name, if it is stored here, and else None."""
    key = name if isinstance(name, bytes) else name.encode(errors="surrogateescape")
    if not group.id.links.exists(key) or group.id.links.get_info(key).type != h5py.h5l.TYPE_HARD:
        return None
    found = h5py.h5o.open(group.id, key)  # several times as quick as group[key]
    return kind(found) if isinstance(found, _IDENTIFIERS[kind]) else None


def group_at(group: h5py.Group | None, place: str) -> h5py.Group | None:
    for name in place.split("/"):
        group = None if group is None else member(group, name, h5py.Group)
    return group


def subgroups(group: h5py.Group | None, budget: Budget) -> dict[str, h5py.Group]:
    found = {}
    for name in group or ():
        budget.spend(COST_OF_A_NODE)
        if (child := member(group, name, h5py.Group)) is not None:
            found[decode(name) if isinstance(name, bytes) else name] = child
    return found


def array(group: h5py.Group, name: str, budget: Budget) -> Array | None:
    """Flat, in the order in which it is stored."""
    dataset = member(group, name, h5py.Dataset)
    if dataset is None:
        return None
    if dataset.dtype.base.kind not in "iufS" or dataset.shape is None or dataset.is_virtual or dataset.external:
        raise damaged(f"its array {name.strip()!r} holds no numbers of its own")
    budget.spend(int(np.prod(dataset.shape, dtype=object)) * max(dataset.dtype.itemsize, 8))
    return np.ravel(dataset[()])


def attribute(group: h5py.Group, name: str) -> Any:
    """A single whole number or string, and else None."""
    if not h5py.h5a.exists(group.id, name.encode()):
        return None
    stored = h5py.h5a.open(group.id, name.encode())
    dtype = stored.dtype
    if stored.shape not in ((), (1,)) or (dtype.kind not in "iu" and not h5py.check_string_dtype(dtype)):
        return None
    stored.read(value := np.zeros(stored.shape, dtype))
    return value.item() if dtype.kind in "iu" else text_of(value.item())


def text_of(characters: Array | bytes) -> str:
    """Without the blanks or zeros that pad it."""
    return decode(bytes(characters).partition(b"\0")[0].strip())
