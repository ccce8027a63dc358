"""A case's porous regions, as terms. Where they overlap, their drags add up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.mistakes import key_text
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import is_in_any
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.interpolation import cell_samples
from hho_mpi.scheme.terms.porous import Darcy, Forchheimer, LiftedLoad, darcy_matrices
from hho_mpi.scheme.terms.term import Term

if TYPE_CHECKING:
    from hho_mpi.problem.problem import Problem


def porous_cells(case: Case, mesh: Mesh) -> Bools:
    names = [name for name, each in case.region.items() if each.permeability or np.any(each.forchheimer or 0)]
    return is_in_any((mesh.regions[name] for name in names), mesh.n_cells)


def porous_terms(problem: Problem) -> tuple[list[Term], Floats]:
    """Also each cell's drag over its velocity, at a typical speed. Collective."""
    case, mesh, k = problem.case, problem.mesh, problem.scheme.degree
    terms: list[Term] = []
    resistance = np.zeros(mesh.n_cells)
    for name, region in case.region.items():
        if region.permeability is None and region.forchheimer is None:
            continue
        is_inside = is_in_any([mesh.regions[name]], mesh.n_cells)
        batches = [batch for batch in problem.batches if is_inside[batch.cells].any()]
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
            speed, samples = (
                _typical_speed(problem, is_inside * coefficients.max()),
                cell_samples(batches, k, 2 * k + 2),
            )
            terms.append(Forchheimer(is_inside, coefficients, speed, dict(samples), problem.frame))
            resistance += is_inside * coefficients.max() * speed
    if terms and problem.body_force.any():
        terms.append(LiftedLoad(porous_cells(case, mesh)[:, None, None] * problem.body_force))
    return terms, resistance


def _typical_speed(problem: Problem, coefficients: Floats) -> float:
    """The top one that is given, or else that at which this drag alone would balance all the loads."""
    load = sum(np.linalg.norm(each[:, :, 0], axis=1).sum() for each in (problem.body_force, problem.boundary.traction))
    load, drag = problem.comm.allreduce(np.array([load, coefficients @ problem.cells.measures]))
    return problem.top_speed(problem.boundary.velocity) or float(np.sqrt(load / (drag or 1))) or 1.0


def _by_component(given: float | tuple[float, ...], mesh: Mesh) -> Floats:
    """A swirl takes the radial value."""
    return np.pad(np.ones(mesh.dimension) * given, (0, int(mesh.has_swirl)), "edge")
