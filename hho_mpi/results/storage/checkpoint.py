"""The solver's state in a file that any number of ranks can read. `docs/results.md` gives the format."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hho_mpi.errors import CheckpointError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Array, Floats, Ints
from hho_mpi.numerics.hashing import mixed
from hho_mpi.results.storage.hdf5 import hdf5_layout
from hho_mpi.results.storage.shared_file import Rows, Table, write_together
from hho_mpi.runtime.parallel import (
    Comm,
    Exchange,
    Lookup,
    all_see,
    collective_errors,
    even_offsets,
    on_root,
    owners,
    rank_offsets,
)

FORMAT = "hho_mpi checkpoint"
VERSION = 1

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FIELDS, _OPTIONAL_FIELDS = (
    ("cell_velocity", "face_velocity", "pressure"),
    ("excess_pressure", "cell_scalars", "face_scalars"),
)
"""Each is an attribute of `Checkpoint`. Its name says its shape: see `_shape`."""
SCALARS = "scalars"
"""The key, in a stored case, of the names of the scalars that are stored."""
_SPLITS, _HISTORY = "splits", "history"
_IN_TIME = ("cell_past", "face_past", "face_shear", _HISTORY)


@dataclass(frozen=True)
class Checkpoint:
    degree: int
    cell_velocity: Floats
    """(local cells, d, cell modes)"""
    face_velocity: Floats
    """(local faces, d, face modes)"""
    pressure: Floats
    """(local cells, cell modes)"""
    viscosity_factor: float
    """The multiple of the case's viscosity at which this state was reached."""
    converged: bool
    case: dict[str, Any]
    excess_pressure: Floats | None = None
    """Over that of the fluid at rest, where there is one: it has digits that their sum, `pressure`, has lost."""
    splits: Ints | None = None
    """Some of the rows of an adapted mesh's lineage, which the ranks hold between them."""
    cell_scalars: Floats | None = None
    """(local cells, the temperature and the species that `case` lists, cell modes)"""
    face_scalars: Floats | None = None
    in_time: dict[str, Floats] = field(default_factory=dict)
    """Of a run in time: arrays by cell or face, as their names say, and some of the rows of its history."""


@dataclass(frozen=True)
class _Header:
    degree: int
    viscosity_factor: float
    converged: bool
    case: dict[str, Any]
    mesh_identity: str
    shapes: dict[str, tuple[int, ...]]
    checksums: dict[str, int]


def write_checkpoint(part: MeshPart, checkpoint: Checkpoint, path: str | Path) -> None:
    comm = part.comm
    tables: dict[str, Table] = {}
    rows: list[Rows] = []
    attributes = {
        "format": FORMAT,
        "version": VERSION,
        "degree": int(checkpoint.degree),
        "viscosity_factor": float(checkpoint.viscosity_factor),
        "converged": int(checkpoint.converged),
        "mesh_identity": part.identity,
    }
    for name, total, first, block in _blocks(part, checkpoint):
        tables[name] = Table(block.dtype.newbyteorder("<").str, (total, *block.shape[1:]))
        rows.append((name, first, block))
        attributes[f"{name}_checksum"] = np.uint64(_checksum(comm, first, block))

    layouts = {}
    with collective_errors(comm):
        if comm.rank == 0:
            case = json.dumps(checkpoint.case, default=_plain).encode()
            tables["case"] = Table("u1", (len(case),))
            rows.append(("case", 0, np.frombuffer(case, np.uint8)))
            attributes["case_checksum"] = zlib.crc32(case)
            layouts[Path(path)] = hdf5_layout(tables, attributes, checksums=False)  # it has its own, and stronger
    write_together(comm, layouts, rows)


def check_checkpoint(comm: Comm, path: str | Path) -> None:
    """Refuse a missing, foreign, cut or later file. It needs no mesh, and reads only the header."""
    on_root(comm, lambda: _read_header(Path(path)))


def stored_origin(comm: Comm, path: Path) -> tuple[dict[str, Any], Ints | None]:
    """The case, and a share of the splits: what it takes to make the mesh that the checkpoint belongs to."""
    header = on_root(comm, lambda: _read_header(path))
    return header.case, _read_blocks(comm, path, header, [_SPLITS])[_SPLITS][1] if _SPLITS in header.shapes else None


