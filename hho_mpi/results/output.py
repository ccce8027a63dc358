"""Writes the fields in the formats asked for. No file takes its name until all are whole."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

from hho_mpi.errors import OutputError
from hho_mpi.parallel import collective_errors
from hho_mpi.results.fields.subdivision import Subdivision
from hho_mpi.results.fields.vtu import vtu_layout, with_vtu_rows
from hho_mpi.results.fields.xdmf import xdmf_layout
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures.raster import gather_raster
from hho_mpi.results.storage.hdf5 import hdf5_layout
from hho_mpi.results.storage.shared_file import Layout, Rows, Table, write_together
from hho_mpi.text import printable

FORMATS = ("xdmf", "vtu", "png")


def write_fields(flow: Flow, folder: str | Path, formats: Collection[str], title: str) -> list[Path]:
    """Collective. The folder must exist. Returns the files written, on all ranks."""
    if unknown := sorted(set(formats) - set(FORMATS)):
        raise OutputError(f"unknown output format {unknown[0]!r}. The formats are {', '.join(FORMATS)}.")
    if not formats:
        return []
    comm, folder = flow.part.comm, Path(folder)
    title = " ".join(printable(title).split())
    raster = gather_raster(flow) if "png" in formats else None
    tables: dict[str, Table] = {}
    rows: Iterable[Rows] = ()
    if "xdmf" in formats or "vtu" in formats:
        subdivision = Subdivision(flow)
        tables, rows = subdivision.tables, subdivision.rows()

    layouts: dict[Path, Layout] = {}
    with collective_errors(comm):
        if comm.rank == 0 and "xdmf" in formats:
            layouts[folder / "solution.h5"] = hdf5_layout(tables)
            layouts[folder / "solution.xdmf"] = xdmf_layout(tables, "solution.h5", title)
        if comm.rank == 0 and "vtu" in formats:
            layouts[folder / "solution.vtu"] = vtu_layout(tables)
        if raster is not None:
            from hho_mpi.results.pictures.picture import draw  # matplotlib is slow to import, and only rank 0 needs it

            layouts[folder / "solution.png"] = Layout.of_bytes(draw(raster, title))
    write_together(comm, layouts, with_vtu_rows(rows) if "vtu" in formats else rows)
    return comm.bcast(list(layouts))
