"""A case's porous regions, as terms. Where they overlap, their drags add up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.case.mistakes import key_text
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import is_in_any
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.interpolation import cell_samples
from hho_mpi.scheme.terms.porous import Darcy, Forchheimer, LiftedLoad, darcy_matrices
from hho_mpi.scheme.terms.term import Term

if TYPE_CHECKING:
    from hho_mpi.problem.problem import Problem


def porous_terms(problem: Problem) -> tuple[list[Term], Floats]:
    """Also each cell's drag over its velocity, at the speed that the boundaries give. Collective."""
    case, mesh, k = problem.case, problem.mesh, problem.scheme.degree
    terms: list[Term] = []
    resistance, is_porous = np.zeros(mesh.n_cells), np.zeros(mesh.n_cells, bool)
    for name, region in case.region.items():
        if region.permeability is None and region.forchheimer is None:
            continue
        is_inside = is_in_any([mesh.regions[name]], mesh.n_cells)
        batches = [batch for batch in problem.batches if is_inside[batch.cells].any()]
        is_porous |= is_inside
        if region.permeability is not None:
            if not (case.fluid.nu or isinstance(case.fluid.viscosity or case.fluid.dynamic_viscosity, Mapping)):
                raise case.error(
                    f"region.{key_text(name)}.permeability",
                    "Darcy's law needs one viscosity in the region. Give fluid.viscosity as a number, or by region",
                )
            permeability, viscosity = _by_component(region.permeability, mesh), is_inside * problem.viscosity
            matrices = {
                element: darcy_matrices(element, permeability) for element in {each.element for each in batches}
            }
            by_batch = {batch: matrices[batch.element] for batch in batches}
            terms.append(Darcy(viscosity, permeability.min(), by_batch, problem.frame))
            resistance += viscosity / permeability.min()
        if region.forchheimer is not None and (coefficients := _by_component(region.forchheimer, mesh)).any():
            terms.append(Forchheimer(is_inside, coefficients, dict(cell_samples(batches, k, 2 * k + 2)), problem.frame))
            resistance += is_inside * coefficients.max() * problem.top_speed(problem.boundary.velocity)
    if terms and problem.body_force.any():
        terms.append(LiftedLoad(is_porous[:, None, None] * problem.body_force))
    return terms, resistance


def _by_component(given: float | tuple[float, ...], mesh: Mesh) -> Floats:
    """A swirl takes the radial value."""
    return np.pad(np.ones(mesh.dimension) * given, (0, int(mesh.has_swirl)), "edge")
