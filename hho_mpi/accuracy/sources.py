"""The inputs that are sampled or approximated alike at all degrees, and a nearby problem for each. Collective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hho_mpi.accuracy.bounds import SAFETY
from hho_mpi.accuracy.degrees import Solved
from hho_mpi.accuracy.lineage import SHAPE_DEGREES, Lineage, boundary_key, first_forest, without_shapes
from hho_mpi.accuracy.nearby import Nearby, Source
from hho_mpi.accuracy.sampled import missed_by_the_rules, softening
from hho_mpi.case import Case
from hho_mpi.case.sections.boundary import SMOOTH
from hho_mpi.mesh.bends import HIGHEST_ORDER, lagrange, node_steps, patch_corners
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools
from hho_mpi.problem.walls import bent_part, with_better_surface
from hho_mpi.problem.where import cut_faces
from hho_mpi.results.quantities.shearing import feels_least_rate
from hho_mpi.runtime.parallel import reduced

SMOOTH_SAFETY = 3.0
"""A fit of a higher degree through the same vertices may be only twice as close."""
_ENDS = "a `where` that ends inside a face"


@dataclass(frozen=True)
class Origin:
    """The mesh that gave the geometry. The points that refinement adds lie on its faces, and know no more."""

    case: Case
    part: MeshPart
    prepared: Callable[[Case, MeshPart], tuple[Case, MeshPart]]
    """Makes the first mesh that is solved on of it."""
    fixed_degree: int | None = None
    """That its walls were bent for, where that is not the solve's."""

    @property
    def is_exact(self) -> bool:
        return any(condition.shape not in (None, SMOOTH) for condition in self.case.boundary.values())

    def sources(self, lineage: Lineage | None) -> list[Source]:
        """For the mesh that this lineage gives, or with None for the first."""
        remedy = "Give round boundaries a `shape` as an expression, or begin with smaller faces, or of a higher order"
        ends = (partial(self._settled_ends, lineage, gains) for gains in (True, False))
        return [
            Source("the boundary's shape", remedy, partial(self._better_surface, lineage)),
            *(Source(_ENDS, "Give the mesh a vertex or an edge where it ends", each) for each in ends),
            *SOURCES,
        ]

    def _remade(self, case: Case, part: MeshPart, lineage: Lineage | None) -> tuple[Case, MeshPart]:
        case, part = self.prepared(case, part)
        return (case, part) if lineage is None else (case, lineage.replayed(first_forest(case, part)).part)

    def _better_surface(self, lineage: Lineage | None, solved: Solved) -> Nearby | float:
        d = self.part.mesh.dimension
        degree = solved.degree if lineage is None else SHAPE_DEGREES[d] if self.is_exact else 2
        degree = self.fixed_degree or degree
        if (better := with_better_surface(self.case.replace({"scheme.degree": degree}), self.part)) is None:
            return _miss_of_patches(self.part)
        weight = SMOOTH_SAFETY if any(table.shape == SMOOTH for table in self.case.boundary.values()) else SAFETY
        return Nearby(solved.case, self._remade(self.case, better, lineage)[1], weight)

    def _settled_ends(self, lineage: Lineage | None, gains: bool, solved: Solved) -> Nearby | None:
        """The cells of a thin film are split after `where` has chosen, and it is not asked again."""
        if _wheres(solved.case) or not (moved := _with_ends_moved(self.case, self.part, gains)):
            return None
        return Nearby(solved.case, self._remade(*moved[:2], lineage)[1], moved[2])


def _miss_of_patches(part: MeshPart) -> float:
    """For faces whose order is too high to improve on: how far they may lie from their surface, over their width.

    Fits of lower orders miss them by less and less, and that series is carried on.
    """
    mesh, faces, misses = part.mesh, np.flatnonzero(part.face_neighbours < 0), np.zeros(3)
    if mesh.bends is None or (order := mesh.bends.order) <= HIGHEST_ORDER:
        return 0.0
    for _, patches in mesh.bends.take(faces).patches(mesh.points, mesh.face_points.take(faces)):
        kind = patch_corners(patches.corners.shape[1])
        places, widths = node_steps(kind, order) / order, np.linalg.norm(np.ptp(patches.corners, axis=1), axis=1)
        shifts = (patches.shifts / widths[:, None, None]).reshape(-1, len(places), mesh.dimension)
        fits = [lagrange(kind, lower, places)[0] for lower in (order - 4, order - 2)]
        misses += [*(np.sum((shifts - fit @ np.linalg.pinv(fit) @ shifts) ** 2) for fit in fits), shifts[..., 0].size]
    coarse, fine, count = reduced(part.comm, misses)
    return float(SAFETY * fine / np.sqrt(coarse * count)) if coarse else 0.0


def _wheres(case: Case) -> list[str]:
    return [name for name, condition in case.boundary.items() if condition.where is not None]


def _with_ends_moved(case: Case, part: MeshPart, gains: bool) -> tuple[Case, MeshPart, float] | None:
    """The faces that a `where` cuts go to its other side. Also gives the weight of the change."""
    if not (names := _wheres(case)):
        return None
    cut = cut_faces(case, part, gains)
    if not (share := part.comm.allreduce(float(cut.shares.max(initial=0)), MPI.MAX)):
        return None
    mesh = replace(part.mesh, boundaries=part.mesh.boundaries | cut.boundaries)
    counts = {name: count for name, count in part.description["boundaries"].items() if name not in names}
    part = replace(part, mesh=mesh, description=part.description | {"boundaries": counts})
    return case.replace({f"{boundary_key(name)}.where": None for name in names}), part, 2 * SAFETY * share


def _moved_ends(gains: bool, solved: Solved) -> Nearby | None:
    if not (moved := _with_ends_moved(solved.case, solved.part, gains)):
        return None
    case, part, weight = moved
    if any(condition.shape is not None for condition in case.boundary.values()):  # a face keeps its own shape
        bent = bent_part(solved.case, solved.part).mesh
        case, part = without_shapes(case), replace(part, mesh=replace(bent, boundaries=part.mesh.boundaries))
    find = partial(_at_the_ends, solved.case)
    return Nearby(case, part, weight, find(solved.part), find)


def _at_the_ends(case: Case, part: MeshPart) -> Bools:
    faces, sides = [cut_faces(case, part, gains).faces for gains in (True, False)], part.mesh.cell_faces
    return sides.sum(1 * np.isin(sides.values, np.concatenate(faces))) > 0


def _finer_samples(solved: Solved) -> Nearby | None:
    cells = missed_by_the_rules(solved.problem)
    return None if cells is None else Nearby(solved.case, solved.part, cells=cells, options={"samples_finely": True})


def _softer_jumps(solved: Solved) -> Nearby | None:
    if (factors := softening(solved.problem)) is None:
        return None
    return Nearby(solved.case, solved.part, cells=factors < 1, options={"softening": factors})


def _lower_least_rate(solved: Solved) -> Nearby | None:
    rheology, state = solved.problem.rheology, solved.outcome.path.end.state
    if rheology is None or not feels_least_rate(solved.problem, state):
        return None
    return Nearby(solved.case.replace({"fluid.rheology.least_rate": rheology.least_rate / 10}), solved.part)


SOURCES = [
    *(Source(_ENDS, "", partial(_moved_ends, gains)) for gains in (True, False)),  # apart, lest they cancel
    Source("data that jump or bend inside a face or a cell", "", _finer_samples),
    Source("a viscosity that jumps inside a cell", "", _softer_jumps),
    Source("the least shear rate", "Lower fluid.rheology.least_rate", _lower_least_rate),
]
