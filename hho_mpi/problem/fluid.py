"""A case's viscosity, in kinematic units: by cell, as a field, or as a law with its flow's typical shear rate."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.case.fields import of_the_rate
from hho_mpi.errors import CaseError
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.conditions import place
from hho_mpi.problem.openings import Openings
from hho_mpi.problem.solids import solid_cells
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.interpolation import Field, cell_samples
from hho_mpi.scheme.terms.rheology import Law, Rheology
from hho_mpi.scheme.terms.stokes import Viscosity
from hho_mpi.scheme.terms.varying_viscosity import Strain, VaryingViscosity, mean_and_variation

LEAST_RATE = 1e-6
"""Of the typical rate. Holding the viscosity constant below it changes the velocity by less than that share."""
_STEP = 1e-5


def given_viscosity(case: Case, mesh: Mesh, centroids: Floats) -> Floats:
    """Of a Newtonian fluid, at each cell's centroid. Does not communicate."""
    key, given, unit = _given(case)
    viscosity = np.full(mesh.n_cells, np.nan)
    regions = mesh.regions
    known = f"it has {', '.join(map(repr, regions))}" if regions else "it has none"
    if isinstance(given, Mapping):
        for name, value in given.items():
            if name not in regions:
                raise case.error(key, f"the mesh has no region '{name}'; {known}")
            cells = regions[name]
            if not len(cells):
                continue
            values = case.field(f"{key}.{name}", value)(centroids[cells])
            for cell in cells[~np.isnan(viscosity[cells]) & (viscosity[cells] != values)][:1]:
                where = place(centroids[cell])
                raise case.error(key, f"region '{name}' overlaps another at {where}. Give each cell one value")
            viscosity[cells] = values
        viscosity[solid_cells(case, mesh) & np.isnan(viscosity)] = min(given.values())
    elif mesh.n_cells:
        viscosity[:] = case.field(key, given)(centroids)

    for cell in np.flatnonzero(~(viscosity > 0))[:1]:
        where = place(centroids[cell])
        if np.isnan(viscosity[cell]):
            raise case.error(key, f"no value covers the cell at {where}. Give one to each region; {known}")
        raise case.error(key, f"must be positive, but is {viscosity[cell]:.6g} at {where}")
    return viscosity / unit


@dataclass(frozen=True)
class NewtonianViscosity:
    """At points (n, q, d) of local cells (n,). On a face each cell has its own side's, as the field may jump there."""

    by_cell: Floats
    varies: Bools
    centroids: Floats
    field: Field
    unit: float

    def __call__(self, cells: Ints, points: Floats) -> Floats:
        viscosity, varies = self.by_cell[cells, None] * np.ones(points.shape[1]), self.varies[cells]
        if varies.any():
            inside = points[varies] + 1e-10 * (self.centroids[cells[varies], None] - points[varies])
            with suppress(CaseError):  # a point just outside the fluid, where the field need have no value
                viscosity[varies] = self.field(inside) / self.unit
        return viscosity


def newtonian_term(
    case: Case, batches: list[Batch], centroids: Floats, at_centroids: Floats, softening: Floats | None = None
) -> tuple[Viscosity, NewtonianViscosity]:
    """The viscous term, and the viscosity for results. Does not communicate."""
    key, given, unit = _given(case)
    means, varies, variations = at_centroids.copy(), np.zeros(len(centroids), bool), {}
    field = case.field(key, given)
    if case.fluid.nu is None and not isinstance(given, Mapping):
        for batch, samples in cell_samples(batches, batches[0].element.degree if batches else 0):
            values = field(samples.points) / unit
            # The rule of a cell that is not convex reaches into its neighbours, and must not see a jump to them.
            own = at_centroids[batch.cells, None]
            is_level = (samples.mean_weights < 0).any(axis=1) & (np.mean(values == own, axis=1) > 0.5)
            values[is_level] = own[is_level]
            values *= 1 if softening is None else softening[batch.cells, None]
            means[batch.cells], variation = mean_and_variation(samples, values)
            varies[batch.cells] = np.ptp(values, axis=1) > 0
            if varies[batch.cells].any():
                variations[batch] = Strain(batch), variation
    term = VaryingViscosity(means, variations) if variations else Viscosity(means)
    return term, NewtonianViscosity(means, varies, centroids, field, unit)


def _given(case: Case) -> tuple[str, Any, float]:
    """The key, its value, and what to divide that by."""
    if case.fluid.viscosity is None:
        return "fluid.dynamic_viscosity", case.fluid.dynamic_viscosity, case.fluid.density
    return "fluid.viscosity", case.fluid.viscosity, 1.0


