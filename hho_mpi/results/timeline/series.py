"""The fields at a series of times: a file for each, in a folder, and one XDMF file by which ParaView plays them."""

from __future__ import annotations

import re
import secrets
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hho_mpi.results.fields.subdivision import Subdivision
from hho_mpi.results.fields.xdmf import GEOMETRY, add_grid, document
from hho_mpi.results.flow import Flow
from hho_mpi.results.storage.hdf5 import hdf5_layout
from hho_mpi.results.storage.shared_file import Table, write_together
from hho_mpi.runtime import files
from hho_mpi.runtime.parallel import on_root

FOLDER = "series"
_FRAME = re.compile(FOLDER + r"/\d{5,}-[0-9a-f]{6}\.h5")


@dataclass
class Series:
    """A job's frames bear its mark, so they replace none that an earlier index lists. They share the first's points."""

    frames: list[tuple[float, str, str]] = field(default_factory=list)
    """The time, the file, and the file that has its points."""
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By each file that has points, the type and the shape of every dataset."""
    _first: str = field(default="", init=False)

    def add(self, time: float, flow: Flow, folder: Path) -> None:
        """Collective."""
        comm, subdivision = flow.part.comm, Subdivision(flow)
        mark = self._first[-9:-3] or comm.bcast(secrets.token_hex(3))
        name = f"{FOLDER}/{len(self.frames):05d}-{mark}.h5"
        tables = {key: table for key, table in subdivision.tables.items() if not self._first or key not in GEOMETRY}

        def make_folder() -> None:
            with files.reported(folder / FOLDER):
                (folder / FOLDER).mkdir(exist_ok=True)

        on_root(comm, make_folder)
        write_together(comm, {folder / name: hdf5_layout(tables)} if comm.rank == 0 else {}, subdivision.rows())
        self._first = self._first or name
        self.tables[self._first] = {key: (table.dtype, table.shape) for key, table in subdivision.tables.items()}
        self.frames.append((time, name, self._first))

    def index(self, title: str) -> bytes:
        root = ElementTree.Element("Xdmf", Version="2.0")
        domain = ElementTree.SubElement(root, "Domain")
        series = ElementTree.SubElement(domain, "Grid", Name="series", GridType="Collection", CollectionType="Temporal")
        for time, name, first in self.frames:
            tables = {key: Table(kind, tuple(shape)) for key, (kind, shape) in self.tables[first].items()}
            ElementTree.SubElement(add_grid(series, tables, name, title, first), "Time", Value=repr(time))
        return document(root)

    def gather(self, source: Path | None, folder: Path) -> list[tuple[float, str, str]]:
        """The frames that the folder has, once those of a run in another folder are copied. Serial."""
        listed = [frame for frame in self.frames if _FRAME.fullmatch(frame[1]) and _FRAME.fullmatch(frame[2])]
        for _, name, _ in listed:
            if source and not (folder / name).exists() and (source / name).exists():
                with files.atomic(folder / name) as temporary:
                    temporary.parent.mkdir(exist_ok=True)
                    shutil.copyfile(source / name, temporary)
        return [frame for frame in listed if (folder / frame[1]).exists() and (folder / frame[2]).exists()]

    def remove_others(self, folder: Path) -> None:
        """Those of an earlier run, or that a killed job wrote after its last checkpoint. Serial."""
        own = {name for _, name, _ in self.frames}
        with suppress(OSError):
            for path in list((folder / FOLDER).iterdir()):
                name = f"{FOLDER}/{path.name}"
                if name not in own and _FRAME.fullmatch(re.sub(r"\.partial-\w{8}-", "", name)):
                    path.unlink()
            (folder / FOLDER).rmdir()  # only if it is empty
