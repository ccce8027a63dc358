"""Our own mesh format, described in docs/mesh-formats.md. Any run of its points, faces or cells can be read alone."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.formats.native_checks import (
    Damage,
    check_cells,
    check_face_uses,
    check_point_uses,
    require,
)
from hho_mpi.mesh.formats.native_datasets import checked, read_bends, read_indices
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import face_groups, face_names, groups_from, memberships
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.text import printable

FORMAT = "hho_mpi mesh"
VERSION = 3
"""Version 2 adds curved faces, and 3 inner faces and solids. A mesh is written in the first version that holds it."""
_LISTS, _LISTS_OF_3 = ("boundaries", "regions", "notes"), ("inner_faces", "solids", "walls")
MAX_ORDER = 12


@dataclass(frozen=True)
class Header:
    dimension: int
    points: int
    faces: int
    cells: int
    boundaries: tuple[str, ...]
    regions: tuple[str, ...]
    notes: tuple[str, ...]
    inner_faces: tuple[str, ...] = ()
    solids: tuple[str, ...] = ()
    walls: tuple[str, ...] = ()
    order: int = 1

    def named(self, face_names: Ragged, cell_regions: Ragged) -> dict[str, Any]:
        """The fields of a `Mesh` that hold text."""
        groups = face_groups(self.boundaries, self.inner_faces, face_names)
        regions = groups_from(self.regions, cell_regions)
        return {**groups, "regions": regions, "notes": self.notes, "solids": self.solids, "walls": self.walls}


@dataclass(frozen=True)
class Block:
    """A run of the points, one of the faces and one of the cells. Indices are those of the whole mesh."""

    header: Header
    points: Floats
    face_points: Ragged
    face_is_extra: Bools
    face_names: Ragged
    cell_faces: Ragged
    cell_face_signs: Ints
    cell_regions: Ragged
    bends: Bends | None


def text_and_attributes(mesh: Mesh) -> tuple[Array, dict[str, Any]]:
    version = 3 if any(getattr(mesh, key) for key in _LISTS_OF_3) else 2 if mesh.bends else 1
    text = {key: list(getattr(mesh, key)) for key in _LISTS + _LISTS_OF_3 * (version > 2)}
    attributes = {"format": np.bytes_(FORMAT), "version": version}
    if version > 1:
        attributes["order"] = mesh.bends.order if mesh.bends else 1
    return np.frombuffer(json.dumps(text).encode(), dtype=np.uint8), attributes


def write_mesh(mesh: Mesh, path: str | Path) -> None:
    text, attributes = text_and_attributes(mesh)
    datasets = {
        "text": text,
        "points": mesh.points.astype("<f8", copy=False),
        "face_is_extra": mesh.face_is_extra.astype(np.uint8),
        "cell_face_signs": mesh.cell_face_signs.astype(np.int8, copy=False),
    }
    for name, table in (
        ("face_points", mesh.face_points),
        ("face_boundaries", face_names(mesh)),
        ("cell_faces", mesh.cell_faces),
        ("cell_regions", memberships(mesh.regions, mesh.n_cells)),
    ):
        datasets[f"{name}_offsets"] = table.offsets.astype("<i8", copy=False)
        datasets[name] = table.values.astype("<i8", copy=False)
    if mesh.bends:
        datasets["face_shifts_offsets"] = mesh.bends.shifts.offsets.astype("<i8", copy=False)
        datasets["face_shifts"] = mesh.bends.shifts.values.astype("<f8", copy=False)

    image = io.BytesIO()  # HDF5 can crash when a write of its own meets a full disk
    with h5py.File(image, "w", libver=("v110", "v110")) as file:  # the first layout with checksums on chunk indices
        file.attrs.update(attributes)
        for name, data in datasets.items():
            chunks = (_chunk_rows(len(data)), *data.shape[1:]) if len(data) else None
            file.create_dataset(name, data=data, chunks=chunks, fletcher32=bool(chunks), track_times=False)
    with atomic(path) as temporary:
        temporary.write_bytes(image.getvalue())


def read_header(path: Path) -> Header:
    with naming_damage(path), _opened(path) as file:
        return _header(file)


def read_mesh(path: Path) -> Mesh:
    block = read_block(path, 0, 1)
    mesh = Mesh(
        block.points,
        block.face_points,
        block.cell_faces,
        block.cell_face_signs,
        block.face_is_extra,
        bends=block.bends,
        **block.header.named(block.face_names, block.cell_regions),
    )
    with naming_damage(path):
        check_face_uses(block.cell_faces.values, block.cell_face_signs, block.face_names)
        check_point_uses(block.face_points.values, len(block.points))
        check_cells(mesh)
    return mesh


def read_block(path: Path, rank: int, ranks: int) -> Block:
    """One of `ranks` even shares, with every index in range."""
    with naming_damage(path), _opened(path) as file:
        header = _header(file)
        points, faces, cells = (
            slice(total * rank // ranks, total * (rank + 1) // ranks)
            for total in (header.points, header.faces, header.cells)
        )
        face_points, _ = read_indices(file, "face_points", faces, header.faces, header.points)
        cell_faces, sides = read_indices(file, "cell_faces", cells, header.cells, header.faces)
        signs = checked(file, "cell_face_signs", rows=len(file["cell_faces"]))[sides]
        names = read_indices(
            file, "face_boundaries", faces, header.faces, len(header.boundaries), -len(header.inner_faces)
        )[0]
        block = Block(
            header,
            checked(file, "points", kinds="f", axes=2)[points].astype(np.float64, copy=False),
            face_points,
            checked(file, "face_is_extra", kinds="iub", rows=header.faces)[faces] != 0,
            names,
            cell_faces,
            signs.astype(np.int8, copy=False),
            read_indices(file, "cell_regions", cells, header.cells, len(header.regions))[0],
            None,
        )
        corners = face_points.counts
        require(np.abs(block.points) < 1e100, "a coordinate is not finite, or is enormous")
        require(corners == 2 if header.dimension == 2 else corners >= 3, "a face has the wrong number of points")
        require(cell_faces.counts > header.dimension, "a cell has too few faces")
        require(np.abs(signs) == 1, "'cell_face_signs' holds a value other than 1 and -1")
        if header.order == 1:
            return block
        return replace(block, bends=read_bends(file, header.order, faces, header.faces, face_points))


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Damage as damage:
        remedy = "Copy it again, or convert the original again with `hho-mpi mesh SOURCE --output FILE.h5`."
        raise MeshError(printable(f"{path}: the mesh file is damaged: {damage}. {remedy}")) from None


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        open(path, "rb").close()
    except OSError as error:
        raise MeshError(printable(f"{path}: cannot be read ({error.strerror}). Check the path.")) from None
    try:
        if not h5py.is_hdf5(os.fspath(path)):
            raise Damage("it is not an HDF5 file")
        # Given a Python file, HDF5 of any version takes no locks, which some cluster file systems refuse.
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            _check_format(path, file)
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise Damage("it is cut short" if "truncated" in str(error) else f"HDF5 cannot read it ({error})") from None


def _check_format(path: Path, file: h5py.File) -> None:
    label = file.attrs["format"] if "format" in file.attrs else None  # noqa: SIM401 (`get` would hide damage)
    if not isinstance(label, str | bytes) or label not in (FORMAT, FORMAT.encode()):
        raise MeshError(
            printable(
                f"{path}: this HDF5 file is not an hho_mpi mesh. If it holds the data of an XDMF mesh, give the "
                ".xdmf file. `hho-mpi mesh SOURCE --output FILE.h5` makes an .h5 mesh."
            )
        )
    version = file.attrs.get("version")
    if not isinstance(version, np.integer) or version < 1:
        raise Damage("it has no format version")
    if version > VERSION:
        raise MeshError(
            printable(f"{path}: the mesh has format version {version}, but this release reads up to {VERSION}. ")
            + "Upgrade hho_mpi, or convert the original mesh with this release."
        )


def _header(file: h5py.File) -> Header:
    points, dimension = checked(file, "points", kinds="f", axes=2).shape
    faces, cells = (len(checked(file, name)) - 1 for name in ("face_points_offsets", "cell_faces_offsets"))
    require(dimension in (2, 3), f"its points have {dimension} coordinates")
    require(min(points, faces, cells) > 0, "it has no points, no faces or no cells")
    stored = checked(file, "text")[:].tobytes()
    version = file.attrs["version"]
    keys = _LISTS + _LISTS_OF_3 * bool(version > 2)
    try:
        text = json.loads(stored)
        lists = {key: text[key] for key in keys}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise Damage(f"'text' is not a JSON object of {', '.join(keys[:-1])} and {keys[-1]}") from None
    for key, items in lists.items():
        require(isinstance(items, list) and all(isinstance(item, str) for item in items), "a name is not text")
        require(key == "notes" or len(set(items)) == len(items), "a name is listed twice")
    order = file.attrs.get("order") if version > 1 else np.int64(1)
    require(isinstance(order, np.integer) and 1 <= order <= MAX_ORDER, f"its order is not one of 1 to {MAX_ORDER}")
    texts = {key: tuple(items) for key, items in lists.items()}
    return Header(dimension, points, faces, cells, **texts, order=int(order))


def _chunk_rows(rows: int) -> int:
    """A checksum is of a whole chunk, so a rank reads all of each that it touches."""
    return min(rows, max(rows // 1024, 256), 2**14)
