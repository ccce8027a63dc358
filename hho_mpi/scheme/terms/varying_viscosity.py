"""The viscous form for a viscosity that is given at quadrature points, with ν̄ its mean in the cell.

    a(u, v) = ∫ ν e(u)·e(v) + ν̄ s(u, v) = ν̄ a₁(u, v) + ∫ (ν − ν̄) e(u)·e(v)

a₁ is the form for unit viscosity, and e the gradient that it has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import apply, times_each, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY, Local
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.operators import strain_parts
from hho_mpi.scheme.terms.stokes import Viscosity
from hho_mpi.scheme.terms.term import Operator, Parameters


class Strain:
    """e on one batch, as a vector. The symmetric form's has d (d + 1) / 2 components, and e·e = 2 G_s u : G_s u."""

    def __init__(self, batch: Batch) -> None:
        self.batch, element = batch, batch.element
        self.gradient, self.component, self.factor = strain_parts(element, batch.viscous.form)
        self.table = (np.arange(self.component.max() + 1)[:, None] == self.component.ravel()) * self.factor.ravel()
        """From the entries of Gu to the components of e."""
        self._rows = self.gradient.reshape(len(self.gradient), -1, element.size)

    def modes(self, u: Floats) -> Floats:
        """(cells, components, cell modes)"""
        return self.table @ times_each(u, transposed(self._rows)).reshape(len(u), self.table.shape[1], -1)

    def tested(self, stress: Floats) -> Floats:
        """∫ stress·e(v), from modes (cells, …, components, cell modes) to (cells, …, d, local modes)."""
        tensor = (self.table.T @ stress).reshape(len(stress), -1, self._rows.shape[1])
        force = times_each(self.batch.element.measures[:, None, None] * tensor, self._rows)
        return force.reshape(*stress.shape[:-2], len(self.factor), -1)

    def stabilising(self, u: Floats, modes: Floats) -> Floats:
        """s(u, ·), given the modes of e(u)."""
        return apply(self.batch.viscous.stiffness, u) - self.tested(modes)

    def operator(self, x: Local, products: Floats, outer: tuple[Floats, Floats, Floats] | None = None) -> Operator:
        """∫ e(v)·(ν + a ⊗ b) e(u), from the means of ν φ_a φ_b; and at a rule's points, φ, a weighted, and b."""
        none = np.empty((1, len(self.table), 0))
        strain = self.gradient, self.batch.element.measures, self.component, self.factor
        return compiled.strain_form(strain, (products, *(outer or (none, none, none))), x.span(VELOCITY))


def mean_and_variation(samples: Samples, viscosity: Floats) -> tuple[Floats, Floats]:
    """From ν at the points (cells, q): ν̄, which is a constant's to the bit, and the means of (ν − ν̄) φ_a φ_b."""
    mean = viscosity[:, 0] + np.sum((viscosity - viscosity[:, :1]) * samples.mean_weights, axis=1)
    return mean, samples.project_products((viscosity - mean[:, None])[..., None])[:, 0]


@dataclass(frozen=True)
class VaryingViscosity(Viscosity):
    """`by_cell` is ν̄."""

    variations: dict[Batch, tuple[Strain, Floats]]
    """From `mean_and_variation`, for the batches in whose cells ν varies."""

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        operators = super().jacobian(x, parameters)
        if x.batch in self.variations:
            strain, variation = self.variations[x.batch]
            operators.append(strain.operator(x, parameters.viscosity_factor * variation))
        return operators
