"""The files of a polyMesh folder, checked against each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.by_faces import is_catch_all, periodic_note
from hho_mpi.mesh.formats.openfoam import lists
from hho_mpi.mesh.formats.openfoam.folder import find_file
from hho_mpi.mesh.formats.openfoam.scanner import Scanner, parse
from hho_mpi.mesh.formats.source import damaged, read_bytes
from hho_mpi.mesh.raw import Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged

T = TypeVar("T")

_CAVEATS = {
    "wedge": "is a boundary of a 3D mesh. With mesh.axisymmetric = true, the half plane is solved",
    "processor": "is an ordinary boundary: this is one part of a decomposed mesh",
}


@dataclass(frozen=True)
class Patch:
    name: str
    type: str
    faces: Ints


@dataclass(frozen=True)
class PolyMesh:
    points: Floats
    precision: float
    face_points: Ragged
    cell_faces: Ragged
    signs: Ints
    patches: list[Patch]
    face_groups: dict[str, Ints]
    zones: dict[str, Ints]
    notes: list[str]

    def as_raw_mesh(self) -> RawMesh:
        groups = {name: self.face_points.take(faces) for name, faces in self.face_groups.items()}
        cells = Polyhedra(self.face_points, self.cell_faces, self.signs)
        return RawMesh(self.points, [cells], groups, self.zones, self.precision, self.notes)


def patch_types(folder: Path) -> dict[str, str]:
    return {name: str(keys.get("type")) for name, keys in _load(folder, "boundary", lists.dictionaries).items()}


def read_poly_mesh(folder: Path, notes: list[str], is_meridian: bool = False) -> PolyMesh:
    points, precision = _load(folder, "points", lists.points)
    faces = _load(folder, "faces", lists.faces)
    owner = _load(folder, "owner", lambda scanner: lists.labels(scanner, len(faces)))
    neighbour = _load(folder, "neighbour", lambda scanner: lists.labels(scanner, len(faces)))
    if len(owner) == 0:
        raise MeshError("the mesh has no cells. Make it again, and check it with checkMesh.")
    if len(owner) > len(faces) or len(neighbour) > len(owner):
        raise _mismatch(f"there are {len(faces)} faces, {len(owner)} owners and {len(neighbour)} neighbours")
    face_zones = _zones(folder, "face", len(faces))
    if len(owner) < len(faces):  # foam-extend keeps the faces that a change of topology has retired
        notes.append(f"{len(faces) - len(owner)} faces that belong to no cell were dropped.")
        faces = faces.take(np.arange(len(owner)))
    _check_range(faces.values, len(points), "'faces' refers to point")
    if faces.counts.min() < 3:
        raise damaged(f"face {faces.counts.argmin()} has {faces.counts.min()} points")

    neighbour = neighbour[: np.count_nonzero(neighbour != -1)]  # old versions list -1 for each boundary face
    cell_faces, signs = _cell_faces(owner, neighbour)
    listed = _load(folder, "boundary", lists.dictionaries)
    patches = _patches(listed, len(neighbour), len(faces))
    notes += _cyclic_notes([patch.name for patch in patches if patch.type.startswith("cyclic")], listed)
    notes += [
        f"The {patch.type} patch {patch.name!r} {caveat}."
        for patch in patches
        for kind, caveat in _CAVEATS.items()
        if patch.type.startswith(kind) and not (is_meridian and kind == "wedge")
    ]
    groups, zones = _face_groups(patches, face_zones, faces, len(neighbour)), _zones(folder, "cell", len(cell_faces))
    return PolyMesh(points, precision, faces, cell_faces, signs, patches, groups, zones, notes)


def _load(folder: Path, name: str, content: Callable[[Scanner], T]) -> T:
    file = find_file(folder, name)
    if file is None:
        raise MeshError(f"the file {name!r} is missing. Copy the whole polyMesh folder, or make the mesh again.")
    try:
        return parse(read_bytes(file), content)
    except MeshError as error:
        raise MeshError(f"in {file.name!r}: {error}") from None


def _mismatch(cause: str) -> MeshError:
    return MeshError(f"{cause}. The files do not belong together, or one is damaged: make or copy the mesh again.")


def _check_range(indices: Ints, size: int, what: str) -> None:
    outside = (indices < 0) | (indices >= size)
    if outside.any():
        raise _mismatch(f"{what} {indices[outside.argmax()]}, which does not exist")


def _cell_faces(owner: Ints, neighbour: Ints) -> tuple[Ragged, Ints]:
    cells = np.concatenate([owner, neighbour])
    _check_range(owner, len(cells), "'owner' refers to cell")
    _check_range(neighbour, len(cells), "'neighbour' refers to cell")
    counts = np.bincount(cells)
    if counts.min() < 4:
        raise _mismatch(f"'owner' and 'neighbour' give cell {counts.argmin()} only {counts.min()} faces")
    doubled = owner[: len(neighbour)] == neighbour
    if doubled.any():
        raise _mismatch(f"face {doubled.argmax()} has the same cell as its owner and its neighbour")
    uses = np.argsort(cells, kind="stable")
    return Ragged.from_counts(counts, uses % len(owner)), np.where(uses < len(owner), 1, -1)


def _patches(listed: dict[str, lists.Entries], n_interior: int, n_faces: int) -> list[Patch]:
    spans = {name: (_number(name, keys, "startFace"), _number(name, keys, "nFaces")) for name, keys in listed.items()}
    patches, position = [], n_interior
    for name, (start, count) in sorted(spans.items(), key=lambda item: item[1]):
        if count == 0:
            continue
        if start != position or start + count > n_faces:
            raise _mismatch(
                f"'boundary' gives the patch {name!r} {count} faces from {start} on, "
                f"but {n_faces - position} are left, from {position} on"
            )
        patches.append(Patch(name, str(listed[name].get("type", "patch")), np.arange(start, start + count)))
        position += count
    if position != n_faces:
        raise _mismatch(f"{n_faces - position} boundary faces are in no patch of 'boundary'")
    return patches


def _cyclic_notes(cyclic: list[str], listed: dict[str, lists.Entries]) -> list[str]:
    notes, partnered = [], set()
    for name in cyclic:
        partner = str(listed[name].get("neighbourPatch", "")).strip('"')
        if partner not in cyclic:  # old versions hold both halves in one patch
            notes.append(f"The cyclic patch {name!r} has no partner: name its halves by `where`, and link those.")
        elif name not in partnered:
            notes.append(periodic_note("cyclic patches", name, partner))
        partnered.add(partner)
    return notes


def _number(patch: str, entries: lists.Entries, key: str) -> int:
    value = entries.get(key)
    if not isinstance(value, str) or not value.isdecimal() or len(value) > 18:
        raise damaged(f"in 'boundary': the patch {patch!r} has no whole number for {key}")
    return int(value)


def _zones(folder: Path, noun: str, count: int) -> dict[str, Ints]:
    file, key = f"{noun}Zones", f"{noun}Labels"
    zones = {}
    for name, entries in (_load(folder, file, lists.dictionaries) if find_file(folder, file) else {}).items():
        members = entries.get(key)
        if not isinstance(members, np.ndarray):
            raise damaged(f"in {file!r}: the zone {name!r} has no list {key}")
        _check_range(members, count, f"the zone {name!r} in {file!r} refers to {noun}")
        if len(members):
            zones[name] = np.unique(members)
    return zones


def _face_groups(patches: list[Patch], zones: dict[str, Ints], faces: Ragged, inner_count: int) -> dict[str, Ints]:
    """The boundary faces of a zone, such as those of a baffle that was made from it, go by their patches."""
    groups = {patch.name: patch.faces for patch in patches}
    for name, members in zones.items():
        if len(inner := members[members < inner_count]) and not is_catch_all(faces.take(inner), inner_count):
            groups[name] = np.union1d(groups.get(name, inner), inner)
    return groups
