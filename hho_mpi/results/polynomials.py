"""A state as polynomials that can be sampled anywhere, in the user's units: the one place where the density enters."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis, modes
from hho_mpi.scheme.fields import PRESSURE, State
from hho_mpi.scheme.monomials import monomial_factors
from hho_mpi.scheme.terms.rheology import Rheology

PLUG_RATE = 0.03
"""Of the typical rate."""


class Polynomials:
    """It keeps nothing of the problem's operators alive. Methods take local cells (n,) and points (n, q, d) in them."""

    def __init__(
        self,
        problem: Problem,
        state: State,
        viscosity_factor: float,
        viscosity_at: Callable[[Ints, Floats], Floats] | None = None,
    ) -> None:
        d, k, cells = problem.dimension, problem.scheme.degree, problem.mesh.n_cells
        self.degree, self.density, self._rest_pressure = k, problem.density, problem.rest_pressure
        self._viscosity = problem.rheology or viscosity_at or problem.viscosity_at
        self._viscosity_factor = viscosity_factor
        self._centres, self._frames = np.empty((cells, d)), np.empty((cells, d, d))
        self._fields = np.empty((cells, problem.mesh.vector_size + 1, modes(k + 1, d)))
        self._is_axisymmetric = problem.mesh.is_axisymmetric
        for batch in problem.batches:
            basis = batch.element.cell_basis
            self._centres[batch.cells], self._frames[batch.cells] = batch.origins + basis.centre, basis.frame
            velocity = problem.velocity(batch, state)
            pressure = self.density * state[PRESSURE].cells[batch.cells, None]
            self._fields[batch.cells, :-1] = velocity @ basis.coefficients
            self._fields[batch.cells, -1:] = pressure @ basis.coefficients[:, : problem.cell_modes]

    def velocity_and_pressure(self, cells: Ints, points: Floats) -> tuple[Floats, Floats]:
        velocity, excess = self.velocity_and_excess(cells, points)
        return velocity, excess + self.rest_pressure(cells, points)

    def velocity_and_excess(self, cells: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The reconstruction, and the pressure over that of the fluid at rest."""
        values = self._values(self.degree + 1, self._fields[cells], cells, points)
        if self._is_axisymmetric:  # on the axis, the flow is along it
            values[points[..., 1] <= 1e-9 * self._centres[cells, None, 1], 1:-1] = 0
        return values[..., :-1], values[..., -1]

    def rest_pressure(self, cells: Ints, points: Floats) -> Floats:
        return self.density * self._rest_pressure(cells, points)

    def gradient(self, cells: Ints, points: Floats) -> Floats:
        """∂u_i/∂x_j: (n, q, i, j). About an axis, it is the whole tensor in the directions x, r and θ."""
        (n, q, d), size = points.shape, self._fields.shape[1] - 1
        in_frame = (self._fields[cells, :-1] @ _derivatives(self.degree + 1, d)).reshape(n, size, d, -1)
        coefficients = (transposed(self._frames[cells])[:, None] @ in_frame).reshape(n, size * d, -1)
        gradient = self._values(self.degree, coefficients, cells, points).reshape(n, q, size, d)
        if not self._is_axisymmetric:
            return gradient
        # u / r tends to ∂u/∂r at the axis, where u is zero only to the scheme's error.
        radii, velocity = points[..., 1:], self.velocity_and_excess(cells, points)[0]
        is_near = radii < 0.1 * self._centres[cells, None, 1:]
        over_radius = np.where(is_near, gradient[..., 1], velocity / np.where(is_near, 1, radii))
        whole = np.zeros((n, q, 3, 3))
        whole[..., :size, :2], whole[..., 2, 2] = gradient, over_radius[..., 1]
        whole[..., 1, 2] = -over_radius[..., 2] if size == 3 else 0
        return whole

    def vorticity(self, cells: Ints, points: Floats) -> Floats:
        """A number where the velocity has two components."""
        gradient = self.gradient(cells, points)
        i, j = (1, 0) if self._fields.shape[1] == 3 else ([2, 0, 1], [1, 2, 0])
        return gradient[..., i, j] - gradient[..., j, i]

    def viscosity(self, cells: Ints, points: Floats, for_stress: bool = False) -> Floats:
        """Dynamic. A plug's is too large to give a stress from a rate that is only known to the scheme's error."""
        if not isinstance(self._viscosity, Rheology):
            return self.density * self._viscosity_factor * self._viscosity(cells, points)
        gradient = self.gradient(cells, points)
        rate = np.linalg.norm(gradient + transposed(gradient), axis=(2, 3)) / np.sqrt(2)
        if for_stress and self._viscosity.yield_stress:
            rate = np.maximum(rate, PLUG_RATE * self._viscosity.typical_rate)
        return self.density * self._viscosity.eased(rate, self._viscosity_factor)[0]

    def dissipation(self, cells: Ints, points: Floats) -> Floats:
        gradient = self.gradient(cells, points)
        return self.viscosity(cells, points) * np.sum((gradient + transposed(gradient)) ** 2, axis=(2, 3)) / 2

    def _values(self, degree: int, coefficients: Floats, cells: Ints, points: Floats) -> Floats:
        return transposed(Basis(degree, self._centres[cells], self._frames[cells], coefficients)(points))


@cache
def _derivatives(degree: int, d: int) -> Floats:
    """Of the monomials, in those of one degree less: (monomials, d · fewer monomials)."""
    factors = monomial_factors(degree, d)
    derivatives = np.zeros((len(factors), d, modes(degree - 1, d)))
    for mode, variables in enumerate(factors):
        for place, variable in enumerate(variables):
            derivatives[mode, variable, factors.index(variables[:place] + variables[place + 1 :])] += 1
    return derivatives.reshape(len(factors), -1)
