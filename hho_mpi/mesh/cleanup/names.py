"""From the file's groups to the names of boundaries, inner faces and regions."""

from dataclasses import replace

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import bounds, directions, equal_pairs, loop_keys, turned, without_repeats
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed

BOX_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
FEW_FACES, MOST_OF_THEM = 4, 0.6
"""A group with more than this share of more than a few inner faces fills the mesh, and is no surface."""


def label_faces(faces: Faces, raw: RawMesh, notes: list[str]) -> tuple[Faces, dict[str, Ints]]:
    """Label the faces that are in a group, and return each group's labels.

    An interior face that is listed once in each direction is a baffle, and is opened.
    """
    if not raw.face_groups:
        return faces, {}
    entries, group = _group_entries(raw, faces.dimension)
    entry, face = _find(entries, faces.loops, mixed(np.arange(len(raw.points))))
    against = directions(entries.take(entry)) != directions(faces.loops.take(face))

    is_shared = faces.neighbours[face] != NONE
    baffles = np.intersect1d(face[is_shared & against], face[is_shared & ~against])
    if len(baffles):
        if not is_shared.all() and against[~is_shared].all():  # this file's faces point into their cells
            against = ~against
        behind = against & np.isin(face, baffles)
        face[behind] = len(faces) + np.searchsorted(baffles, face[behind])
        faces = _opened(faces, baffles)

    if len(missing := np.setdiff1d(np.arange(len(entries)), entry)):
        # A group may have its own copies of the points, as when it comes from another piece of the file.
        copy, original = _find(entries.take(missing), faces.loops, _coordinate_keys(raw.points))
        copy, first = np.unique(copy, return_index=True)
        entry, face = np.concatenate([entry, missing[copy]]), np.concatenate([face, original[first]])
    lost = np.bincount(np.delete(group, entry), minlength=len(raw.face_groups))
    for name, count in zip(raw.face_groups, lost):
        if count:
            notes.append(f"Ignored {counted(count, 'face')} of the group '{name}' that no cell has.")

    on_seam = np.array([name in raw.seam_groups for name in raw.face_groups])[group[entry]]
    on_seam &= faces.neighbours[face] == NONE
    seams = np.setdiff1d(face[on_seam], np.concatenate([baffles, len(faces) - 1 - np.arange(len(baffles))]))
    label = np.where(np.isin(face, seams), NONE - 1 - face, face)
    labels = np.full(len(faces), NONE)
    labels[face] = label
    order = np.argsort(group[entry], kind="stable")
    members = np.split(label[order], np.searchsorted(group[entry][order], np.arange(1, len(raw.face_groups))))
    return replace(faces, labels=labels), dict(zip(raw.face_groups, members))


def _group_entries(raw: RawMesh, dimension: int) -> tuple[Ragged, Ints]:
    """The faces of all groups, and the group of each."""
    for name, loops in raw.face_groups.items():
        _check_range(name, loops.values, len(raw.points), "point")
    entries = Ragged.concatenate(list(raw.face_groups.values()))
    entries = without_repeats(entries.with_values(entries.values.astype(np.int64)))
    group = np.repeat(np.arange(len(raw.face_groups)), [len(loops) for loops in raw.face_groups.values()])
    kept = np.flatnonzero(entries.counts >= dimension)
    return entries.take(kept), group[kept]


def _find(entries: Ragged, loops: Ragged, point_keys: Array) -> tuple[Ints, Ints]:
    """All pairs of an entry and a loop with the same points."""
    is_listed = np.isin(point_keys, point_keys[entries.values])
    near = np.flatnonzero(is_listed[loops.values[loops.offsets[:-1]]])
    keys = loop_keys(loops.take(near), point_keys)
    order = np.argsort(keys)
    entry, found = equal_pairs(loop_keys(entries, point_keys), keys[order])
    return entry, near[order[found]]


def _coordinate_keys(points: Floats) -> Array:
    keys = np.zeros(len(points), dtype=np.uint64)
    for column in points.T:
        keys = mixed(keys ^ (column.astype(np.float64) + 0.0).view(np.uint64))  # adding 0 turns −0 into 0
    return keys


def _opened(faces: Faces, baffles: Ints) -> Faces:
    """With the neighbours' copies of these faces at the end."""
    both = faces.take(np.concatenate([np.arange(len(faces)), baffles]))
    both.owners[len(faces) :] = faces.neighbours[baffles]
    both.neighbours[len(faces) :] = both.neighbours[baffles] = NONE
    return replace(both, loops=turned(both.loops, np.arange(len(both)) >= len(faces)))


def box_sides(faces: Faces, rows: Ints) -> Ints:
    """For each face, the side of the mesh's bounding box that it lies on (0 for xmin, 1 for xmax, …) or NONE."""
    low, high = bounds(faces.points, faces.loops.take(rows))
    distances = np.stack([high - faces.points.min(axis=0), faces.points.max(axis=0) - low], axis=2)
    distances = distances.reshape(len(rows), 2 * faces.dimension)
    return np.where(distances.min(axis=1) <= faces.tolerances(rows), distances.argmin(axis=1), NONE)


def name_faces(faces: Faces, groups: dict[str, Ints], notes: list[str]) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """The boundaries, and the inner faces. What was joined on a seam loses its name, and so cannot become a wall."""
    is_open = faces.neighbours == NONE
    boundaries = _members(faces, groups, np.flatnonzero(is_open))
    inner_faces = _members(faces, groups, np.flatnonzero(~is_open & (faces.labels > NONE)))
    if (shared := np.count_nonzero(~is_open)) > FEW_FACES:  # some files give all other faces a group, such as 0
        inner_faces = {name: rows for name, rows in inner_faces.items() if len(rows) < MOST_OF_THEM * shared}
    for name, labels in groups.items():
        if len(labels) and name not in boundaries and name not in inner_faces:
            notes.append(f"The group '{name}' lies inside the mesh, so it is no boundary.")

    rest = np.flatnonzero(is_open & (faces.labels == NONE))
    sides = box_sides(faces, rest)
    for side, name in [*enumerate(BOX_SIDES), (NONE, "unnamed")]:
        if len(found := rest[sides == side]):
            boundaries[name] = np.union1d(found, boundaries[name]) if name in boundaries else found
    return boundaries, inner_faces


def _members(faces: Faces, groups: dict[str, Ints], rows: Ints) -> dict[str, Ints]:
    """Those of these faces that each group has, if it has any."""
    rows = rows[np.argsort(faces.labels[rows], kind="stable")]
    labels = faces.labels[rows]
    found = {name: rows[equal_pairs(np.unique(members), labels)[1]] for name, members in groups.items()}
    return {name: np.sort(members) for name, members in found.items() if len(members)}


def name_regions(raw: RawMesh, n_cells: int) -> dict[str, Ints]:
    for name, cells in raw.cell_groups.items():
        _check_range(name, cells, n_cells, "cell")
    return {name: np.unique(cells).astype(np.int64) for name, cells in raw.cell_groups.items() if len(cells)}


def _check_range(name: str, numbers: Ints, size: int, noun: str) -> None:
    if len(unknown := numbers[(numbers < 0) | (numbers >= size)]):
        raise MeshError(
            f"the group {name!r} has {noun} {unknown[0]} (counting from 0), but there are {counted(size, noun)}. "
            "The file is damaged; export it again."
        )
