"""Solids that stay in the mesh, as they do where there is heat.

The mesh is cut between them and the fluid, so to the flow they are parts of their own, and at rest. To the
temperature the two sides of the cut are one face, as those of a periodic pair are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.distribution import join_periodic
from hho_mpi.mesh.distribution.cutting import SOLID_SIDES, WETTED_SIDES
from hho_mpi.mesh.distribution.faces import Crossing
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.piece import is_in_any
from hho_mpi.numerics.arrays import Bools, Ints
from hho_mpi.runtime.parallel import reduced


def solid_cells(case: Case, mesh: Mesh) -> Bools:
    solids = (
        cells for name, cells in mesh.regions.items() if name in case.region and case.region[name].type == "solid"
    )
    return is_in_any(solids, mesh.n_cells)


def solid_faces(case: Case, mesh: Mesh) -> Bools:
    return is_in_any([mesh.cell_faces.values[solid_cells(case, mesh)[mesh.cell_faces.rows]]], mesh.n_faces)


@dataclass(frozen=True)
class Solids:
    cells: Bools
    faces: Bools
    joined: MeshPart
    """With the cut closed, and with the solids' faces under the names that they have in the mesh."""
    assigned: dict[str, Ints]
    """The faces of each condition, those of solids too."""
    cut: Ints
    """The faces on both its sides."""

    def across(self, numbers: Ints) -> Ints:
        """For each face of the cut, the number that its other side has. Collective."""
        return Crossing(self.joined.comm, self.joined.face_ids[self.cut]).swap(numbers[self.cut])


def with_cut_closed(part: MeshPart) -> MeshPart:
    """Collective."""
    mesh = part.mesh
    if SOLID_SIDES not in mesh.boundaries:
        return part
    dry = mesh.boundaries[SOLID_SIDES]
    return join_periodic(part, mesh.boundaries[WETTED_SIDES], dry, ("the fluid's walls", "the solids' sides"))


def with_both_sides(part: MeshPart, assigned: dict[str, Ints]) -> dict[str, Ints]:
    """Collective. The solids' side of the cut is given to the conditions on the other, so that both are bent alike."""
    if SOLID_SIDES not in part.mesh.boundaries:
        return assigned
    holder, cut = (
        np.full(part.mesh.n_faces, -1),
        np.append(*(part.mesh.boundaries[n] for n in (SOLID_SIDES, WETTED_SIDES))),
    )
    for number, faces in enumerate(assigned.values()):
        holder[faces] = number
    holder[cut] = np.maximum(holder[cut], Crossing(part.comm, with_cut_closed(part).face_ids[cut]).swap(holder[cut]))
    return {name: np.flatnonzero(holder == number) for number, name in enumerate(assigned)}


def set_solids_apart(case: Case, part: MeshPart, assigned: dict[str, Ints]) -> tuple[MeshPart, dict[str, Ints], Solids]:
    """Collective. First the part and the conditions' faces as the flow has them: the solids' faces are one wall."""
    cells, is_dry = solid_cells(case, part.mesh), solid_faces(case, part.mesh)
    if not part.comm.allreduce(int(cells.sum())):
        return part, assigned, Solids(cells, is_dry, part, assigned, np.zeros(0, int))
    joined, mesh = with_cut_closed(part), part.mesh
    named = {name: faces for name, faces in mesh.boundaries.items() if name not in (SOLID_SIDES, WETTED_SIDES)}
    cut = np.flatnonzero((joined.face_neighbours >= 0) & (part.face_neighbours < 0))
    dry = np.flatnonzero(is_dry & is_in_any(mesh.boundaries.values(), mesh.n_faces))

    def wet_ones(groups: dict[str, Ints]) -> tuple[dict[str, Ints], set[str]]:
        wet = {name: faces[~is_dry[faces]] for name, faces in groups.items()}
        counts = reduced(part.comm, np.array([len(faces) for faces in wet.values()], np.int64))
        return wet, {name for name, count in zip(wet, counts) if count}

    (wet, have_fluid), (wet_named, names) = wet_ones(assigned), wet_ones(named)
    for name, condition in case.boundary.items():
        if name in named and name not in have_fluid and condition.type in ("velocity", "outflow"):
            raise case.error(f"boundary.{name}", f"all faces of '{name}' are on solid regions, where nothing flows")
        if condition.type == "slip" and part.comm.allreduce(int(np.isin(wet[name], cut).sum())):
            raise case.error(f"boundary.{name}.type", "the fluid cannot slip on a solid that conducts. Make it a wall")
    boundaries = {name: (wet_named if name in names else named)[name] for name in named} | {SOLID_SIDES: dry}
    solids = Solids(cells, is_dry, replace(joined, mesh=replace(joined.mesh, boundaries=named)), assigned, cut)
    counts = {name: count for name, count in part.description["boundaries"].items() if name in named}
    part = replace(part, description=part.description | {"boundaries": counts})
    return replace(part, mesh=replace(joined.mesh, boundaries=boundaries)), wet | {SOLID_SIDES: dry}, solids