def stored_mesh(comm: Comm, path: Path) -> tuple[dict[str, Any], str]:
    """The case, and the identity of the mesh."""
    header = on_root(comm, lambda: _read_header(path))
    return header.case, header.mesh_identity


def matching_header(part: MeshPart, path: Path) -> _Header:
    """Refuse a file from another mesh, by its header alone."""
    header = on_root(part.comm, lambda: _read_header(path))
    _check_mesh(part, header, path)
    return header


def read_checkpoint(part: MeshPart, path: str | Path) -> Checkpoint:
    """The state at the degree that it was stored with."""
    comm, path = part.comm, Path(path)
    header = matching_header(part, path)
    blocks = _read_blocks(comm, path, header, [name for name in header.shapes if name != _SPLITS])
    history = {_HISTORY: blocks.pop(_HISTORY)[1]} if _HISTORY in blocks else {}
    fields: dict[str, Any] = {
        name: Lookup(comm, offsets, _numbering(part, name)[0]).fetch(block) for name, (offsets, block) in blocks.items()
    }
    fields["face_velocity"] = _turned(part, fields["face_velocity"], 1)
    fields["in_time"] = {name: fields.pop(name) for name in _IN_TIME if name in fields} | history
    return Checkpoint(
        header.degree, **fields, viscosity_factor=header.viscosity_factor, converged=header.converged, case=header.case
    )


def _blocks(part: MeshPart, checkpoint: Checkpoint) -> Iterator[tuple[str, int, int, Array]]:
    """Collective. For each dataset: its name, its length, and this rank's first row and run of rows."""
    for name in (*_FIELDS, *_OPTIONAL_FIELDS):
        if (values := getattr(checkpoint, name)) is not None:
            ids, total = _numbering(part, name)
            values = _turned(part, values, -1) if name == "face_velocity" else values
            yield name, total, *_into_blocks(part.comm, ids, total, values)
    for name, rows in {_SPLITS: checkpoint.splits, **checkpoint.in_time}.items():
        if rows is not None and name in (_SPLITS, _HISTORY):
            offsets = rank_offsets(part.comm, len(rows))
            yield name, int(offsets[-1]), int(offsets[part.comm.rank]), rows
        elif rows is not None:
            ids, total = _numbering(part, name)
            yield name, total, *_into_blocks(part.comm, ids, total, rows)


def _turned(part: MeshPart, vectors: Floats, power: int) -> Floats:
    """A periodic pair's one row is in the frame of its leading face."""
    vectors = vectors.copy() if part.turns else vectors
    for turn in part.turns.values():
        vectors[turn.faces] = np.linalg.matrix_power(turn.rotation, power) @ vectors[turn.faces]
    return vectors


def _read_blocks(comm: Comm, path: Path, header: _Header, names: list[str]) -> dict[str, tuple[Ints, Array]]:
    """By name, where each rank's run of rows starts, and this rank's."""
    readers = comm.size if all_see(comm, path) else 1
    offsets = {
        name: np.pad(even_offsets(header.shapes[name][0], readers), (0, comm.size - readers), "edge") for name in names
    }
    blocks = {name: np.zeros((0, *header.shapes[name][1:]), np.int64 if name == _SPLITS else float) for name in names}
    with collective_errors(comm):
        if comm.rank < readers:
            with _opened(path) as file:
                blocks = {name: file[name][slice(*offsets[name][comm.rank : comm.rank + 2])] for name in names}
    for name, block in blocks.items():
        if _checksum(comm, int(offsets[name][comm.rank]), block) != header.checksums[name]:
            raise _damaged(path, f"{name} does not match its checksum")
    return {name: (offsets[name], blocks[name]) for name in names}


