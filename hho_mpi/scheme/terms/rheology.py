"""The viscous form of a fluid whose viscosity follows the shear rate.

    a(u, v) = ∫ 2 ν(γ) (G_s u : G_s v + s(u, v) / |T|)  −  ∫_F ν(γ) (Guᵀ n)·v_t  on outlets
    γ² = 2 G_s u : G_s u + σ²,    σ² = 2 s(u, u) / |T|

σ is of the order of the error. With it the first term is the derivative of a convex energy, however coarse the mesh.
The second lets a developed flow leave undisturbed, as the gradient form does, where it would else lose its shear.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import apply, for_each_component, times, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY, Local, State
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.terms.stokes import Viscosity, stiffness_block
from hho_mpi.scheme.terms.term import Operator, Parameters, Term

Law = Callable[[Floats], tuple[Floats, Floats]]
"""From γ to the kinematic viscosity ν, and its slope d ln ν / d ln γ."""


@dataclass(frozen=True)
class Rheology:
    law: Law
    least_rate: float
    """Below it the viscosity is constant."""
    typical_rate: float

    @property
    def typical_viscosity(self) -> float:
        return float(self.viscosity(np.array([self.typical_rate]))[0])

    def viscosity(self, rate: Floats) -> Floats:
        return self.law(np.maximum(rate, self.least_rate))[0]

    def eased(self, rate: Floats, factor: float = 1.0) -> tuple[Floats, Floats]:
        """ν and its slope. On the way to a solution, a fluid `factor` times as viscous is that much more Newtonian."""
        viscosity, slope = self.law(np.maximum(rate, self.least_rate))
        if factor != 1:
            typical = self.typical_viscosity
            viscosity = factor * typical * (viscosity / typical) ** (1 / factor)
        return viscosity, slope * (rate > self.least_rate) / factor


@dataclass(frozen=True)
class ShearViscosity(Viscosity):
    """The term. Its `by_cell` is the typical viscosity, which the Stokes start has."""

    forms: dict[Batch, ShearForm]
    with_outlets: bool = True
    directions: dict[Batch, Direction] = field(default_factory=dict)
    about: tuple[State, Parameters] | None = None
    """Where Newton's method took these directions."""
    is_linear, is_dear = False, True

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if parameters.is_linear:
            return super().residual(x, parameters)
        return x.tested(VELOCITY, self._shear(x, parameters).force(self.with_outlets))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear:
            return super().jacobian(x, parameters)
        return [stiffness_block(x, self._shear(x, parameters).tangent(self.directions.get(x.batch)))]

    def mean_viscosity(self, x: Local, parameters: Parameters) -> Floats:
        if parameters.is_linear:
            return super().mean_viscosity(x, parameters)
        return self._shear(x, parameters).mean_viscosity

    def interior(self) -> Viscosity:
        return replace(self, with_outlets=False)

    def for_newton(self, state: State, parameters: Parameters, before: Term | None) -> Term:
        directions = {}
        if isinstance(before, ShearViscosity) and before.about and not parameters.is_linear:
            for batch in self.forms:
                shear, earlier, then = (
                    self._shear(state.on(batch), parameters),
                    before.about[0].on(batch),
                    before.about[1],
                )
                if then.is_linear:
                    viscosity = before.mean_viscosity(earlier, then)[:, None, None, None]
                    last = replace(shear, viscosity=viscosity, slope=np.zeros(1))
                else:
                    last = self._shear(earlier, then)
                directions[batch] = shear.direction_foreseen(last, before.directions.get(batch) or last.direction())
        return replace(self, directions=directions, about=(state, parameters))

    def _shear(self, x: Local, parameters: Parameters) -> Shear:
        if (key := (Shear, parameters)) not in x.memo:
            x.memo[key] = self.forms[x.batch].at(x[VELOCITY], parameters.viscosity_factor)
        return x.memo[key]


