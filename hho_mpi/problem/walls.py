"""The case's boundaries laid on a mesh part, with its walls bent; and a warning where flat faces limit the answer."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.sections.boundary import FEATURE_ANGLE, SMOOTH
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Ints, sum_by
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.conditions import assign_conditions, join_sides, name_boundaries, place
from hho_mpi.problem.solids import with_both_sides
from hho_mpi.runtime.parallel import reduced
from hho_mpi.runtime.warnings import Warnings

if TYPE_CHECKING:
    from hho_mpi.mesh.curving.shapes import Shape


def named_and_joined(case: Case, part: MeshPart) -> tuple[MeshPart, dict[str, Ints]]:
    """Collective. The part with its names and its periodic sides joined; and each condition's faces."""
    outer = np.flatnonzero(part.face_neighbours < 0)
    centroids = np.zeros((part.mesh.n_faces, part.mesh.dimension))
    centroids[outer] = face_geometry(part.mesh.points, part.mesh.face_points.take(outer)).centroids
    part = name_boundaries(case, part, centroids)
    assigned = assign_conditions(case, part, centroids)
    return join_sides(case, part, assigned), assigned


def lay_out(case: Case, part: MeshPart, warnings: Warnings) -> tuple[MeshPart, dict[str, Ints]]:
    """Collective. Likewise, with its walls bent. What the bending did is added to the mesh's notes."""
    part, assigned = named_and_joined(case, part)
    shaped = [name for name, condition in case.boundary.items() if condition.shape is not None]
    if not shaped and part.mesh.bends is None:
        return part, assigned

    from hho_mpi.mesh.curving.curved_cells import needs_mending

    if not shaped and not needs_mending(part):
        return part, assigned

    from hho_mpi.mesh.curving.bending import bend
    from hho_mpi.mesh.refinement.hanging import has_hanging_edges

    if has_hanging_edges(part):  # they could not follow the faces, and refinement has bent the walls already
        if part.mesh.bends is None:
            raise case.error(
                f"boundary.{shaped[0]}.shape",
                "this mesh has hanging nodes on edges, and cannot be bent. Use the mesh that it was refined from",
            )
        return part, assigned
    part, report = bend(part, with_both_sides(part, assigned), _shapes(case), case.scheme.degree)
    for message in report.warnings:
        warnings.add("flat_faces", message)
    return replace(part, mesh=replace(part.mesh, notes=(*part.mesh.notes, *report.notes))), assigned


def bent_part(case: Case, part: MeshPart) -> MeshPart:
    """Collective. With its walls bent and no sides joined, to be refined and laid out again."""
    return _unjoined(lay_out(case, part, Warnings())[0], part)


def with_better_surface(case: Case, part: MeshPart) -> MeshPart | None:
    """Collective. To be laid out in place of `part`, or None. `mesh.curving.improvement` says more."""
    from hho_mpi.mesh.curving.improvement import improved

    better = improved(*named_and_joined(case, part), _shapes(case), case.scheme.degree)
    return better and _unjoined(better, part)


def _unjoined(bent: MeshPart, part: MeshPart) -> MeshPart:
    mesh = replace(bent.mesh, boundaries=part.mesh.boundaries)
    return replace(bent, mesh=mesh, face_ids=part.face_ids, face_neighbours=part.face_neighbours)


def _shapes(case: Case) -> dict[str, Shape]:
    from hho_mpi.mesh.curving.shapes import Shape

    shapes = {}
    for name, condition in case.boundary.items():
        if condition.shape is not None:
            key = f"boundary.{name}.shape"
            level = None if condition.shape == SMOOTH else case.field(key, condition.shape)
            shapes[name] = Shape(level, condition.feature_angle or FEATURE_ANGLE, partial(case.error, key))
    return shapes


def warn_of_flat_faces(
    case: Case, part: MeshPart, assigned: dict[str, Ints], boundary: Boundary, warnings: Warnings
) -> None:
    """Collective. Of walls, inlets and outlets, but not of a far field, whose outline is of no account."""
    holder = np.zeros(len(boundary.faces), dtype=np.int64)
    for number, faces in enumerate(assigned.values()):
        holder[boundary.rows(faces)] = number
    is_flat = ~part.mesh.bends.is_curved[boundary.faces] if part.mesh.bends else True
    is_slanted = (
        (part.face_neighbours[boundary.faces] < 0) & is_flat & (np.abs(boundary.normals).max(axis=1) < 1 - 1e-9)
    )
    carried = boundary.measures[:, None] * boundary.velocity[:, :, 0]
    fluxes, speeds = np.abs(boundary.fluxes(boundary.velocity)), np.linalg.norm(carried, axis=1)
    sums = reduced(
        part.comm, sum_by(holder, np.c_[is_slanted, boundary.is_open, fluxes, speeds, carried], len(assigned))
    )
    slanted, opened, crossing, moving = sums[:, :4].T
    has_velocity = [name in case.boundary and case.boundary[name].velocity is not None for name in assigned]
    is_stream = has_velocity & (crossing > 0.2 * moving) & (np.linalg.norm(sums[:, 4:], axis=1) > 0.7 * moving)
    is_far = is_stream | (opened > 0) & np.any(is_stream & (slanted > 0))  # with the outlet that completes it
    suspects = {name: faces for i, (name, faces) in enumerate(assigned.items()) if slanted[i] and not is_far[i]}
    if not suspects:
        return

    from hho_mpi.mesh.curving.facets import find_faceting

    for name, found in find_faceting(part, suspects).items():
        condition = case.boundary[name]
        remedy = (
            f'set boundary.{name}.shape to "smooth" or to an expression that is zero on it, or use high-order elements'
        )
        if condition.shape == SMOOTH and found.angle > (condition.feature_angle or FEATURE_ANGLE) + 0.1:
            remedy = f"raise boundary.{name}.feature_angle above that"
        elif condition.shape == SMOOTH:
            remedy = (
                f"set boundary.{name}.shape to an expression, as its vertices lie on the facets and not on the curve"
            )
        elif condition.shape is not None:
            continue
        elif not case.mesh.curved:
            remedy = f"set mesh.curved = true if the file has high-order nodes, or else boundary.{name}.shape"
        warnings.add(
            "flat_faces",
            f"the flat faces of '{name}' look like facets of a curve: they meet at up to {found.angle:.3g} degrees, "
            f"near {place(found.where)}. That limits the accuracy at any degree. If it is round, {remedy}",
        )
