"""The viscous form of a fluid whose viscosity follows the shear rate.

    a(u, v) = ∫ 2 ν(γ) (G_s u : G_s v + s(u, v) / |T|)  −  ∫_F ν(γ) (Guᵀ n)·v_t  on outlets
    γ² = 2 G_s u : G_s u + σ²,    σ² = 2 s(u, u) / |T|

σ is of the order of the error. With it the first term is the derivative of a convex energy, however coarse the mesh.
The second is in `outlet_shear.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import times_each, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.few_points import few_samples
from hho_mpi.scheme.fields import VELOCITY, Local, State
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.terms.outlet_shear import OutletShear
from hho_mpi.scheme.terms.stokes import Viscosity, stiffness_block
from hho_mpi.scheme.terms.term import Operator, Parameters, Term
from hho_mpi.scheme.terms.varying_viscosity import Strain

Law = Callable[[Floats], tuple[Floats, Floats]]
"""From γ to the kinematic viscosity ν, and its slope d ln ν / d ln γ."""


@dataclass(frozen=True)
class Rheology:
    law: Law
    least_rate: float
    """Below it the viscosity is constant."""
    typical_rate: float
    yield_stress: float = 0.0
    """Kinematic."""

    @property
    def typical_viscosity(self) -> float:
        return float(self.viscosity(np.array([self.typical_rate]))[0])

    def viscosity(self, rate: Floats) -> Floats:
        return self.eased(rate)[0]

    @property
    def rounding(self) -> float:
        """ε. With a yield stress the law takes √(γ² + ε²), as Newton's method would go round in circles at a kink."""
        return self.least_rate if self.yield_stress else 0.0

    def eased(self, rate: Floats, factor: float = 1.0) -> tuple[Floats, Floats]:
        """ν and its slope."""
        if not self.rounding:
            return self.at_rounded(rate, factor)
        rounded = np.hypot(rate, self.rounding)
        viscosity, slope = self.at_rounded(rounded, factor)
        return viscosity, slope * (rate / rounded) ** 2

    def at_rounded(self, rate: Floats, factor: float) -> tuple[Floats, Floats]:
        """On the way to a solution, a fluid `factor` times as viscous is that much more Newtonian."""
        viscosity, slope = self.law(np.maximum(rate, self.least_rate))
        if factor != 1:
            typical = self.typical_viscosity
            viscosity = factor * typical * (viscosity / typical) ** (1 / factor)
        return viscosity, slope * (rate >= self.least_rate) / factor


@dataclass(frozen=True)
class ShearViscosity(Viscosity):
    """The term. Its `by_cell` is the typical viscosity, which the Stokes start has."""

    forms: dict[Batch, ShearForm]
    with_outlets: bool = True
    about: dict[Batch, tuple[Shear, Direction] | None] = field(default_factory=dict)
    """What Newton's method linearises about: None for the Stokes start."""
    is_linear, is_dear = False, True

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if parameters.is_linear:
            return super().residual(x, parameters)
        return x.tested(VELOCITY, self.shear(x, parameters).force(self.with_outlets))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear:
            return super().jacobian(x, parameters)
        shear, direction = self.about.get(x.batch) or (self.shear(x, parameters), None)
        x.memo[Shear, parameters] = shear
        return shear.tangent(x, direction)

    def mean_viscosity(self, x: Local, parameters: Parameters) -> Floats:
        if parameters.is_linear:
            return super().mean_viscosity(x, parameters)
        return self.shear(x, parameters).mean_viscosity

    def interior(self) -> Viscosity:
        return replace(self, with_outlets=False)

    def for_newton(self, state: State, parameters: Parameters, before: Term | None) -> Term:
        about = dict.fromkeys(self.forms)
        if parameters.is_linear:
            return replace(self, about=about)
        earlier = before.about if isinstance(before, ShearViscosity) else {}
        for batch in self.forms:
            shear = self.shear(x := state.on(batch), parameters)
            direction = shear.direction()
            if batch in earlier:
                typical = super().mean_viscosity(x, parameters)[:, None, None]
                last = earlier[batch] or (replace(shear, viscosity=typical, slope=np.zeros(1)), direction)
                direction = shear.direction_foreseen(*last)
            about[batch] = shear, direction
        return replace(self, about=about)

    def shear(self, x: Local, parameters: Parameters) -> Shear:
        if (key := (Shear, parameters)) not in x.memo:
            x.memo[key] = self.forms[x.batch].at(x[VELOCITY], parameters.viscosity_factor)
        return x.memo[key]


class Direction(NamedTuple):
    """The strain over γ, or the stress over ν γ, at each point: its parts that go with e and with σ."""

    of_strain: Floats
    of_jumps: Floats
    of_gradient: Floats
    """With the rotation, in the cells at outlets."""


