"""A viscosity that is an expression in `temperature`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.expressions import COORDINATES
from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import TEMPERATURE
from hho_mpi.scheme.interpolation import cell_samples
from hho_mpi.scheme.terms.thermal_viscosity import ThermalViscosity
from hho_mpi.scheme.terms.varying_viscosity import Strain

if TYPE_CHECKING:
    from hho_mpi.problem.problem import Problem


def viscosity_at(case: Case, points: Floats, temperatures: Floats) -> Floats:
    """Kinematic. NaN where it is not positive, which makes Newton's method step back."""
    law = case.fluid.thermal_law
    assert law is not None
    names = (*COORDINATES[: points.shape[-1]], TEMPERATURE)
    values = law.evaluate(np.array([*np.moveaxis(points, -1, 0), temperatures]), names)
    return np.where((values > 0) & (values < np.inf), values, np.nan) / (
        1 if case.fluid.viscosity else case.fluid.density
    )


def typical_viscosity(problem: Problem) -> Floats:
    """Collective. By cell, at the mean of the temperatures that are given."""
    case, sums = problem.case, np.zeros(2)
    with collective_errors(problem.comm):
        for name, table in case.boundary.items():
            if (given := table.transfer.ambient if table.transfer else table.temperature) is not None:
                faces = problem.solids.assigned[name]
                values = case.field(f"boundary.{name}.temperature", given)(problem.faces.centroids[faces])
                sums += problem.faces.measures[faces] @ np.c_[values, np.ones(len(faces))]
    total, area = reduced(problem.comm, sums)
    typical = total / area if area else (case.heat and case.heat.reference) or 0.0
    with collective_errors(problem.comm):
        viscosity = viscosity_at(case, problem.cells.centroids, np.full(problem.mesh.n_cells, typical))
        if np.isnan(viscosity).any():
            key = "fluid.viscosity" if case.fluid.viscosity else "fluid.dynamic_viscosity"
            raise case.error(key, f"must be positive and finite, and is not at the temperature {typical:.6g}")
    return viscosity


def thermal_viscosity(problem: Problem) -> ThermalViscosity:
    case, k, scalar = problem.case, problem.scheme.degree, problem.scalars[TEMPERATURE]
    field, typical, is_solid = scalar.field, problem.viscosity, problem.solids.cells

    def law(batch: Batch, points: Floats, theta: Floats) -> Floats:
        viscosity = viscosity_at(case, points, field.offset + field.unit * theta)
        return np.where(is_solid[batch.cells, None], typical[batch.cells, None], viscosity)

    rules = {batch: (Strain(batch), samples) for batch, samples in cell_samples(problem.batches, k, 2 * k + 2)}
    return ThermalViscosity(typical, law, 1e-5 * scalar.span / field.unit, rules)
