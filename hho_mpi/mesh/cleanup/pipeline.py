"""The steps of the clean-up, in order."""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.cleanup.checks import (
    closed_without_empty_faces,
    refuse_crossed_faces,
    refuse_crossed_polygons,
    refuse_far_points,
    refuse_inverted_cells,
)
from hho_mpi.mesh.cleanup.curved_interfaces import join_curved_interfaces
from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.high_order import curvature_of
from hho_mpi.mesh.cleanup.interfaces import join_interfaces
from hho_mpi.mesh.cleanup.loops import equal_pairs, with_points_on_edges
from hho_mpi.mesh.cleanup.names import label_faces, name_faces, name_regions
from hho_mpi.mesh.cleanup.orientation import align_polyhedra, face_outward
from hho_mpi.mesh.cleanup.overlaps import warn_of_overlapping_parts
from hho_mpi.mesh.cleanup.seams import collapse_empty_edges, merge_seams
from hho_mpi.mesh.cleanup.sides import sides_of
from hho_mpi.mesh.cleanup.tolerances import Rounding
from hho_mpi.mesh.cleanup.warped import bends_of, split_warped
from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged


def clean(raw: RawMesh) -> Mesh:
    """Check and repair a mesh. Cells keep their order. Raises MeshError, which does not name the file."""
    notes = list(raw.notes)
    faces, groups = _named_faces(raw, notes)
    faces = collapse_empty_edges(faces, notes)
    refuse_crossed_faces(faces)
    faces = merge_seams(faces, notes)
    _warn_of_disputed_edges(faces, notes)
    faces = join_curved_interfaces(faces, notes)
    faces = _join_along_chords(faces, notes)
    faces = closed_without_empty_faces(faces, notes)
    warn_of_overlapping_parts(faces, notes)
    named = name_faces(faces, groups, notes)

    bends = bends_of(faces)
    faces, parents = split_warped(faces, bends, notes)
    bends = bends and bends.take(parents)
    if len(notes) > len(raw.notes):
        refuse_inverted_cells(faces)
    boundaries, inner = ({name: equal_pairs(members, parents)[1] for name, members in each.items()} for each in named)
    is_extra = np.diff(parents, prepend=-1) == 0

    points, face_points = _without_unused_points(faces)
    cell_faces, signs = _cell_faces(faces)
    regions = name_regions(raw, len(cell_faces))
    solids = tuple(name for name in regions if name in raw.solid_groups)
    return Mesh(
        points, face_points, cell_faces, signs, is_extra, boundaries, regions, tuple(notes), bends, inner, solids
    )


def _named_faces(raw: RawMesh, notes: list[str]) -> tuple[Faces, dict[str, Ints]]:
    """The faces as the file has them, and the labels in each of its groups."""
    sides = sides_of(raw, notes)
    rounding = Rounding.of(raw.points, raw.precision)
    curvature = curvature_of(raw.high_order, sides.points, rounding)
    if raw.high_order:
        sides = sides.with_corners_only()
    sides, hanging = align_polyhedra(sides, rounding)
    outward, thickness = face_outward(sides)
    refuse_far_points(sides, thickness)
    if sides.points.shape[1] == 2:
        refuse_crossed_polygons(sides, thickness)
    del sides  # a large mesh's memory peaks in the next step
    faces, groups = label_faces(Faces.from_sides(outward, thickness, rounding), raw, notes)
    if len(hanging):
        faces, _ = replace(faces, loops=with_points_on_edges(faces.loops, faces.points, hanging)).joined()
    return replace(faces, curvature=curvature), groups


def _warn_of_disputed_edges(faces: Faces, notes: list[str]) -> None:
    if faces.curvature and len(edges := faces.curvature.disputed_edges()):
        notes.append(
            f"Warning: the cells at {counted(len(edges), 'edge')} bend it in different ways, and the first way was "
            f"taken; one is at {place(faces.points[edges[0]].mean(axis=0))}. A hole needs three corners or more."
        )


def _join_along_chords(faces: Faces, notes: list[str]) -> Faces:
    joined = join_interfaces(faces, notes)
    if joined is not faces and faces.curvature and joined.curvature:
        lost = faces.curvature.is_used_by(faces.loops) & ~joined.curvature.is_used_by(joined.loops)
        if lost.any():
            notes.append(f"Straightened {counted(int(lost.sum()), 'curved edge')} that a non-matching interface cuts.")
    return joined


def _without_unused_points(faces: Faces) -> tuple[Floats, Ragged]:
    used = np.zeros(len(faces.points), dtype=bool)
    used[faces.loops.values] = True
    if used.all():
        return np.ascontiguousarray(faces.points), faces.loops
    return faces.points[used], faces.loops.with_values((np.cumsum(used) - 1)[faces.loops.values])


def _cell_faces(faces: Faces) -> tuple[Ragged, Ints]:
    shared = np.flatnonzero(faces.neighbours != NONE)
    cells = np.concatenate([faces.owners, faces.neighbours[shared]])
    order = np.argsort(cells, kind="stable")
    numbers = np.concatenate([np.arange(len(faces)), shared])[order]
    signs = np.where(order < len(faces), np.int8(1), np.int8(-1))
    return Ragged.from_counts(np.bincount(cells), numbers), signs