def _plain(value: Any) -> Any:
    """What JSON can keep of a value in a case that was made in Python."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _numbering(part: MeshPart, name: str) -> tuple[Ints, int]:
    return (part.face_ids, part.total_faces) if name.startswith("face_") else (part.cell_ids, part.total_cells)


def _shape(part: MeshPart, name: str, degree: int, scalars: int, has_swirl: bool) -> tuple[int, ...]:
    d = part.mesh.dimension
    modes = math.comb(degree + d - name.startswith("face_"), degree)
    components = [d + has_swirl] * name.endswith("_velocity") + [scalars] * name.endswith("_scalars")
    return _numbering(part, name)[1], *components, modes


def _into_blocks(comm: Comm, ids: Ints, total: int, values: Floats) -> tuple[int, Floats]:
    """This rank's run of consecutive ids: the first, and the rows. Those of unused ids are zero."""
    offsets = even_offsets(total, comm.size)
    first, end = offsets[comm.rank : comm.rank + 2]
    route = Exchange(comm, owners(offsets, ids))
    block = np.zeros((end - first, *values.shape[1:]))
    block[route.send(ids.astype(np.int64)) - first] = route.send(values.astype(np.float64, copy=False))
    return int(first), block


def _checksum(comm: Comm, first_row: int, block: Array) -> int:
    """A sum over the values, each hashed with its position, so that the blocks may be cut anywhere."""
    words = np.ascontiguousarray(block, "<i8" if block.dtype.kind == "i" else "<f8").reshape(-1).view("<u8")
    positions = np.arange(len(words)) + first_row * math.prod(block.shape[1:])
    return comm.allreduce(int(mixed(words ^ mixed(positions)).sum(dtype=np.uint64))) % 2**64


def _damaged(path: Path, reason: str) -> CheckpointError:
    return CheckpointError(f"{path}: the checkpoint is damaged ({reason}). Use another copy, or run without --restart.")


def _foreign(path: Path) -> CheckpointError:
    return CheckpointError(f"{path}: not a checkpoint of hho_mpi. Give --restart the checkpoint.h5 of an earlier run.")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    if path.is_dir():
        raise CheckpointError(f"{path}: a folder, not a checkpoint. Did you mean {path / 'checkpoint.h5'}?")
    try:
        stream = path.open("rb")
    except OSError as error:
        raise CheckpointError(f"{path}: the checkpoint cannot be read ({error.strerror}). Check the path.") from None
    with stream:
        try:
            if not _HDF5_SIGNATURE.startswith(stream.read(len(_HDF5_SIGNATURE))):
                raise _foreign(path)
            # Given a Python file, HDF5 takes no locks, which some cluster file systems refuse.
            with h5py.File(stream, "r") as file:
                yield file
        except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError, OverflowError):
            raise _damaged(path, "it is cut short, or its structure is broken") from None


def _read_header(path: Path) -> _Header:
    with _opened(path) as file:
        attributes = dict(file.attrs)
        if not isinstance(attributes.get("format"), bytes) or attributes["format"].decode() != FORMAT:
            raise _foreign(path)
        if (version := int(attributes["version"])) > VERSION:
            raise CheckpointError(
                f"{path}: the checkpoint has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade hho_mpi."
            )
        case = file["case"][()].tobytes()
        if zlib.crc32(case) != attributes["case_checksum"]:
            raise _damaged(path, "the case does not match its checksum")
        names = [*_FIELDS, *(name for name in (*_OPTIONAL_FIELDS, _SPLITS, *_IN_TIME) if name in file)]
        return _Header(
            int(attributes["degree"]),
            float(attributes["viscosity_factor"]),
            bool(attributes["converged"]),
            json.loads(case),
            attributes["mesh_identity"].decode(),
            {name: file[name].shape for name in names},
            {name: int(attributes[f"{name}_checksum"]) for name in names},
        )


def _check_mesh(part: MeshPart, header: _Header, path: Path) -> None:
    cells = header.shapes["pressure"][0]
    if header.mesh_identity != part.identity or cells != part.total_cells:
        difference = (
            f"it has {cells} cells, and this one {part.total_cells}"
            if cells != part.total_cells
            else "with as many cells, but other points or another numbering"
        )
        raise CheckpointError(
            f"{path}: the checkpoint belongs to another mesh ({difference}). "
            "Use the mesh, box and grading that it was made with, or run without --restart."
        )
    has_swirl = part.mesh.dimension == 2 and header.shapes["cell_velocity"][1:2] == (3,)
    if any(
        shape != _shape(part, name, max(header.degree, 0), len(header.case.get(SCALARS, ())), has_swirl)
        for name, shape in header.shapes.items()
        if name not in (_SPLITS, *_IN_TIME)
    ):
        raise _damaged(path, f"its arrays do not fit degree {header.degree} on this mesh")
