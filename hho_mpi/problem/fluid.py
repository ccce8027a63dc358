"""A case's viscosity, in kinematic units: by cell, or as a law with the shear rate that is typical of its flow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hho_mpi.arrays import Floats
from hho_mpi.case import Case
from hho_mpi.case.fields import of_the_rate
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.parallel import collective_errors, reduced
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.conditions import place
from hho_mpi.scheme.rheology import Law, Rheology

LEAST_RATE = 1e-6
"""Of the typical rate. Holding the viscosity constant below it changes the velocity by less than that share."""
_STEP = 1e-5


def given_viscosity(case: Case, mesh: Mesh, centroids: Floats) -> Floats:
    """Of a Newtonian fluid, by cell. Does not communicate."""
    is_dynamic = case.fluid.viscosity is None
    given = case.fluid.dynamic_viscosity if is_dynamic else case.fluid.viscosity
    key = "fluid.dynamic_viscosity" if is_dynamic else "fluid.viscosity"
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
    elif mesh.n_cells:
        viscosity[:] = case.field(key, given)(centroids)

    for cell in np.flatnonzero(~(viscosity > 0))[:1]:
        where = place(centroids[cell])
        if np.isnan(viscosity[cell]):
            raise case.error(key, f"no value covers the cell at {where}. Give one to each region; {known}")
        raise case.error(key, f"must be positive, but is {viscosity[cell]:.6g} at {where}")
    return viscosity / case.fluid.density if is_dynamic else viscosity


def make_rheology(
    case: Case, part: MeshPart, boundary: Boundary, body_force: Floats, given_rate: float
) -> Rheology | None:
    """With no rate from given velocities, it takes that at which the walls bear the forces. Collective."""
    if (section := case.fluid.rheology) is None:
        return None
    law = _LAWS[section.model](case, section)
    loads = sum(np.linalg.norm(each[:, :, 0], axis=1).sum() for each in (body_force, boundary.traction))
    load, walls, area = reduced(part.comm, np.r_[loads, boundary.measures @ boundary.is_fixed, boundary.measures.sum()])
    with collective_errors(part.comm), np.errstate(all="ignore"):
        typical = given_rate or _rate_at(law, load / (walls or area)) or 1.0
        least = 0.0 if section.model == "carreau" else section.least_rate or LEAST_RATE * typical
        rates = np.geomspace(least or typical, max(least, typical), 61)
        for rate in rates[~np.isfinite(law(rates)[0])][:1]:
            raise case.error(
                "fluid.rheology",
                f"the viscosity must be positive and finite, and is not at the rate {rate:.3g}. "
                f"This flow has rates up to about {typical:.3g}; least_rate keeps out those near zero",
            )
    return Rheology(law, least, typical)


def _rate_at(law: Law, stress: float) -> float:
    """The least at which the fluid bears this stress."""
    if stress == 0:
        return 0.0
    rates = np.logspace(-15, 15, 601)
    stresses = np.fmax.accumulate(np.nan_to_num(law(rates)[0] * rates, nan=1e-300))
    return float(np.exp(np.interp(np.log(stress), np.log(stresses), np.log(rates))))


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


def _expression(case: Case, section: Any) -> Law:
    """Central differences give the slope to ten digits, of a Python function too."""
    viscosity = of_the_rate("fluid.rheology.viscosity", section.viscosity, case.error)

    def law(rate: Floats) -> tuple[Floats, Floats]:
        values = viscosity(np.multiply.outer(np.exp([-_STEP, 0, _STEP]), rate))
        below, here, above = np.where((values > 0) & (values < np.inf), values, np.nan)
        return here / case.fluid.density, np.log(above / below) / (2 * _STEP)

    return law


_LAWS = {"carreau": _carreau, "power_law": _power_law, "expression": _expression}
