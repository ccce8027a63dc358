"""The viscous form of `varying_viscosity.py`, for a ν that follows the temperature θ_T."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import apply, times_each, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import TEMPERATURE, VELOCITY, Local
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.terms.stokes import Viscosity
from hho_mpi.scheme.terms.term import Operator, Parameters, block
from hho_mpi.scheme.terms.varying_viscosity import Strain, mean_and_variation


@dataclass(frozen=True)
class ThermalViscosity(Viscosity):
    """`by_cell` is ν at a typical temperature, which the Stokes start has."""

    law: Callable[[Batch, Floats, Floats], Floats]
    """From points (cells, q, d) and θ (cells, q) to ν."""
    step: float
    """In θ, of the central difference that gives its slope."""
    rules: dict[Batch, tuple[Strain, Samples]]
    is_linear, is_dear = False, True

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if parameters.is_linear:
            return super().residual(x, parameters)
        (strain, _), (mean, variation) = self.rules[x.batch], self._moments(x, parameters)
        force = mean[:, None, None] * apply(x.batch.viscous.stiffness, x[VELOCITY])
        return x.tested(VELOCITY, force + strain.tested(strain.modes(x[VELOCITY]) @ variation))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear:
            return super().jacobian(x, parameters)
        (strain, samples), u = self.rules[x.batch], x[VELOCITY]
        slope = (self._at(x, parameters, self.step) - self._at(x, parameters, -self.step)) / (2 * self.step)
        basis, modes = samples.basis_values, strain.modes(u)
        weighted = (slope * samples.mean_weights)[:, None] * basis
        stress = (weighted[:, :, None] * times_each(modes, basis)[:, None]) @ transposed(basis)[:, None]
        by_mode = strain.tested(stress) + weighted.sum(axis=2)[..., None, None] * strain.stabilising(u, modes)[:, None]
        return [
            *super().jacobian(x, parameters),
            strain.operator(x, self._moments(x, parameters)[1]),
            block(x, VELOCITY, TEMPERATURE, np.ascontiguousarray(np.moveaxis(by_mode, 1, -1))[:, :, :, None]),
        ]

    def mean_viscosity(self, x: Local, parameters: Parameters) -> Floats:
        return super().mean_viscosity(x, parameters) if parameters.is_linear else self._moments(x, parameters)[0]

    def _moments(self, x: Local, parameters: Parameters) -> tuple[Floats, Floats]:
        if (key := (ThermalViscosity, parameters)) not in x.memo:
            x.memo[key] = mean_and_variation(self.rules[x.batch][1], self._at(x, parameters))
        return x.memo[key]

    def _at(self, x: Local, parameters: Parameters, shift: float = 0.0) -> Floats:
        samples = self.rules[x.batch][1]
        theta = times_each(x[TEMPERATURE][..., : x.batch.element.cell_modes], samples.basis_values)[:, 0]
        return parameters.viscosity_factor * self.law(x.batch, samples.points, theta + shift)
