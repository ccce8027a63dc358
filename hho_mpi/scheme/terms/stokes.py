"""The linear terms. `operators.py` builds the stiffness, and `element.py` the gradient G."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, Local
from hho_mpi.scheme.terms.term import LinearTerm, Operator, Parameters, Term, block


@dataclass(frozen=True)
class Viscosity(LinearTerm):
    """a(u, v) = ν (∫ Gu : Gv + s(u, v)), or one of its variants."""

    by_cell: Floats

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        return [stiffness_block(x, x.batch.viscous.stiffness, self.mean_viscosity(x, parameters))]

    def mean_viscosity(self, x: Local, parameters: Parameters) -> Floats:
        return parameters.viscosity_factor * self.by_cell[x.batch.cells]

    def cancellation(self, x: Local, parameters: Parameters) -> float:
        stiffness, u = self.mean_viscosity(x, parameters) * x.batch.viscous.largest_entries, x[VELOCITY]
        return float(stiffness**2 @ np.einsum("cia,cia->c", u, u))

    def interior(self) -> Viscosity:
        """Without any part that belongs to a boundary condition."""
        return self


class Pressure(LinearTerm):
    """b(v, p) + b(u, q), with b(v, q) = −∫ Dv q."""

    sets_scale = False

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        element = x.batch.element
        return [block(x, PRESSURE, VELOCITY, element.divergence.swapaxes(1, 2)[:, None], -element.measures, True)]


@dataclass(frozen=True)
class Mass(LinearTerm):
    """σ ∫ u_T·v_T"""

    field: str
    sigma: float = 1.0

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        element = x.batch.element
        return [block(x, self.field, self.field, np.eye(element.cell_modes)[None], self.sigma * element.measures)]

    def resistance(self, x: Local, parameters: Parameters) -> float:
        return abs(self.sigma) * (self.field == VELOCITY)


@dataclass(frozen=True)
class Load(Term):
    """−∫ f·v_T"""

    field: str
    integrals: Floats
    """(the rank's cells, components, cell modes)"""
    is_linear, sets_scale = True, False

    def residual(self, x: Local, parameters: Parameters) -> Local:
        return x.tested(self.field, -self.integrals[x.batch.cells])

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        return []


def stiffness_block(x: Local, stiffness: Floats, scale: Floats | float = 1.0) -> Operator:
    """From a matrix for each component of the velocity alike, or for all together."""
    _, d, size = x[VELOCITY].shape
    entries = stiffness if stiffness.shape[-1] == size else stiffness.reshape(-1, d, size, d, size)
    return block(x, VELOCITY, VELOCITY, entries, scale)