@dataclass(frozen=True)
class Direction:
    """The strain over γ, or the stress over ν γ, at each point: its parts that go with Gu and with σ."""

    of_gradient: Floats
    of_jumps: Floats


@dataclass(frozen=True)
class Shear:
    """A batch at one velocity. A tensor is (cells, d, d, q), and a scalar (cells, 1, 1, q or 1)."""

    form: ShearForm
    u: Floats
    gradient: Floats
    stabilising: Floats
    """2 s(u, ·)"""
    sigma: Floats
    rate: Floats
    viscosity: Floats
    slope: Floats

    @property
    def mean_viscosity(self) -> Floats:
        return np.sum(self.viscosity * self.form.weights, axis=(1, 2, 3))

    def force(self, with_outlets: bool) -> Floats:
        form = self.form
        stress = (self.viscosity * form.weights * self.gradient) @ transposed(form.basis)
        force = form.tested(stress) + self.mean_viscosity[:, None, None] * self.stabilising
        if with_outlets and len(cells := form.outlet_cells):
            force[cells] -= times(form.outlet_test, stress[cells].reshape(len(cells), -1)).reshape(force[cells].shape)
        return force

    def tangent(self, direction: Direction | None = None) -> Floats:
        """The derivative of `force`, (cells, d n, d n): ν + ν slope (direction ⊗ dγ) at each point.

        It is exact with the strain's own direction, which is the default.
        """
        form, element, (cells, d, _) = self.form, self.form.element, self.u.shape
        own, measures = self.direction(), element.measures[:, None, None]
        direction, weighted = direction or own, self.viscosity * form.weights
        steepness = weighted * self.slope
        along = form.by_modes(steepness * direction.of_gradient, steepness * direction.of_jumps)
        moduli = along @ transposed(form.by_modes(own.of_gradient + own.of_gradient.swapaxes(1, 2), own.of_jumps))
        blocks = moduli[:, :-1, :-1].reshape(cells, d * d, element.cell_modes, d * d, -1)
        np.einsum("ciaib->ciab", blocks)[...] += (weighted * form.basis) @ transposed(form.basis)

        full = for_each_component(element.gradient, d)
        trial, test = _as_rows(full), measures * _as_rows(full + full.swapaxes(1, 2))
        jumps = self.stabilising.reshape(cells, 1, -1) * _inverse(self.sigma[:, 0])
        stress = moduli[..., :-1] @ trial + moduli[..., -1:] * (jumps / measures)
        mean = self.mean_viscosity[:, None, None]
        tangent = mean * form.batch.viscous.stiffness + transposed(test) @ (stress[:, :-1] - mean * trial)
        tangent += transposed(jumps) * stress[:, -1:]
        tangent[form.outlet_cells] -= form.outlet_test @ stress[form.outlet_cells, :-1]
        return tangent

    def direction(self) -> Direction:
        return Direction(self.gradient * _inverse(self.rate), self.sigma * _inverse(self.rate))

    def direction_foreseen(self, before: Shear, used: Direction) -> Direction:
        """That of the stress which the last Newton step expected here. It tends to the strain's own.

        The stress varies far more gently than the strain where a fluid thins, so with this in the tangent Newton does
        not overshoot. This is the primal-dual method of Chan, Golub and Mulet.
        """
        overlap = np.sum(self.u * before.stabilising, axis=(1, 2)) / self.form.element.measures
        overlap = overlap[:, None, None, None]
        rise = (_product(self.gradient, before.gradient) + overlap) * _inverse(before.rate) - before.rate
        cosine = np.clip(overlap * _inverse(self.sigma) * _inverse(before.sigma), -1, 1)
        of_gradient = before.viscosity * (self.gradient + before.slope * rise * used.of_gradient)
        of_jumps = before.viscosity * (self.sigma + before.slope * rise * used.of_jumps * cosine)
        size = np.sqrt(_product(of_gradient, of_gradient) + of_jumps**2)
        scale, own, thins = _inverse(np.maximum(size, self.viscosity * self.rate)), self.direction(), self.slope < 0
        return Direction(
            np.where(thins, scale * of_gradient, own.of_gradient), np.where(thins, scale * of_jumps, own.of_jumps)
        )


