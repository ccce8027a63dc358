"""Some cells of a mesh, with their faces and points and the numbers that these have in the whole."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Ints, Ragged

Name = TypeVar("Name")


@dataclass(frozen=True)
class Piece:
    mesh: Mesh
    cell_ids: Ints
    face_ids: Ints
    point_ids: Ints

    @classmethod
    def whole(cls, mesh: Mesh) -> Piece:
        return cls(mesh, np.arange(mesh.n_cells), np.arange(mesh.n_faces), np.arange(len(mesh.points)))

    def take(self, cells: Ints) -> Piece:
        """These cells in this order, with faces and points in the order in which the cells first use them."""
        mesh = self.mesh
        cell_faces = mesh.cell_faces.take(cells)
        faces, new_faces = _by_first_use(cell_faces.values, mesh.n_faces)
        face_points = mesh.face_points.take(faces)
        points, new_points = _by_first_use(face_points.values, len(mesh.points))
        new_cells = np.full(mesh.n_cells, -1)
        new_cells[cells] = np.arange(len(cells))
        taken = replace(
            mesh,
            points=mesh.points[points],
            face_points=face_points.with_values(new_points[face_points.values]),
            cell_faces=cell_faces.with_values(new_faces[cell_faces.values]),
            cell_face_signs=mesh.cell_face_signs[mesh.cell_faces.positions(cells)],
            face_is_extra=mesh.face_is_extra[faces],
            boundaries=_renumbered(mesh.boundaries, new_faces),
            inner_faces=_renumbered(mesh.inner_faces, new_faces),
            regions=_renumbered(mesh.regions, new_cells),
            bends=mesh.bends and mesh.bends.take(faces),
        )
        return Piece(taken, self.cell_ids[cells], self.face_ids[faces], self.point_ids[points])


def compact(ids: Ints) -> tuple[Ints, Ints]:
    """The distinct ids in order, and the place of each given one among them."""
    low, high = (int(ids.min()), int(ids.max())) if len(ids) else (0, -1)
    if high - low > 4 * len(ids):
        distinct, places = np.unique(ids, return_inverse=True)
        return distinct, places
    # Ids that lie close together need no sort.
    shifted = ids - low
    used = np.zeros(high - low + 1, dtype=bool)
    used[shifted] = True
    return np.flatnonzero(used) + low, (np.cumsum(used) - 1)[shifted]


def memberships(groups: dict[Name, Ints], size: int) -> Ragged:
    """For each of `size` faces or cells, the numbers of the groups that hold it."""
    members = np.concatenate([np.zeros(0, dtype=np.int64), *groups.values()])
    numbers = np.repeat(np.arange(len(groups)), [len(group) for group in groups.values()])
    return Ragged.from_counts(np.bincount(members, minlength=size), numbers[np.argsort(members, kind="stable")])


def groups_from(names: Iterable[Name], memberships: Ragged) -> dict[Name, Ints]:
    """The inverse of `memberships`."""
    names = list(names)
    members = memberships.rows[np.argsort(memberships.values, kind="stable")]
    ends = np.cumsum(np.bincount(memberships.values, minlength=len(names)))
    return dict(zip(names, np.split(members, ends[:-1])))


def face_names(mesh: Mesh) -> Ragged:
    """For each face, the numbers of its boundaries; or for an inner face, −1 less the numbers of its names."""
    named = memberships(dict(enumerate([*mesh.boundaries.values(), *mesh.inner_faces.values()])), mesh.n_faces)
    first = len(mesh.boundaries)
    return named.with_values(np.where(named.values < first, named.values, first - 1 - named.values))


def face_groups(boundaries: Collection[str], inner_faces: Collection[str], names: Ragged) -> dict[str, Any]:
    """The inverse of `face_names`, as the fields of a `Mesh`."""
    first = len(boundaries)
    numbers = names.with_values(np.where(names.values < 0, first - 1 - names.values, names.values))
    groups = list(groups_from(range(first + len(inner_faces)), numbers).values())
    return {"boundaries": dict(zip(boundaries, groups)), "inner_faces": dict(zip(inner_faces, groups[first:]))}


def is_in_any(groups: Iterable[Ints], size: int) -> Bools:
    chosen = np.zeros(size, dtype=bool)
    for members in groups:
        chosen[members] = True
    return chosen


def _by_first_use(uses: Ints, size: int) -> tuple[Ints, Ints]:
    """The items that are used, and the new number of every item, or -1."""
    places = np.arange(len(uses))
    first = np.full(size, len(uses))
    np.minimum.at(first, uses, places)
    used = uses[first[uses] == places]
    numbers = np.full(size, -1)
    numbers[used] = np.arange(len(used))
    return used, numbers


def _renumbered(groups: dict[str, Ints], numbers: Ints) -> dict[str, Ints]:
    moved = {name: numbers[members] for name, members in groups.items()}
    return {name: np.sort(members[members >= 0]) for name, members in moved.items()}
