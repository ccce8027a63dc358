"""Writes the fields in the formats asked for, and the lines. No file takes its name until all are whole."""

from __future__ import annotations

import gc
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from hho_mpi.case.sections.output import OutputSection
from hho_mpi.results.fields.skin import Skin
from hho_mpi.results.fields.spreadsheets import contours_layout, line_layout
from hho_mpi.results.fields.subdivision import Subdivision
from hho_mpi.results.fields.vtu import vtu_layout, with_vtu_rows
from hho_mpi.results.fields.xdmf import xdmf_layout
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures.scene import gather_scene
from hho_mpi.results.quantities.lines import profile_along
from hho_mpi.results.storage.hdf5 import hdf5_layout
from hho_mpi.results.storage.shared_file import Layout, Rows, write_together
from hho_mpi.results.surface.contours import gather_contours
from hho_mpi.runtime.parallel import collective_errors
from hho_mpi.runtime.text import printable

FILES = {
    "xdmf": ("solution.h5", "solution.xdmf"),
    "vtu": ("solution.vtu",),
    "png": ("solution.png",),
    "surface": ("surface.vtu", "surface.csv"),
}
SURFACE = "surface/"


def file_names(output: OutputSection) -> list[str]:
    """All that may be written."""
    return [name for kind in output.formats for name in FILES[kind]] + list(map(_line_file, output.lines))


def write_fields(flow: Flow, folder: str | Path, output: OutputSection, title: str, notice: str = "") -> list[Path]:
    """Collective. The folder must exist, and the picture bears the notice. Returns the files written, on all ranks."""
    if not file_names(output):
        return []
    comm, formats, title = flow.part.comm, output.formats, " ".join(printable(title).split())
    profiles = {name: profile_along(flow, line) for name, line in output.lines.items()}
    scene = gather_scene(flow, output, profiles) if "png" in formats else None
    rows: list[Iterable[Rows]] = []
    if "xdmf" in formats or "vtu" in formats:
        subdivision = Subdivision(flow)
        rows.append(with_vtu_rows(subdivision.rows()) if "vtu" in formats else subdivision.rows())
    contours = []
    if (surface := flow.surface if "surface" in formats else None) is not None:
        skin = Skin(surface)
        rows.append(with_vtu_rows(skin.rows(), SURFACE))
        if surface.dimension == 2:
            labelled = {name: np.flatnonzero(surface.labels == number) for number, name in enumerate(surface.named)}
            contours = gather_contours(surface, labelled, 2 * (surface.degree + 1))

    layouts: dict[str, Layout] = {}
    with collective_errors(comm):
        if comm.rank == 0:
            if "xdmf" in formats:
                layouts["solution.h5"] = hdf5_layout(subdivision.tables)
                layouts["solution.xdmf"] = xdmf_layout(subdivision.tables, "solution.h5", title)
            if "vtu" in formats:
                layouts["solution.vtu"] = vtu_layout(subdivision.tables)
            if surface is not None:
                layouts["surface.vtu"] = vtu_layout(skin.tables, SURFACE, [*surface.by_face, "boundary"], surface.named)
            if contours:
                layouts["surface.csv"] = contours_layout(contours)
            layouts |= {_line_file(name): line_layout(profile) for name, profile in profiles.items()}
        if scene is not None:
            from hho_mpi.results.pictures.picture import draw  # matplotlib is slow to import, and only rank 0 needs it

            layouts["solution.png"] = Layout.of_bytes(draw(scene, title, notice))
            gc.collect()  # a figure's parts hold each other
    paths = {Path(folder) / name: layout for name, layout in layouts.items()}
    write_together(comm, paths, chain(*rows))
    return comm.bcast(list(paths))


def _line_file(name: str) -> str:
    return f"line-{name}.csv"
