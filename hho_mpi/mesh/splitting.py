"""Cutting the boundary `unnamed` into smooth patches, and the figures that tell an inlet from a wall."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from hho_mpi.mesh.bends import area_vectors
from hho_mpi.mesh.cleanup.loops import dot, unit
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.graph import connected_components

if TYPE_CHECKING:
    from hho_mpi.runtime.parallel import Comm

UNNAMED = "unnamed"
SHARP = 40.0
"""In degrees: more than the facets of a coarse pipe turn by, and less than a chamfer."""
MOST_PATCHES = 100
_FLAT = 1 - 1e-4
"""The length of a flat patch's mean normal."""
_SIDE_MIDDLES = {2: [[0], [1]], 3: [[0.5, 0], [0.5, 0.5], [0, 0.5]], 4: [[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]]}


@dataclass(frozen=True)
class _Skin:
    """Boundary faces, curved or flat, with all that is needed of them away from their mesh."""

    loops: Ragged
    side_normals: Floats
    """Outward, in the middle of each edge of `loops` (in 2D, at each end)."""
    integrals: Floats
    """Of 1, x and the outward normal over each face: (faces, 1 + 2d)."""

    @classmethod
    def of(cls, mesh: Mesh, faces: Ints, point_ids: Ints | None = None) -> _Skin:
        loops, signs = mesh.face_points.take(faces), np.zeros(mesh.n_faces)
        signs[mesh.cell_faces.values] = mesh.cell_face_signs
        flat = face_geometry(mesh.points, loops)
        integrals = flat.measures[:, None] * np.column_stack([np.ones(len(faces)), flat.centroids, flat.normals])
        normals = flat.normals[loops.rows]
        for rows, patches in mesh.bends.take(faces).patches(mesh.points, loops) if mesh.bends else ():
            points, vectors = patches.rule(2 * patches.order + 4)
            areas = np.linalg.norm(vectors, axis=-1, keepdims=True)
            integrals[rows] = np.concatenate([areas, areas * points, vectors], axis=-1).sum(axis=1)
            _, tangents = patches.at(np.array(_SIDE_MIDDLES.get(patches.corners.shape[1], [[0.5, 0.5]]), dtype=float))
            normals[loops.positions(rows)] = unit(area_vectors(tangents)).reshape(-1, mesh.dimension)
        integrals[:, 1 + mesh.dimension :] *= signs[faces, None]
        loops = loops if point_ids is None else loops.with_values(point_ids[loops.values])
        return cls(loops, normals * signs[faces][loops.rows, None], integrals)


def split_boundaries(mesh: Mesh, angle: float = SHARP) -> Mesh:
    faces = mesh.boundaries.get(UNNAMED)
    return mesh if faces is None else _renamed(mesh, *_patches(_Skin.of(mesh, faces), angle))


def split_piece(comm: Comm, piece: Piece, angle: float = SHARP) -> Piece:
    """Collective. Rank 0 cuts the faces in the order of their ids, so the names do not depend on the ranks."""
    mesh = piece.mesh
    if (faces := mesh.boundaries.get(UNNAMED)) is not None:
        gathered, shares = comm.gather((piece.face_ids[faces], _Skin.of(mesh, faces, piece.point_ids))), []
        if gathered is not None:
            ids, skins = zip(*gathered)
            order, loops = np.argsort(np.concatenate(ids)), Ragged.concatenate([skin.loops for skin in skins])
            normals = np.concatenate([skin.side_normals for skin in skins])[loops.positions(order)]
            whole = _Skin(loops.take(order), normals, np.concatenate([skin.integrals for skin in skins])[order])
            patches, total = _patches(whole, angle)
            ends = np.cumsum([len(own) for own in ids])[:-1]
            shares = [(own, total) for own in np.split(patches[np.argsort(order)], ends)]
        mesh = _renamed(mesh, *comm.scatter(shares))
    outlines = _outlines(mesh, comm.allreduce(_boundary_integrals(mesh)))
    notes = [f"The boundary {name!r} has {outline_text(outline)}." for name, outline in outlines.items()]
    return replace(piece, mesh=replace(mesh, notes=(*mesh.notes, *notes)))


def outlines(mesh: Mesh) -> dict[str, dict[str, Any]]:
    """The area, the centre and the mean outward normal of each boundary. That of a curved one is shorter than 1."""
    return _outlines(mesh, _boundary_integrals(mesh))


