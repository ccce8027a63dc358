"""Cutting a mesh along inner faces: plates of no thickness get two sides, and solids come apart from the fluid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.connectivity import consecutive
from hho_mpi.mesh.distribution.faces import cells_across
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece, is_in_any
from hho_mpi.mesh.revolution import whole_geometry
from hho_mpi.numerics.arrays import Bools, Ints
from hho_mpi.runtime.parallel import Comm, reduced

_NOTHING = np.zeros(0, dtype=np.int64)
SOLID_SIDES, WETTED_SIDES = "solids' side of the cut", "fluid's side of the cut"


def cut_plates(comm: Comm, piece: Piece, names: Sequence[str], solids: Sequence[str] = ()) -> Piece:
    """Collective. Each inner face of these names becomes two boundary faces, unless it lies between fluid and solid."""
    mesh = piece.mesh
    is_cut = is_in_any((mesh.inner_faces[name] for name in names), mesh.n_faces)
    is_cut &= _solids_beside(comm, piece, solids) == 0
    return _cut(comm, piece, names, is_cut, mesh.cell_face_signs < 0)


def cut_from_solids(comm: Comm, piece: Piece, solids: Sequence[str]) -> Piece:
    """Collective. One mesh, in which each face between fluid and solid is two. The fluid's are named as walls."""
    mesh, beside = piece.mesh, _solids_beside(comm, piece, solids)
    if not comm.allreduce(np.count_nonzero(beside)):
        return piece
    mesh = _with_walls(comm, mesh, solids, beside)
    mesh = replace(mesh, boundaries=mesh.boundaries | {WETTED_SIDES: np.flatnonzero(beside)})
    is_solid = _solid_numbers(mesh, solids)[mesh.cell_faces.rows] > 0
    return _cut(comm, replace(piece, mesh=mesh), (), beside > 0, is_solid, SOLID_SIDES)


def _cut(comm: Comm, piece: Piece, names: Sequence[str], is_cut: Bools, takes_copy: Bools, title: str = "") -> Piece:
    """`takes_copy` is by side of a cell. The copies get the `title`, and both sides the names."""
    mesh, sides = piece.mesh, piece.mesh.cell_faces.values
    cut, total = np.flatnonzero(is_cut), _id_count(comm, piece.face_ids)
    rows, copies = np.append(np.arange(mesh.n_faces), cut), mesh.n_faces + np.cumsum(is_cut) - 1
    boundaries = mesh.boundaries | ({title: copies[cut]} if title else {})
    for name in names:
        faces = mesh.inner_faces[name][is_cut[mesh.inner_faces[name]]]
        boundaries[name] = np.concatenate([boundaries.get(name, _NOTHING), faces, copies[faces]])
    doubled = replace(
        mesh,
        face_points=mesh.face_points.take(rows),
        cell_faces=mesh.cell_faces.with_values(np.where(is_cut[sides] & takes_copy, copies[sides], sides)),
        face_is_extra=mesh.face_is_extra[rows],
        boundaries=boundaries,
        inner_faces={name: faces[~is_cut[faces]] for name, faces in mesh.inner_faces.items()},
        bends=mesh.bends and mesh.bends.take(rows),
    )
    face_ids = np.append(piece.face_ids, total + consecutive(comm, piece.face_ids[cut], total)[0])
    # Taking the cells drops the side whose cell is on another rank.
    return replace(piece, mesh=_without_spent_names(comm, doubled), face_ids=face_ids).take(np.arange(mesh.n_cells))


