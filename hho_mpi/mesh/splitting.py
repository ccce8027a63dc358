"""Cutting the boundary `unnamed` into smooth patches, and the figures that tell an inlet from a wall."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from hho_mpi.mesh.bends import SIDE_MIDDLES, area_vectors
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, unit
from hho_mpi.runtime.keyed import ByKey, component_keys, keys_of

if TYPE_CHECKING:
    from hho_mpi.runtime.parallel import Comm

UNNAMED = "unnamed"
SHARP = 40.0
"""In degrees: more than the facets of a coarse pipe turn by, and less than a chamfer."""
MOST_PATCHES = 100
_FLAT = 1 - 1e-4
"""The length of a flat patch's mean normal."""


@dataclass(frozen=True)
class _BoundaryFaces:
    """Boundary faces, curved or flat, with all that is needed of them away from their mesh."""

    loops: Ragged
    side_normals: Floats
    """Outward, in the middle of each edge of `loops` (in 2D, at each end)."""
    integrals: Floats
    """Of 1, x and the outward normal over each face: (faces, 1 + 2d)."""

    @classmethod
    def of(cls, mesh: Mesh, faces: Ints, point_ids: Ints | None = None) -> _BoundaryFaces:
        loops, signs = mesh.face_points.take(faces), np.zeros(mesh.n_faces)
        signs[mesh.cell_faces.values] = mesh.cell_face_signs
        flat = face_geometry(mesh.points, loops)
        integrals = flat.measures[:, None] * np.column_stack([np.ones(len(faces)), flat.centroids, flat.normals])
        normals = flat.normals[loops.rows]
        for rows, patches in mesh.bends.take(faces).patches(mesh.points, loops) if mesh.bends else ():
            points, vectors = patches.rule(2 * patches.order + 4)
            areas = np.linalg.norm(vectors, axis=-1, keepdims=True)
            integrals[rows] = np.concatenate([areas, areas * points, vectors], axis=-1).sum(axis=1)
            _, tangents = patches.at(np.array(SIDE_MIDDLES.get(patches.corners.shape[1], [[0.5, 0.5]]), dtype=float))
            normals[loops.positions(rows)] = unit(area_vectors(tangents)).reshape(-1, mesh.dimension)
        integrals[:, 1 + mesh.dimension :] *= signs[faces, None]
        loops = loops if point_ids is None else loops.with_values(point_ids[loops.values])
        return cls(loops, normals * signs[faces][loops.rows, None], integrals)


def split_boundaries(mesh: Mesh, angle: float = SHARP) -> Mesh:
    faces = mesh.boundaries.get(UNNAMED)
    return mesh if faces is None else _renamed(mesh, *_patches(None, _BoundaryFaces.of(mesh, faces), faces, angle))


def split_piece(comm: Comm, piece: Piece, angle: float = SHARP) -> Piece:
    """Collective. The names do not depend on the ranks."""
    mesh = piece.mesh
    if (faces := mesh.boundaries.get(UNNAMED)) is not None:
        outer = _BoundaryFaces.of(mesh, faces, piece.point_ids)
        mesh = _renamed(mesh, *_patches(comm, outer, piece.face_ids[faces], angle))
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
    return groups.sum(_BoundaryFaces.of(mesh, groups.values).integrals)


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


def _patches(comm: Comm | None, outer: _BoundaryFaces, ids: Ints, angle: float) -> tuple[Ints, int]:
    """Each face's patch, from the largest down to `MOST_PATCHES` for all the rest; and how many there are."""
    loops, normals, face = outer.loops, outer.side_normals, outer.loops.rows
    ends = np.sort([loops.values, loops.values[loops.successors()] if normals.shape[1] == 3 else loops.values], axis=0)
    by_side, side_keys, face_keys = ByKey(comm, keys_of(*ends)), keys_of(*ends), keys_of(ids)
    is_hinge, is_first = by_side.sum(np.ones(len(face))) == 2, by_side.representatives()

    def beyond(values: Array) -> Array:
        """At each side that just two faces share, the other's value."""
        return np.where(is_first, by_side.broadcast(values, ~is_first).T, by_side.broadcast(values, is_first).T).T

    def joined_at(sides: Bools) -> Ints:
        return component_keys(comm, face_keys[face[sides]], side_keys[sides], face_keys)

    is_smooth = is_hinge & (dot(normals, beyond(normals)) >= np.cos(np.radians(angle + 0.1)))
    by_patch = ByKey(comm, joined_at(is_smooth))

    # Where pipes meet, a crease runs into the fluid between two curved walls. They are one wall, with the
    # single triangles that a coarse mesh leaves there. An opening is flat, or has a rim that turns the other way.
    centres = _means(outer.integrals)[1][face]
    is_inward = is_hinge & (dot(beyond(centres) - centres, beyond(normals) - normals) < 0)
    is_curved = (np.linalg.norm(_means(by_patch.sum(outer.integrals))[2], axis=1) < _FLAT)[face]
    is_wall = is_curved | ((by_patch.sum(np.ones(len(ids))) == 1) & (loops.counts == 3))[face]
    is_crease = is_inward & by_side.any(is_curved) & ~by_side.any(~is_wall)
    by_patch = ByKey(comm, joined_at(is_smooth | is_crease))
    first_ids = by_patch.reduce(np.minimum, ids)
    return _ranked(comm, first_ids, by_patch.sum(outer.integrals), first_ids == ids)


def _ranked(comm: Comm | None, patches: Ints, integrals: Floats, is_first: Bools) -> tuple[Ints, int]:
    """By face, of its patch. Patches of one size are told apart by their centres, and not by rounding."""

    def together(rows: list[Any]) -> list[Any]:
        return comm.allreduce(rows) if comm else rows

    names, (areas, centres, _) = patches[is_first], _means(integrals[is_first])
    total, area = np.sum(together([(len(names), areas.sum())]), axis=0)
    origin = min(together(sorted(zip(names.tolist(), centres.tolist()))[:1]), default=(0, 0.0))[1]
    places = (centres - origin) / area ** (1 / (centres.shape[1] - 1))
    own = sorted(zip((-np.log(areas).round(4)).tolist(), places.round(5).tolist(), names.tolist()))
    ranks = np.full(len(patches), MOST_PATCHES)
    for rank, (*_, name) in enumerate(sorted(together(own[:MOST_PATCHES]))[:MOST_PATCHES]):
        ranks[patches == name] = rank
    return ranks, int(total)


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
