"""The terms of a scalar θ that the flow carries, and the force that it may exert.

∫ c (∂θ/∂t + λ θ) v_T + c t(u, θ, v) + κ (∫ Gθ·Gv + s(θ, v)) = ∫ q v_T
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.element import Element
from hho_mpi.scheme.fields import TEMPERATURE, VELOCITY, Local, State
from hho_mpi.scheme.terms.convection import convective_form
from hho_mpi.scheme.terms.stokes import Mass
from hho_mpi.scheme.terms.term import LinearTerm, Operator, Parameters, Term, applied, block
from hho_mpi.scheme.terms.turning import Frame, relative_velocity


@dataclass(frozen=True)
class Diffusion(LinearTerm):
    """κ follows the viscosity's factor, so the way to a solution keeps the Prandtl number."""

    field: str
    by_cell: Floats
    stiffness: dict[Element, Floats]

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        kappa = parameters.viscosity_factor * self.by_cell[x.batch.cells]
        return [block(x, self.field, self.field, self.stiffness[x.batch.element], kappa)]

    def cancellation(self, x: Local, parameters: Parameters) -> float:
        largest = np.einsum("cii->ci", self.stiffness[x.batch.element]).max(axis=1)
        stiffness = parameters.viscosity_factor * self.by_cell[x.batch.cells] * largest
        return float(stiffness**2 @ np.sum(x[self.field] ** 2, axis=(1, 2)))


@dataclass(frozen=True, kw_only=True)
class Capacity(Mass):
    """σ ∫ c θ_T v_T"""

    by_cell: Floats

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        element, scale = x.batch.element, self.sigma * self.by_cell[x.batch.cells]
        return [block(x, self.field, self.field, np.eye(element.cell_modes)[None], scale * element.measures)]


@dataclass(frozen=True)
class Advection(Term):
    """c t(u, θ, v), always upwinded and on the faces' fluxes, since that form conserves."""

    field: str
    capacity: Floats
    """c ≥ 1, by cell."""
    frame: Frame
    carrier: State | None = None
    """The flow, where it is not among the unknowns."""

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.carrier is not None

    def residual(self, x: Local, parameters: Parameters) -> Local:
        result = x.tested()
        if self.is_linear or not parameters.is_linear:
            form, u, c = self._arguments(x)
            compiled.convection_residual(form, u, c * x[self.field], result[self.field])
        return result

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        (form, u, c), theta, own = self._arguments(x), x[self.field], x.span(self.field)
        if self.is_linear:
            return [compiled.convection_jacobian(form, c * u, theta, (0, 0), own)]
        if parameters.is_linear:
            return []
        rest = [compiled.convection_jacobian(form, (c - 1) * u, theta, (0, 0), own)] if (c > 1).any() else []
        return [compiled.convection_jacobian(form, u, c * theta, x.span(VELOCITY), own), *rest]

    def remainder(self, x: Local, step: Local, parameters: Parameters) -> Floats:
        """The form is bilinear."""
        return replace(self, frame={}).residual(step, parameters).values

    def _arguments(self, x: Local) -> tuple[tuple[object, ...], Floats, Floats]:
        flow = self.carrier.on(x.batch) if self.carrier else x
        return (
            convective_form(x.batch, True, 1.0, 0.0),
            relative_velocity(flow, self.frame)[:, : x.layout.dimension],
            self.capacity[x.batch.cells, None, None],
        )


@dataclass(frozen=True)
class Buoyancy(Term):
    """β ∫ (θ_T − θ₀) f·Rv, with `Element.lift` for R."""

    expansion: Floats
    """β, by cell."""
    neutral: float
    """θ₀"""
    weights: dict[Batch, Floats]
    """∫ φ_a f·Rv: (cells or 1, d, local modes, 1, a)."""
    drives_stokes_start: bool
    """Not where a given velocity drives the flow, which then cools the fluid far more than conduction does."""
    is_linear, sets_scale = True, False

    def residual(self, x: Local, parameters: Parameters) -> Local:
        excess = x.tested(TEMPERATURE, x[TEMPERATURE])
        excess[TEMPERATURE][..., 0] -= self.neutral
        return applied(self.jacobian(x, parameters), excess)

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear and not self.drives_stokes_start:
            return []
        return [block(x, VELOCITY, TEMPERATURE, self.weights[x.batch], self.expansion[x.batch.cells])]