class ShearForm:
    """On one batch of the symmetric form."""

    def __init__(self, rheology: Rheology, batch: Batch, samples: Samples, is_outlet: Bools) -> None:
        """`is_outlet` is (cells, faces)."""
        self.rheology, self.batch, self.element = rheology, batch, batch.element
        self.basis, self.weights = samples.basis_values[:, None], samples.mean_weights[:, None, None]
        self.outlet_cells = np.flatnonzero(is_outlet.any(axis=1))
        self.outlet_test = self._outlet_test(is_outlet[self.outlet_cells])

    def at(self, u: Floats, factor: float) -> Shear:
        element, u = self.element, u.copy()
        # Without its mean, a plug's small rate is not lost in the rounding of its speed.
        u[..., [0, *range(element.cell_modes, element.size, element.face_modes)]] -= u[..., :1]
        modes = (u[:, None] @ transposed(element.gradient)).swapaxes(1, 2)
        whole = apply(self.batch.viscous.stiffness, u)
        stabilising, gradient = whole - self.tested(modes), modes @ self.basis
        squared = np.maximum(np.sum(u * stabilising, axis=(1, 2)), 1e-16 * np.abs(np.sum(u * whole, axis=(1, 2))))
        sigma = np.sqrt(squared / element.measures)[:, None, None, None]
        rate = np.sqrt(_product(gradient, gradient) + sigma**2)
        return Shear(self, u, gradient, stabilising, sigma, rate, *self.rheology.eased(rate, factor))

    def tested(self, tensor: Floats) -> Floats:
        """∫ (S + Sᵀ) : Gv, from the modes of S."""
        element, (cells, d, _, _) = self.element, tensor.shape
        symmetric = element.measures[:, None, None] * (tensor + tensor.swapaxes(1, 2)).reshape(cells, d, -1)
        return symmetric @ element.gradient.reshape(len(element.gradient), -1, element.size)

    def by_modes(self, tensor: Floats, scalar: Floats) -> Floats:
        """(cells, d d modes + 1, q): the tensor times each basis function, and then the scalar."""
        products = (tensor[:, :, :, None] * self.basis[:, None]).reshape(len(tensor), -1, tensor.shape[-1])
        return np.concatenate([products, scalar[:, 0]], axis=1)

    def _outlet_test(self, is_outlet: Bools) -> Floats:
        """∫_F (Sᵀ n)·v_t, as a matrix from the modes of S to (d, n)."""
        element, d = self.element, self.element.dimension
        shapes = self.outlet_cells % len(element.measures)
        normals = element.normal_modes[shapes, :, :, 0]
        normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        tangential = np.eye(d) - normals[..., :, None] * normals[..., None, :]
        areas = is_outlet * element.face_measures[shapes]
        on_faces = np.einsum("cf,cfij,cfl,cfab->cifaljb", areas, tangential, normals, element.traces[shapes])
        test = np.zeros((len(shapes), d, element.size, d * d * element.cell_modes))
        test[:, :, element.cell_modes :] = on_faces.reshape(test[:, :, element.cell_modes :].shape)
        return test.reshape(len(shapes), d * element.size, test.shape[-1])


def _product(one: Floats, other: Floats) -> Floats:
    """2 A_s : B_s"""
    return np.einsum("cijq,cijq->cq", one + one.swapaxes(1, 2), other + other.swapaxes(1, 2))[:, None, None] / 2


def _as_rows(operator: Floats) -> Floats:
    return operator.reshape(len(operator), -1, operator.shape[-1])


def _inverse(rate: Floats) -> Floats:
    return 1 / np.where(rate > 1e-150, rate, np.inf)
