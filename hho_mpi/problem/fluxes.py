"""Boundaries whose pressure follows from their flux Q. With one unknown pressure z on each, the weak form gains

    z ∫ v·n,   and   Q − C z = target

A resistance has C = 1 / R, which stays harmless however large R is. A periodic side with a flow rate has C = 0.

Where all of a component's outflows resist, their common level Q_in / Σ C may swamp all other pressures. So that goes
into the pressure at rest, and the equations are made blind to the level: z is taken less its mean, weighted by C.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.components import Components


@dataclass(frozen=True)
class FluxConditions:
    """Arrays are by condition, and alike on all ranks, but for the first three, which are by face."""

    faces: Ints
    labels: Ints
    normals: Floats
    """∫_F n ψ: (faces, d, face modes)."""
    compliance: Floats
    targets: Floats
    shares: Floats
    """(components, conditions): the weights of that mean, and zero in a component that has another outflow."""
    levels: Floats
    """By component."""

    @property
    def is_floating(self) -> Bools:
        return np.asarray(self.shares.any(axis=1))


def flux_conditions(
    case: Case, assigned: dict[str, Ints], boundary: Boundary, components: Components
) -> FluxConditions:
    """Collective."""
    given = {name: case.fluid.density / each.resistance for name, each in case.boundary.items() if each.resistance}
    rates = {
        name: each.flow_rate for name, each in case.boundary.items() if each.partner and each.flow_rate is not None
    }
    given |= dict.fromkeys(rates, 0.0)
    faces = np.concatenate([np.zeros(0, int), *(assigned[name] for name in given)])
    labels = np.repeat(np.arange(len(given)), np.array([len(assigned[name]) for name in given], int))
    rows, conductance = boundary.rows(faces), np.array(list(given.values()))

    counts = components.sums(np.eye(len(given))[labels], boundary.cells[rows])
    resisting = (counts > 0) & (counts == counts.sum(axis=0)) & (conductance > 0)
    resisting &= (np.sum(counts * resisting, axis=1) == components.sums(boundary.is_open, boundary.cells))[:, None]
    total = np.where(resisting.any(axis=1), resisting @ conductance, np.inf)
    shares = resisting * conductance / total[:, None]
    inflow = -components.sums(boundary.fluxes(boundary.velocity), boundary.cells)
    others = shares.T @ (resisting * conductance) * (1 - np.eye(len(given)))
    compliance = np.diag(np.where(resisting.any(axis=0), others.sum(axis=1), conductance)) - others
    normals = boundary.measures[rows, None, None] * boundary.normal_modes[rows]
    targets = inflow @ shares - [rates.get(name, 0.0) for name in given]
    return FluxConditions(faces, labels, normals, compliance, targets, shares, inflow / total)
