"""A CGNS file as a tree of labelled nodes, whichever of its two containers holds it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import h5py
import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import hdf5
from hho_mpi.mesh.formats.cgns.adf import Adf, is_adf
from hho_mpi.mesh.formats.isolation import allow_time_for
from hho_mpi.mesh.formats.source import MAX_INTEGER, Budget, damaged, read_bytes, read_start
from hho_mpi.numerics.arrays import Array, Ints

_DEEPEST_LINK = 16


@dataclass(frozen=True)
class Node:
    name: str
    label: str
    load: Callable[[], Array | None]
    """Its data, flat, with the first index running fastest."""
    list_children: Callable[[], list[Node]]

    @cached_property
    def children(self) -> list[Node]:
        return self.list_children()

    def all(self, label: str) -> list[Node]:
        return [child for child in self.children if child.label == label]

    def find(self, name: str) -> Node | None:
        return next((child for child in self.children if child.name == name), None)

    def __getitem__(self, name: str) -> Node:
        if (child := self.find(name)) is None:
            raise damaged(f"{self.name!r} lacks its {name}")
        return child

    def text(self) -> str:
        data = self.load()
        return "" if data is None else hdf5.text_of(data.tobytes())

    def text_of(self, label: str) -> str:
        """That of the first child with this label, if there is one."""
        return next((child.text() for child in self.all(label)), "")

    def numbers(self, kinds: str = "iuf") -> Array:
        data = self.load()
        if data is None or data.dtype.kind not in kinds:
            raise damaged(f"{self.name!r} lacks its numbers")
        return data

    def integers(self, count: int | None = None) -> Ints:
        values = self.numbers("iu").astype(np.int64, copy=False)
        if count is not None and (
            len(values) != count or not -MAX_INTEGER < values.min() <= values.max() < MAX_INTEGER
        ):
            raise damaged(f"{self.name!r} does not hold the {count} numbers that it should")
        return values


class Files(ExitStack):
    """A CGNS file and those that it links to, open until the block ends."""

    def __init__(self) -> None:
        super().__init__()
        self.budget = Budget(0, "save it again without compression or links")
        self._roots: dict[Path, Callable[[], list[_Entry]]] = {}

    def root(self, path: Path) -> Node:
        return Node("the file", "", lambda: None, partial(self._resolved, self._entries(path), path))

    def _entries(self, path: Path) -> Callable[[], list[_Entry]]:
        if (key := path.resolve()) not in self._roots:
            start = read_start(path)
            self.budget.file_size += path.stat().st_size
            allow_time_for(path.stat().st_size)
            if is_adf(start):
                adf = Adf(read_bytes(path), self.budget)
                self._roots[key] = partial(_adf_entries, adf, adf.root)
            elif hdf5.is_hdf5(start):
                self._roots[key] = partial(_hdf5_entries, self.enter_context(hdf5.open_file(path)), self.budget)
            else:
                raise MeshError(f"{path.name} is neither HDF5 nor ADF, as a CGNS file is. Export the mesh again.")
        return self._roots[key]

    def _resolved(self, entries: Callable[[], list[_Entry]], path: Path) -> list[Node]:
        nodes = []
        for entry in entries():
            if entry.link and "sol" in entry.name.lower() and not self._linked_file(entry.link[0], path).exists():
                continue  # a flow solution that was not copied along
            target, file = self._target(entry, path)
            nodes.append(Node(entry.name, target.label, target.load, partial(self._resolved, target.entries, file)))
        return nodes

    def _target(self, entry: _Entry, path: Path, depth: int = 0) -> tuple[_Entry, Path]:
        if entry.link is None:
            return entry, path
        if depth > _DEEPEST_LINK:
            raise damaged(f"the link {entry.name!r} leads round in a loop")
        (file, place), link = entry.link, entry.name
        path = self._linked_file(file, path)
        if not path.is_file():
            raise MeshError(f"{link!r} is a link into {file!r}, which is missing. Copy that file along with it.")
        entry = replace(entry, entries=self._entries(path), link=None)
        for name in filter(None, place.split("/")):
            child = next((child for child in entry.entries() if child.name == name), None)
            if child is None:
                raise damaged(f"{link!r} is a link to {place[:200]!r}, which does not exist")
            entry, path = self._target(child, path, depth + 1)
        return entry, path

    @staticmethod
    def _linked_file(name: str, path: Path) -> Path:
        """As named, or else beside the file that names it."""
        file = path.parent / name.replace("\\", "/") if name else path
        return file if file.exists() else path.parent / file.name


@dataclass(frozen=True)
class _Entry:
    """A node before its link, a file and a path in it, is followed."""

    name: str
    label: str
    load: Callable[[], Array | None]
    entries: Callable[[], list[_Entry]]
    link: tuple[str, str] | None


def _hdf5_entries(group: h5py.Group, budget: Budget) -> list[_Entry]:
    def text(child: h5py.Group, name: str) -> str:
        data = hdf5.array(child, name, budget)
        return "" if data is None else hdf5.text_of(data.tobytes())

    entries = []
    for name, child in hdf5.subgroups(group, budget).items():
        label = str(hdf5.attribute(child, "label") or "")
        link = (text(child, " file"), text(child, " path")) if child.id.links.exists(b" path") else None
        load = partial(hdf5.array, child, " data", budget)
        entries.append(_Entry(name, label, load, partial(_hdf5_entries, child, budget), link))
    return entries


def _adf_entries(adf: Adf, parent: int) -> list[_Entry]:
    entries = []
    for node in adf.children(parent):
        name, label, kind = adf.describe(node)
        file, _, place = hdf5.text_of(np.asarray(adf.data(node)).tobytes() if kind == "LK" else b"").rpartition(">")
        link = (file, place) if kind == "LK" else None
        entries.append(_Entry(name, label, partial(adf.data, node), partial(_adf_entries, adf, node), link))
    return entries
