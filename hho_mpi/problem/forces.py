"""The case's force, tested so that its gradient part changes the pressure alone. `scheme/lift.py` has the formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.case import Case
from hho_mpi.errors import CaseError
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.porous import porous_cells
from hho_mpi.runtime.parallel import collective_errors
from hho_mpi.scheme.algebra import times, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY, Local
from hho_mpi.scheme.interpolation import cell_samples
from hho_mpi.scheme.lift import lift_of_force
from hho_mpi.scheme.terms.stokes import Load
from hho_mpi.scheme.terms.term import Operator, Parameters, Term

if TYPE_CHECKING:
    from hho_mpi.problem.problem import Problem


@dataclass(frozen=True)
class Lift(Term):
    """What the lifted test function adds to −∫ f·v_T."""

    integrals: dict[Batch, Floats]
    is_linear, sets_scale = True, False

    def residual(self, x: Local, parameters: Parameters) -> Local:
        return x.tested(VELOCITY, -self.integrals[x.batch])

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        return []


def is_pressure_robust(case: Case) -> bool:
    """The paper's forms keep the paper's load."""
    return case.scheme.convection not in ("hho", "hdg")


def force_terms(problem: Problem) -> list[Term]:
    """Collective."""
    case, d, k, integrals = problem.case, problem.dimension, problem.scheme.degree, {}
    loads: list[Term] = [Load(VELOCITY, problem.body_force)] if problem.body_force.any() else []
    if not is_pressure_robust(case) or _is_uniform(case):
        return loads
    force, rest = case.field("fluid.force", case.fluid.force), problem.rest_pressure
    # A porous region lifts the force as it does its drag.
    is_clear = ~problem.solids.cells & ~porous_cells(case, problem.mesh)
    with collective_errors(problem.comm):
        for batch, samples in cell_samples(problem.batches, k) if loads else ():
            cells, gravity = batch.cells, rest.gravity[rest.labels[batch.cells], None]
            try:
                lift = lift_of_force(lambda points, g=gravity: force(points)[..., :d] - g, batch, samples)  # type: ignore[misc]
            except CaseError:  # a ray has left a bent cell, and the force is not defined there
                modes = problem.body_force[cells]
                lift = times(transposed(batch.element.lift), modes.reshape(len(cells), -1))
                lift = lift.reshape(len(cells), problem.mesh.vector_size, -1)
                lift[..., : problem.cell_modes] -= modes
            integrals[batch] = np.zeros((len(cells), problem.mesh.vector_size, batch.element.size))
            integrals[batch][:, :d] = lift[:, :d] * is_clear[cells, None, None]
    return [*loads, Lift(integrals)] if loads else []


def buoyancy_weights(problem: Problem) -> dict[Batch, Floats]:
    """Collective. ∫ φ_a f·Rv, as `Buoyancy` takes it."""
    case, d, n = problem.case, problem.mesh.vector_size, problem.cell_modes
    force, weights = case.field("fluid.force", case.fluid.force), {}
    if _is_uniform(case):
        products = {batch: np.kron(force(np.zeros(problem.dimension))[:, None], np.eye(n)) for batch in problem.batches}
    else:
        with collective_errors(problem.comm):
            products = {
                batch: samples.project_products(force(samples.points)).reshape(-1, d * n, n)
                for batch, samples in cell_samples(problem.batches, problem.scheme.degree)
            }
    for batch, means in products.items():
        tested = batch.element.measures[:, None, None] * transposed(batch.element.lift) @ means
        weights[batch] = tested.reshape(len(tested), d, -1, 1, n)
    return weights


def _is_uniform(case: Case) -> bool:
    given = case.fluid.force or ()
    return not callable(given) and all(
        isinstance(each, float) or getattr(each, "constant", None) is not None for each in given
    )
