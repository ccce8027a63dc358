"""Which boundary condition holds on which face."""

from __future__ import annotations

from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.sections.boundary import BoundarySection
from hho_mpi.errors import InputError
from hho_mpi.mesh.distribution import join_periodic
from hho_mpi.mesh.distribution.cutting import SOLID_SIDES
from hho_mpi.mesh.distribution.rounded import with_whole_faces
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.revolution import faces_on_axis
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.solids import solid_faces
from hho_mpi.runtime.parallel import collective_errors, reduced

DEFAULT = "default"
AXIS = ""
"""Stands for the faces on the axis, which no table can name, and which take no condition from one."""


def name_boundaries(case: Case, part: MeshPart, centroids: Floats) -> MeshPart:
    """Add the names that the case gives to faces by `where`, and drop those that only solids had."""
    outer = np.flatnonzero(_may_take_conditions(part))
    counts = part.description["boundaries"]
    boundaries = {name: faces for name, faces in part.mesh.boundaries.items() if counts.get(name, 1)}
    for name, condition in case.boundary.items():
        if condition.where is None:
            continue
        key = f"boundary.{name}.where"
        with collective_errors(part.comm):
            chosen = case.field(key, condition.where)(centroids[outer]) if len(outer) else np.zeros(0, bool)
        boundaries[name] = outer[chosen]
        if not part.comm.allreduce(len(boundaries[name])):
            low, high = map(place, part.bounding_box)
            raise case.error(
                key,
                f"holds at the centroid of no boundary face. The mesh spans {low} to {high}; "
                "compare with some slack, as in x < 1e-9",
            )
    return replace(part, mesh=replace(part.mesh, boundaries=boundaries))


def assign_conditions(case: Case, part: MeshPart, centroids: Floats) -> dict[str, Ints]:
    """The local faces of each of the case's conditions, and of each periodic partner. Every outer face gets one."""
    labels = {name: f"boundary.{name}" for name in case.boundary if name != DEFAULT}
    for name, key in labels.items():
        _require_boundary(case, part, name, key)
    for name, partner in periodic_pairs(case):
        _require_boundary(case, part, partner, f"boundary.{name}.partner")
        labels.setdefault(partner, f"boundary.{name}.partner")

    assigned = {name: part.mesh.boundaries[name] for name in labels}
    # A solid's wall holds on those of its faces that no other table covers.
    yielding = [name for name in part.mesh.walls if case.boundary.get(name) == BoundarySection(type="wall")]
    holder, axis = np.full(part.mesh.n_faces, -1), _axis(case, part)
    assigned = {name: np.setdiff1d(faces, axis) if len(axis) else faces for name, faces in assigned.items()}
    holder[axis] = len(assigned)
    with collective_errors(part.comm):
        for index, (name, faces) in enumerate(assigned.items()):
            if name in yielding:
                continue
            if len(taken := faces[holder[faces] >= 0]):
                other = list(labels.values())[holder[taken[0]]]
                raise case.error(
                    labels[name],
                    f"covers the face at {place(centroids[taken[0]])}, and so does {other}. "
                    "Give each face one condition; [boundary.default] covers those that are left",
                )
            holder[faces] = index
    for name in yielding:
        assigned[name] = assigned[name][holder[assigned[name]] < 0]
        holder[assigned[name]] = len(assigned)

    left = _may_take_conditions(part) & (holder < 0)
    if DEFAULT in case.boundary:
        assigned[DEFAULT] = np.flatnonzero(left)
    else:
        _refuse_uncovered(case, part, left & ~solid_faces(case, part.mesh))
    return assigned | {AXIS: axis} if case.mesh.axisymmetric else assigned


def _axis(case: Case, part: MeshPart) -> Ints:
    if not case.mesh.axisymmetric:
        return np.zeros(0, int)
    low, high = part.bounding_box[:, 1]
    if low < -1e-12 * np.abs(part.bounding_box).max():
        raise case.error(
            "mesh.axisymmetric",
            f"y is the radius, and this mesh has it from {low:.6g} to {high:.6g}. Mesh only the half with y ≥ 0, "
            "with the axis along x",
        )
    return faces_on_axis(part.mesh)


def periodic_pairs(case: Case) -> list[tuple[str, str]]:
    """Each pair once, whether one side names the other or both do."""
    pairs: list[tuple[str, str]] = []
    for name, condition in case.boundary.items():
        if condition.type != "periodic":
            continue
        partner = str(condition.partner)
        other = case.boundary.get(partner)
        if other is not None and (other.type != "periodic" or other.partner != name):
            raise case.error(
                f"boundary.{name}.partner",
                f"'{partner}' has another condition, in boundary.{partner}. Remove that table",
            )
        if (partner, name) not in pairs:
            pairs.append((name, partner))
    return pairs


def join_sides(case: Case, part: MeshPart, assigned: dict[str, Ints]) -> MeshPart:
    """The result has other `points` if its geometry has changed. If faces were merged, `assigned` is renumbered."""
    try:
        return _joined(case, part, assigned)
    except InputError:
        sides = [assigned[name] for pair in periodic_pairs(case) for name in pair]
        whole, numbers = with_whole_faces(part, np.unique(np.concatenate(sides)))
        if not part.comm.allreduce(part.mesh.n_faces - whole.mesh.n_faces):
            raise
    assigned.update({name: np.unique(numbers[faces]) for name, faces in assigned.items()})
    return _joined(case, replace(whole, mesh=replace(whole.mesh, points=whole.mesh.points.copy())), assigned)


def _joined(case: Case, part: MeshPart, assigned: dict[str, Ints]) -> MeshPart:
    for name, partner in periodic_pairs(case):
        try:
            part = join_periodic(part, assigned[name], assigned[partner], (name, partner))
        except InputError as error:
            raise case.error(f"boundary.{name}.partner", str(error)) from None
        if case.mesh.axisymmetric and part.turns:
            raise case.error(f"boundary.{name}.partner", "about an axis, periodic sides must be translates along it")
    return part


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def _may_take_conditions(part: MeshPart) -> Bools:
    is_outer = part.face_neighbours < 0
    is_outer[part.mesh.boundaries.get(SOLID_SIDES, [])] = False
    return is_outer


def _require_boundary(case: Case, part: MeshPart, name: str, key: str) -> None:
    known = list(part.mesh.boundaries)
    if name not in known:
        if name in part.description["boundaries"]:
            raise case.error(key, f"all faces of '{name}' are on solid regions, where nothing flows. Remove the table")
        known += [other for other in part.mesh.inner_faces if other not in known]
        close = [other for other in known if other.lower() == name.lower()] or get_close_matches(name, known, 1)
        hint = f"Did you mean '{close[0]}'?" if close else "Use one of those, or choose faces with `where`"
        if name.startswith("unnamed_") and not case.mesh.split_boundaries:
            hint = "Such names need mesh.split_boundaries = true"
        raise case.error(key, f"the mesh has no boundary '{name}'; it has {', '.join(map(repr, known))}. {hint}")


def _refuse_uncovered(case: Case, part: MeshPart, left: Bools) -> None:
    boundaries = part.mesh.boundaries
    counts = reduced(part.comm, np.array([np.count_nonzero(left[faces]) for faces in boundaries.values()]))
    if counts.any():
        listed = ", ".join(f"{count} of '{name}'" for name, count in zip(boundaries, counts) if count)
        hint = ". mesh.split_boundaries = true cuts 'unnamed' into patches" * ("of 'unnamed'" in listed)
        raise case.error(
            "boundary", f"some faces have no condition: {listed}. Add a table for each, or [boundary.default]{hint}"
        )
