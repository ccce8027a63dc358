"""How large a problem may grow, by `max_unknowns` and by the memory there is. All of this is collective."""

from __future__ import annotations

from dataclasses import dataclass

from hho_mpi.accuracy.degrees import Solved
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.runtime.parallel import memory_share
from hho_mpi.solver.sizing import Size

MEMORY_MARGIN = 1.5
"""For the operators of the solution before, and for the error of the forecast."""


@dataclass(frozen=True)
class Capacity:
    growth: float
    """By which the mesh may grow."""
    limit: str
    """What a larger one would pass."""


def capacity_for(solved: Solved, degree: int, most_unknowns: float, part: MeshPart | None = None) -> Capacity:
    """At this degree, on the solved mesh or on one that was refined from it."""
    old, d = solved.part, solved.problem.dimension
    part, components = part or old, solved.problem.layout.face_shape[0]
    before, size = (
        Size(d, solved.degree, old.total_cells, old.total_faces, components, part.comm.size),
        Size(d, degree, part.total_cells, part.total_faces, components, part.comm.size),
    )
    fixed_faces = (before.condensed_unknowns - solved.outcome.unknowns) // before.block
    unknowns = size.condensed_unknowns - size.block * fixed_faces
    solver = "direct" if solved.case.solver.linear == "direct" else "fieldsplit"
    share = memory_share(part.comm, MEMORY_MARGIN * size.bytes_needed(solver))
    if most_unknowns / unknowns < 1 / share:
        return Capacity(most_unknowns / unknowns, f"accuracy.max_unknowns = {most_unknowns:,}")
    return Capacity(1 / share, "the memory that is free")
