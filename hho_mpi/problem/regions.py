"""Which cells the fluid fills, and which inner faces are walls to it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.mistakes import key_text
from hho_mpi.mesh.distribution.cutting import cut_from_solids, cut_plates, fluid_and_solid
from hho_mpi.mesh.distribution.migration import migrate
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.piece import Piece, is_in_any
from hho_mpi.numerics.arrays import Bools, Ints
from hho_mpi.problem.conditions import DEFAULT, periodic_pairs
from hho_mpi.runtime.parallel import Comm, even_offsets, owners, reduced

SAYS_SOLID = re.compile(r"(?<!con)(?<!non)(?<!non.)solid(?!if)", re.IGNORECASE)


def fluid_piece(case: Case, comm: Comm, piece: Piece) -> Piece:
    """Collective. The fluid's cells in even runs, with two sides to each plate. The notes say what was done."""
    solids, notes = _solid_regions(case, comm, piece.mesh)
    if plates := _plates(case, comm, piece.mesh):
        piece = cut_plates(comm, piece, plates, solids)
    sections = set(piece.mesh.inner_faces)
    if solids and case.heat:
        piece = cut_from_solids(comm, piece, solids)
    elif solids:
        is_axisymmetric = case.mesh.axisymmetric and piece.mesh.dimension == 2  # for the solids' volumes
        piece = replace(piece, mesh=replace(piece.mesh, is_axisymmetric=is_axisymmetric))
        piece = fluid_and_solid(comm, piece, solids)[0]
        piece = migrate(
            comm, piece, owners(even_offsets(comm.allreduce(piece.mesh.n_cells), comm.size), piece.cell_ids)
        )
    if two_sided := [name for name in plates if name not in sections]:
        notes.append(f"The inner faces of {_listed(two_sided)} take their condition on both sides.")
    if piece.mesh.inner_faces:
        notes.append(f"Sections, which the flow does not feel: {_listed(piece.mesh.inner_faces)}.")
    notes = [note for note in notes if note not in piece.mesh.notes]
    return replace(piece, mesh=replace(piece.mesh, notes=(*piece.mesh.notes, *notes)))


def with_solid_walls(case: Case, part: MeshPart) -> Case:
    """With a table for each wall that a solid has left, whatever the default is; and none for a solid's outer walls."""
    given, counts = case._written.get("boundary", {}), part.description["boundaries"]
    walls = {name for name, table in case.boundary.items() if table.type in ("wall", "slip") and table.where is None}
    tables = {name: table for name, table in given.items() if counts.get(name, 1) or name not in walls - {DEFAULT}}
    tables |= {name: {"type": "wall"} for name in part.mesh.walls if name not in given}
    return case if list(tables) == list(given) else case.replace({"boundary": tables})


def _solid_regions(case: Case, comm: Comm, mesh: Mesh) -> tuple[list[str], list[str]]:
    """Also a note of how each region was taken."""
    for name in case.region:
        if name not in mesh.regions:
            known = _listed(mesh.regions) or "none"
            close = [other for other in mesh.regions if other.lower() == name.lower()]
            hint = "".join(
                f". Did you mean '{near}'?" for near in close[:1] or get_close_matches(name, mesh.regions, 1)
            )
            raise case.error(f"region.{key_text(name)}", f"the mesh has no region '{name}'; it has {known}{hint}")
    types = {name: region.type for name, region in case.region.items()}
    solids = [name for name in mesh.regions if types.get(name) == "solid"]
    is_solid = is_in_any((mesh.regions[name] for name in solids), mesh.n_cells)
    wet, dry = (_counts(comm, mesh.regions, chosen) for chosen in (~is_solid, is_solid))
    if not (fluid_cells := comm.allreduce(int(np.count_nonzero(~is_solid)))) and not case.heat:
        raise case.error("region", 'every cell is solid, so there is no flow to solve. Give a region type = "fluid"')
    for name in types:
        if types[name] == "fluid" and dry[name]:
            raise case.error(
                f"region.{key_text(name)}.type",
                f"{dry[name]:,} of its cells are in a solid region too. Remove this key",
            )

    given = case.fluid.viscosity or case.fluid.dynamic_viscosity
    fluids = {name for name in types if types[name] == "fluid"} | set(given if isinstance(given, Mapping) else ())
    seem_solid = [name for name in wet if wet[name] and (name in mesh.solids or SAYS_SOLID.search(name))]
    # CAD programs call any body a solid. If it is all that is left, it is where the fluid is.
    if doubtful := [name for name in seem_solid if name not in fluids and wet[name] < fluid_cells]:
        reason = "the mesh marks" if doubtful[0] in mesh.solids else "its name gives"
        keys = [name if key_text(name) == name else json.dumps(name, ensure_ascii=False) for name in doubtful]
        lines = " and ".join(f'region.{key}.type = "solid"' for key in keys)
        raise case.error(
            "region",
            f"{reason} the region '{doubtful[0]}' as solid, and the case does not say how to take it. "
            f'Add {lines} at the top of the case, or "fluid" for flow in it',
        )
    taken = {
        "fluid": [name for name in wet if wet[name]],
        "solid, with no flow": [name for name in wet if not wet[name]],
    }
    note = " ".join(f"Regions taken as {kind}: {_listed(names)}." for kind, names in taken.items() if names)
    return solids if any(dry.values()) else [], [note] if len(mesh.regions) > 1 or seem_solid else []


def _plates(case: Case, comm: Comm, mesh: Mesh) -> list[str]:
    """The inner faces' names that have a condition: their own, or the default by way of their boundary faces."""
    tables = {name for name, condition in case.boundary.items() if condition.where is None and name != DEFAULT}
    plates = [name for name in mesh.inner_faces if name in tables]
    mixed = {name: mesh.boundaries[name] for name in mesh.inner_faces if name in mesh.boundaries and name != DEFAULT}
    if DEFAULT in case.boundary and mixed:
        covering = {*tables, *mesh.walls, *(partner for _, partner in periodic_pairs(case))} & set(mesh.boundaries)
        is_left = ~is_in_any((mesh.boundaries[name] for name in covering), mesh.n_faces)
        plates += [name for name, count in _counts(comm, mixed, is_left).items() if count]
    return plates


def _counts(comm: Comm, groups: dict[str, Ints], chosen: Bools) -> dict[str, int]:
    local = np.array([np.count_nonzero(chosen[members]) for members in groups.values()], dtype=np.int64)
    return dict(zip(groups, reduced(comm, local).tolist()))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
