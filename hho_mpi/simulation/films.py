"""Splitting the bowed cells of thin films before a solve, unless its start was solved on them whole."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from hho_mpi.accuracy.lineage import KEY, boundary_key
from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.problem.conditions import name_boundaries
from hho_mpi.problem.walls import bent_part, named_and_joined
from hho_mpi.results.storage.checkpoint import stored_mesh
from hho_mpi.simulation.solution import Solution
from hho_mpi.solver.sizing import cell_cost, check_size

DEGREE = 2
"""That the walls are bent for. It is fixed, so that all degrees get one mesh, and can start from each other."""
_BOWED = "the cells of a thin film are bowed too much for polynomials to fit the flow across it"


def with_fitting_cells(
    case: Case, part: MeshPart, start: Solution | str | os.PathLike[str] | None, warn: Callable[[str], None]
) -> tuple[Case, MeshPart]:
    """Collective. Halves keep their faces' conditions, so where cells are split the mesh holds what `where` chose."""
    has_shapes = any(condition.shape is not None for condition in case.boundary.values())
    if part.mesh.bends is None and not has_shapes:
        return case, part

    from hho_mpi.mesh.refinement.films import may_be_bowed, with_films_split

    if not may_be_bowed(part, has_shapes):
        return case, part
    settled = case.replace(
        {f"{boundary_key(name)}.where": None for name, it in case.boundary.items() if it.where is not None}
    )
    named = name_boundaries(case, part, face_geometry(part.mesh.points, part.mesh.face_points).centroids)
    bent = partial(bent_part, settled.replace({"scheme.degree": DEGREE}))
    split, is_stuck = with_films_split(named, bent, lambda each: named_and_joined(settled, each)[0], cell_cost)
    if is_stuck:
        warn(f"{_BOWED}, and some cannot be split. Use shorter cells along it, or hexahedra or prisms")
    if split is None:
        return case, part
    if start is not None and _origin(part, start) != split.identity:
        warn(f"{_BOWED}. They stay whole, as the start was not solved on their halves: run without it to split them")
        return case, part
    check_size(part.comm, case, part.mesh.dimension, split.total_cells, split.total_faces, warn)
    return settled, split


def _origin(part: MeshPart, start: Solution | str | os.PathLike[str]) -> str:
    """The identity of the mesh that the start's run began with."""
    if isinstance(start, Solution):
        case, identity = start._checkpoint.case, start._mesh_part.identity
    else:
        case, identity = stored_mesh(part.comm, Path(start))
    return str(case.get(KEY, {}).get("origin", identity))