def make_rheology(
    case: Case, assigned: dict[str, Ints], boundary: Boundary, openings: Openings, body_force: Floats, width: float
) -> Rheology | None:
    """The typical rate is 4 U / width, for the top speed U that is given, or else that the forces would drive."""
    if (section := case.fluid.rheology) is None:
        return None
    law, comm = _LAWS[section.model](case, section), openings.comm
    speed = comm.allreduce(np.linalg.norm(boundary.velocity[:, :, 0], axis=1).max(initial=0), MPI.MAX)
    for name, side in case.boundary.items():
        if side.partner and side.flow_rate:
            speed = max(
                speed, abs(side.flow_rate) / comm.allreduce(boundary.measures[boundary.rows(assigned[name])].sum())
            )
    loads = sum(np.linalg.norm(each[:, :, 0], axis=1).sum() for each in (body_force, boundary.traction))
    load, walls, area = reduced(comm, np.r_[loads, boundary.measures @ boundary.is_fixed, boundary.measures.sum()])
    with collective_errors(comm), np.errstate(all="ignore"):
        # The force that the walls, the outlets' resistance and the fluid's inertia oppose to each speed.
        rates = np.logspace(-15, 15, 601)
        speeds, resistances = rates * width / 4, (openings.resistance * openings.areas**2)[openings.resistance > 0]
        # A yield stress is left out, as the flow may well be fast where its mean stress is below that.
        yield_stress = _yield_stress(law)
        opposed = np.fmax((law(rates)[0] * rates - yield_stress) * (walls or area), 1e-300)
        opposed += min(resistances, default=0) * speeds / 2
        opposed += (case.scheme.convection != "none") * openings.areas.sum() * speeds**2 / 8
        opposed, load = np.maximum.accumulate(opposed), min(load, opposed.max() / 2)
        driven = np.exp(np.interp(np.log(load), np.log(opposed), np.log(rates))) if load else 1
        typical = float(4 * speed / width or driven)
        least = 0.0 if section.model == "carreau" else section.least_rate or LEAST_RATE * typical
        rates = np.geomspace(least or typical, max(least, typical), 61)
        for rate in rates[~np.isfinite(law(rates)[0])][:1]:
            raise case.error(
                "fluid.rheology",
                f"the viscosity must be positive and finite, and is not at the rate {rate:.3g}. "
                f"This flow has rates up to about {typical:.3g}; least_rate keeps out those near zero",
            )
    return Rheology(law, least, typical, yield_stress)


def warn_of_least_rate(case: Case, rheology: Rheology | None, top_rate: float, warnings: Warnings) -> None:
    """Where the flow turned out far slower than the forces suggested."""
    if rheology is None or case.fluid.rheology is None or not top_rate:
        return
    if rheology.yield_stress and top_rate < 10 * rheology.least_rate:
        warnings.add(
            "least_rate",
            f"the stress stays below the yield stress, or too near it for this mesh, so the fluid is at rest. The "
            f"speeds shown are a creep in proportion to fluid.rheology.least_rate, which is {rheology.least_rate:.2g}",
        )
    elif case.fluid.rheology.least_rate is None and top_rate < 1e3 * rheology.least_rate:
        warnings.add(
            "least_rate",
            f"the viscosity was held constant below the shear rate {rheology.least_rate:.2g}, and the flow's rates are "
            f"only about {top_rate:.2g}. Set fluid.rheology.least_rate to {LEAST_RATE * top_rate:.0e}",
        )


def _yield_stress(law: Law) -> float:
    """The stress that is left as the rate goes to zero, of an expression too."""
    rates = np.array([1e-100, 1e-80])
    lower, higher = law(rates)[0] * rates
    return float(lower) if abs(higher - lower) < 1e-3 * lower else 0.0


def _carreau(case: Case, section: Any) -> Law:
    """μ∞ + (μ₀ − μ∞) (1 + (λγ)^a)^((n − 1) / a)"""
    a, floor, span = section.yasuda or 2.0, section.infinite, section.zero - section.infinite

    def law(rate: Floats) -> tuple[Floats, Floats]:
        power = (section.time * rate) ** a
        excess = span * (1 + power) ** ((section.index - 1) / a)
        slope = (section.index - 1) * power / (1 + power) * excess / (floor + excess)
        return (floor + excess) / case.fluid.density, slope

    return law


def _power_law(case: Case, section: Any) -> Law:
    """K γ^(n − 1)"""
    scale, slope = section.consistency / case.fluid.density, section.index - 1
    return lambda rate: (scale * rate**slope, np.full(rate.shape, slope))


def _herschel_bulkley(case: Case, section: Any) -> Law:
    """τ₀ / γ + K γ^(n − 1)"""

    def law(rate: Floats) -> tuple[Floats, Floats]:
        power = section.consistency * rate**section.index
        stress = section.yield_stress + power
        return stress / (case.fluid.density * rate), section.index * power / stress - 1

    return law


def _expression(case: Case, section: Any) -> Law:
    """Central differences give the slope to ten digits, of a Python function too."""
    viscosity = of_the_rate("fluid.rheology.viscosity", section.viscosity, case.error)

    def law(rate: Floats) -> tuple[Floats, Floats]:
        values = viscosity(np.multiply.outer(np.exp([-_STEP, 0, _STEP]), rate))
        below, here, above = np.where((values > 0) & (values < np.inf), values, np.nan)
        return here / case.fluid.density, np.log(above / below) / (2 * _STEP)

    return law


_LAWS = {"carreau": _carreau, "power_law": _power_law, "herschel_bulkley": _herschel_bulkley, "expression": _expression}