def fluid_and_solid(comm: Comm, piece: Piece, solids: Sequence[str]) -> tuple[Piece, Piece]:
    """Collective. Two meshes, whose cells stay on their ranks and are each numbered from 0.

    The faces between the two are a boundary of both, with one id and one order of points. They keep their names, or
    else take their solid's. The fluid's faces are numbered first, so that it is a whole mesh by itself.
    """
    mesh, beside = piece.mesh, _solids_beside(comm, piece, solids)
    is_solid, is_wet = _solid_numbers(mesh, solids) > 0, _are_wet(mesh, solids, beside)
    mesh = _with_walls(comm, mesh, solids, beside)
    named = replace(piece, mesh=mesh, face_ids=_chosen_first(comm, piece.face_ids, is_wet))

    def alone(cells: Ints) -> Piece:
        some = named.take(cells)
        cell_ids = consecutive(comm, some.cell_ids, _id_count(comm, piece.cell_ids))[0]
        return replace(some, mesh=_without_spent_names(comm, some.mesh), cell_ids=cell_ids)

    fluid, solid = alone(np.flatnonzero(~is_solid)), alone(np.flatnonzero(is_solid))
    measures = whole_geometry(replace(solid.mesh, is_axisymmetric=piece.mesh.is_axisymmetric))[1].measures
    removed = reduced(comm, np.array([measures[cells].sum() for cells in solid.mesh.regions.values()])).tolist()
    removed_measures = {name: measure for name, measure in zip(mesh.regions, removed) if measure}
    return replace(fluid, mesh=replace(fluid.mesh, removed_measures=removed_measures)), solid


def _are_wet(mesh: Mesh, solids: Sequence[str], beside: Ints) -> Bools:
    is_fluid = _solid_numbers(mesh, solids)[mesh.cell_faces.rows] == 0
    return (beside > 0) | is_in_any([mesh.cell_faces.values[is_fluid]], mesh.n_faces)


def _with_walls(comm: Comm, mesh: Mesh, solids: Sequence[str], beside: Ints) -> Mesh:
    is_shared, is_wet = beside > 0, _are_wet(mesh, solids, beside)
    walls = {name: faces[is_shared[faces]] for name, faces in mesh.inner_faces.items() if name != "default"}
    is_nameless = ~is_in_any(walls.values(), mesh.n_faces)
    for number, region in enumerate(solids, 1):
        name = "default_wall" if region == "default" else region  # in a case, that name stands for all other faces
        walls[name] = np.append(walls.get(name, _NOTHING), np.flatnonzero(is_nameless & (beside == number)))
    walls = _held_anywhere(comm, walls)
    wet = _held_anywhere(comm, {name: faces[is_wet[faces]] for name, faces in mesh.boundaries.items()})
    return replace(
        mesh,
        boundaries=mesh.boundaries
        | {name: np.append(mesh.boundaries.get(name, _NOTHING), walls[name]) for name in walls},
        inner_faces={name: faces[~is_shared[faces]] for name, faces in mesh.inner_faces.items()},
        walls=tuple(dict.fromkeys([*mesh.walls, *(name for name in walls if name not in wet)])),
    )


def _solid_numbers(mesh: Mesh, solids: Sequence[str]) -> Ints:
    """By cell: 0 in the fluid, and else 1 more than the place of its solid."""
    numbers = np.zeros(mesh.n_cells, dtype=np.int64)
    for number, name in enumerate(solids, 1):
        numbers[mesh.regions[name]] = number
    return numbers


def _solids_beside(comm: Comm, piece: Piece, solids: Sequence[str]) -> Ints:
    """By face: the number of the solid on one side, if the fluid is on the other, and else 0."""
    mesh, beside = piece.mesh, np.zeros(piece.mesh.n_faces, dtype=np.int64)
    if solids:
        numbers = _solid_numbers(mesh, solids)
        own, across = numbers[mesh.cell_faces.rows], cells_across(comm, mesh, piece.face_ids, numbers)
        beside[mesh.cell_faces.values] = np.where(np.minimum(own, across) == 0, own + across, 0)
    return beside


def _id_count(comm: Comm, ids: Ints) -> int:
    return comm.allreduce(int(ids.max(initial=-1)), MPI.MAX) + 1


def _chosen_first(comm: Comm, ids: Ints, chosen: Bools) -> Ints:
    total = _id_count(comm, ids)
    return consecutive(comm, ids + total * ~chosen, 2 * total)[0]


def _held_anywhere(comm: Comm, groups: dict[str, Ints]) -> dict[str, Ints]:
    counts = reduced(comm, np.array([len(members) for members in groups.values()], dtype=np.int64))
    return {name: members for (name, members), count in zip(groups.items(), counts) if count}


def _without_spent_names(comm: Comm, mesh: Mesh) -> Mesh:
    """Boundaries and regions keep theirs though they are empty, since the case may speak of them."""
    return replace(mesh, inner_faces=_held_anywhere(comm, mesh.inner_faces))