def outline_text(outline: dict[str, Any]) -> str:
    area, centre, normal = outline["area"], np.array(outline["centre"]), np.array(outline["normal"])
    width, length = area ** (1 / (len(centre) - 1)), np.linalg.norm(normal)
    centre = centre.round(5 - int(np.log10(width)))
    facing = f"normal {_vector(normal.round(4))}" if length >= _FLAT else f"mean normal {_vector(normal.round(2))}"
    measure = f"{'length' if len(centre) == 2 else 'area'} {area:.5g}"
    return f"{measure}, centre {_vector(centre)}, {facing}{'' if length >= _FLAT else ' (not flat)'}"


def _vector(values: Floats) -> str:
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in values) + ")"


def _boundary_integrals(mesh: Mesh) -> Floats:
    groups = Ragged.concatenate([Ragged.from_table(faces[None]) for faces in mesh.boundaries.values()])
    return groups.sum(_Skin.of(mesh, groups.values).integrals)


def _outlines(mesh: Mesh, integrals: Floats) -> dict[str, dict[str, Any]]:
    areas, centres, normals = _means(integrals)
    return {
        name: {"area": area, "centre": centre, "normal": normal}
        for name, area, centre, normal in zip(mesh.boundaries, areas.tolist(), centres.tolist(), normals.tolist())
        if area > 0
    }


def _means(integrals: Floats) -> tuple[Floats, Floats, Floats]:
    areas = integrals[:, :1]
    centres, normals = np.split(integrals[:, 1:] / np.where(areas > 0, areas, 1), 2, axis=1)
    return areas[:, 0], centres, normals


def _patches(skin: _Skin, angle: float) -> tuple[Ints, int]:
    """Each face's patch, from the largest down, and how many there are."""
    sides = _joints(skin.loops, skin.side_normals.shape[1])
    faces, normals = skin.loops.rows[sides], skin.side_normals[sides]
    is_smooth = dot(*normals) >= np.cos(np.radians(angle + 0.1))
    patches = connected_components(len(skin.loops), *faces[:, is_smooth])

    # Where pipes meet, a crease runs into the fluid between two curved walls. They are one wall, with the
    # single triangles that a coarse mesh leaves there. An opening is flat, or has a rim that turns the other way.
    centres = _means(skin.integrals)[1][faces]
    is_inward = dot(centres[1] - centres[0], normals[1] - normals[0]) < 0
    mean_normals = _means(sum_by(patches, skin.integrals, len(patches)))[2][patches]
    is_curved = np.linalg.norm(mean_normals, axis=1) < _FLAT
    is_scrap = (np.bincount(patches)[patches] == 1) & (skin.loops.counts == 3)
    is_crease = is_inward & is_curved[faces].any(axis=0) & (is_curved | is_scrap)[faces].all(axis=0)
    _, patches = np.unique(connected_components(len(patches), *faces[:, is_smooth | is_crease]), return_inverse=True)

    # Patches of one size are told apart by their centres, and not by rounding.
    areas, centres, _ = _means(sum_by(patches, skin.integrals, int(patches.max(initial=-1)) + 1))
    places = (centres - centres[:1]) / areas.sum() ** (1 / (centres.shape[1] - 1))
    order = np.lexsort((*places.round(5).T[::-1], -np.log(areas).round(4)))
    return np.argsort(order)[patches], len(order)


def _joints(loops: Ragged, dimension: int) -> Ints:
    """(2, joints): the sides, by their places in the loops, that just two faces share."""
    ends = np.sort([loops.values, loops.values[loops.successors()] if dimension == 3 else loops.values], axis=0)
    order = np.lexsort(ends)
    starts = np.flatnonzero(np.diff(ends[:, order], prepend=-1).any(axis=0))
    return order[starts[np.diff(starts, append=len(order)) == 2] + np.array([[0], [1]])]


def _renamed(mesh: Mesh, patches: Ints, total: int) -> Mesh:
    faces = mesh.boundaries[UNNAMED]
    boundaries = {name: members for name, members in mesh.boundaries.items() if name != UNNAMED}
    names = (name for number in count(1) if (name := f"{UNNAMED}_{number}") not in mesh.boundaries)
    boundaries |= {name: faces[patches == patch] for patch, name in zip(range(min(total, MOST_PATCHES)), names)}
    note = f"The boundary '{UNNAMED}' was cut at its sharp edges into {counted(total, 'part')}."
    if total > MOST_PATCHES:
        boundaries[UNNAMED] = faces[patches >= MOST_PATCHES]
        note += f" All but the {MOST_PATCHES} largest keep its name: try a larger mesh.split_angle."
    return replace(mesh, boundaries=boundaries, notes=(*mesh.notes, note))
