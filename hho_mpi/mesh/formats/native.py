"""Our own mesh format, described in docs/mesh-h5.md. Any run of its points, faces or cells can be read alone."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.formats.native_checks import Damage, check_cells, check_face_uses, check_point_uses, require
from hho_mpi.mesh.formats.native_datasets import checked, read_bends, read_indices
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import groups_from, memberships
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.text import printable

FORMAT = "hho_mpi mesh"
VERSION = 2
"""It adds curved faces. A mesh without any is written as version 1, which earlier releases read."""
MAX_ORDER = 12
_CHUNK_ROWS = 2**14


@dataclass(frozen=True)
class Header:
    dimension: int
    points: int
    faces: int
    cells: int
    boundaries: tuple[str, ...]
    regions: tuple[str, ...]
    notes: tuple[str, ...]
    order: int = 1


@dataclass(frozen=True)
class Block:
    """A run of the points, one of the faces and one of the cells. Indices are those of the whole mesh."""

    header: Header
    points: Floats
    face_points: Ragged
    face_is_extra: Bools
    face_boundaries: Ragged
    cell_faces: Ragged
    cell_face_signs: Ints
    cell_regions: Ragged
    bends: Bends | None


def write_mesh(mesh: Mesh, path: str | Path) -> None:
    text = {"boundaries": list(mesh.boundaries), "regions": list(mesh.regions), "notes": list(mesh.notes)}
    datasets = {
        "text": np.frombuffer(json.dumps(text).encode(), dtype=np.uint8),
        "points": mesh.points.astype("<f8", copy=False),
        "face_is_extra": mesh.face_is_extra.astype(np.uint8),
        "cell_face_signs": mesh.cell_face_signs.astype(np.int8, copy=False),
    }
    for name, table in (
        ("face_points", mesh.face_points),
        ("face_boundaries", memberships(mesh.boundaries, mesh.n_faces)),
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
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION if mesh.bends else 1
        if mesh.bends:
            file.attrs["order"] = mesh.bends.order
        for name, data in datasets.items():
            chunks = (min(len(data), _CHUNK_ROWS), *data.shape[1:]) if len(data) else None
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
        groups_from(block.header.boundaries, block.face_boundaries),
        groups_from(block.header.regions, block.cell_regions),
        block.header.notes,
        block.bends,
    )
    with naming_damage(path):
        check_face_uses(block.cell_faces.values, block.cell_face_signs, block.face_boundaries)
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
        block = Block(
            header,
            checked(file, "points", kinds="f", axes=2)[points].astype(np.float64, copy=False),
            face_points,
            checked(file, "face_is_extra", kinds="iub", rows=header.faces)[faces] != 0,
            read_indices(file, "face_boundaries", faces, header.faces, len(header.boundaries))[0],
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
    try:
        text = json.loads(stored)
        lists = [text[key] for key in ("boundaries", "regions", "notes")]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise Damage("'text' is not a JSON object of boundaries, regions and notes") from None
    for items in lists:
        require(isinstance(items, list) and all(isinstance(item, str) for item in items), "a name is not text")
    require([len(set(names)) == len(names) for names in lists[:2]], "a name is listed twice")
    order = file.attrs.get("order") if file.attrs["version"] > 1 else np.int64(1)
    require(isinstance(order, np.integer) and 1 <= order <= MAX_ORDER, f"its order is not one of 1 to {MAX_ORDER}")
    boundaries, regions, notes = map(tuple, lists)
    return Header(dimension, points, faces, cells, boundaries, regions, notes, int(order))