@dataclass(frozen=True)
class Shear:
    """A batch at one velocity. The strain e is (cells, components, q), and a scalar (cells, 1, q or 1)."""

    form: ShearForm
    u: Floats
    strain: Floats
    gradient: Floats
    """Gu, in the cells at outlets."""
    stabilising: Floats
    """2 s(u, ·)"""
    sigma: Floats
    rate: Floats
    viscosity: Floats
    slope: Floats

    @property
    def mean_viscosity(self) -> Floats:
        return np.sum(self.viscosity * self.form.weights, axis=(1, 2))

    @property
    def stress(self) -> Floats:
        """The modes of ν e."""
        return self.form.projected(self.viscosity * self.strain)

    def force(self, with_outlets: bool) -> Floats:
        form, cells = self.form, self.form.outlets.cells
        force = form.strain.tested(self.stress) + self.mean_viscosity[:, None, None] * self.stabilising
        if with_outlets and len(cells):
            force[cells] -= form.outlets.force(self.viscosity[cells] * self.gradient)
        return force

    def tangent(self, x: Local, direction: Direction | None = None) -> list[Operator]:
        """The derivative of `force`: ν + ν slope (direction ⊗ dγ) at each point, with γ dγ = e·de + σ dσ.

        It is exact with the strain's own direction, which is the default.
        """
        form, own, mean = self.form, self.direction(), self.mean_viscosity
        direction, steepness = direction or own, self.viscosity * self.slope
        variation = ((self.viscosity - mean[:, None, None]) * form.weights * form.basis) @ transposed(form.basis)
        along = steepness * direction.of_strain
        in_cell = form.strain.operator(x, variation, (form.basis, form.weights * along, own.of_strain))

        by_sigma = self.stabilising * _inverse(self.sigma) / form.measures
        on_jumps = steepness * direction.of_jumps
        from_jumps = form.strain.tested(form.projected(along * own.of_jumps))
        from_jumps += form.measures * form.projected(on_jumps * own.of_jumps)[..., :1] * by_sigma
        to_jumps = form.strain.tested(form.projected(on_jumps * own.of_strain))
        left, right = (
            np.stack(pair, 1).reshape(len(mean), 2, -1) for pair in ((from_jumps, by_sigma), (by_sigma, to_jumps))
        )
        operators = [stiffness_block(x, x.batch.viscous.stiffness, mean), in_cell]
        operators.append(compiled.outer_products(np.arange(len(mean)), left, right, x.span(VELOCITY)))
        if len(cells := form.outlets.cells):
            by_rate = form.outlets.rate_derivative(own.of_strain[cells], own.of_jumps[cells], by_sigma[cells])
            along = steepness[cells] * direction.of_gradient
            operators.append(form.outlets.tangent(x, self.viscosity[cells], along, by_rate))
        return operators

    def direction(self) -> Direction:
        inverse = _inverse(self.rate)
        return Direction(self.strain * inverse, self.sigma * inverse, self.gradient * inverse[self.form.outlets.cells])

    def direction_foreseen(self, before: Shear, used: Direction) -> Direction:
        """That of the stress which the last Newton step expected here. It tends to the strain's own.

        The stress varies far more gently than the strain where a fluid thins, so with this in the tangent Newton does
        not overshoot. This is the primal-dual method of Chan, Golub and Mulet.
        """
        overlap = np.sum(self.u * before.stabilising, axis=(1, 2), keepdims=True) / self.form.measures
        product = _dot(self.strain, before.strain) + overlap + self.form.rheology.rounding**2
        rise = before.slope * (product * _inverse(before.rate) - before.rate)
        cosine = np.clip(overlap * _inverse(self.sigma) * _inverse(before.sigma), -1, 1)
        of_strain, of_jumps = self.strain + rise * used.of_strain, self.sigma + rise * used.of_jumps * cosine
        size = np.sqrt(_dot(of_strain, of_strain) + of_jumps**2)
        scale = _inverse(np.maximum(size, self.viscosity * self.rate / before.viscosity))
        cells, of_gradient = self.form.outlets.cells, self.gradient + rise[self.form.outlets.cells] * used.of_gradient
        foreseen = Direction(scale * of_strain, scale * of_jumps, scale[cells] * of_gradient)
        if (thickens := self.slope > 0).any():
            for mine, own, where in zip(foreseen, self.direction(), (thickens, thickens, thickens[cells])):
                np.copyto(mine, own, where=where)
        return foreseen


class ShearForm:
    """On one batch of the symmetric form."""

    def __init__(self, rheology: Rheology, batch: Batch, samples: Samples, is_outlet: Bools) -> None:
        """`is_outlet` is (cells, faces)."""
        self.rheology, self.element, self.strain = rheology, batch.element, Strain(batch)
        self.basis, self.weights = samples.basis_values, samples.mean_weights[:, None]
        self.measures, self.outlets = (
            batch.element.measures[:, None, None],
            OutletShear(self.strain, samples, is_outlet),
        )

    def at(self, u: Floats, factor: float) -> Shear:
        element, u = self.element, u.copy()
        # Without its mean, a plug's small rate is not lost in the rounding of its speed.
        sliding = u if element.hoop is None else u[:, :1]
        sliding[..., [0, *range(element.cell_modes, element.size, element.face_modes)]] -= sliding[..., :1]
        modes = self.strain.modes(u)
        stabilising, strain = self.strain.stabilising(u, modes), times_each(modes, self.basis)
        squared = np.sum(u * stabilising, axis=(1, 2), keepdims=True) / self.measures
        sigma = np.sqrt(np.maximum(squared, 1e-16 * np.sum(modes**2, axis=(1, 2), keepdims=True)))
        rate = np.sqrt(_dot(strain, strain) + (sigma**2 + self.rheology.rounding**2))
        gradient = self.outlets.gradient(u[self.outlets.cells])
        return Shear(self, u, strain, gradient, stabilising, sigma, rate, *self.rheology.at_rounded(rate, factor))

    def projected(self, values: Floats) -> Floats:
        return times_each(self.weights * values, transposed(self.basis))


def shear_viscosity(rheology: Rheology, batches: list[Batch], is_outlet: Bools, typical: Floats) -> ShearViscosity:
    """`is_outlet` is by face, and `typical` by cell."""
    samples = cache(few_samples)  # batches of translates share their element
    forms = {batch: ShearForm(rheology, batch, samples(batch.element), is_outlet[batch.faces]) for batch in batches}
    return ShearViscosity(typical, forms)


def _dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("csq,csq->cq", one, other)[:, None]


def _inverse(rate: Floats) -> Floats:
    return 1 / np.where(rate > 1e-150, rate, np.inf)
