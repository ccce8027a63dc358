"""The viscous form of a fluid whose viscosity follows the shear rate γ = √(2 G_s u : G_s u).

    a(u, v) = ∫ 2 ν(γ) G_s u : G_s v + 2 ν_T s(u, v)  −  ∫_F ν(γ) (Guᵀ n)·v_t  on outlets

ν_T is the viscosity at the cell's own rate, γ_T² = ∫ 2 |G_s u|² + 2 s(u, u) over |T|. The last term lets a developed
flow leave undisturbed, as the gradient form does: without it the outlet would be free of shear stress.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Bools, Floats
from hho_mpi.scheme.algebra import for_each_component, times, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.interpolation import Samples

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


class ShearForm:
    """On one batch of the symmetric form. Local velocities are (cells, d, n), and tensors (cells, d, d, modes or q)."""

    def __init__(self, rheology: Rheology, batch: Batch, samples: Samples, is_outlet: Bools) -> None:
        """`is_outlet` is (cells, faces)."""
        self.rheology, self.batch, self.element = rheology, batch, batch.element
        self.basis, self.weights = samples.basis_values[:, None], samples.mean_weights[:, None, None]
        self.outlet_cells = np.flatnonzero(is_outlet.any(axis=1))
        self.outlet_test = self._outlet_test(is_outlet[self.outlet_cells])

    def cell_viscosity(self, u: Floats, factor: float) -> Floats:
        return self.rheology.eased(self._cell_rate(u)[0], factor)[0]

    def force(self, u: Floats, factor: float, with_outlets: bool = True) -> Floats:
        cell_rate, unit_force = self._cell_rate(u)
        cell_viscosity = self.rheology.eased(cell_rate, factor)[0][:, None, None]
        modes, gradient, rate = self._gradient(u)
        stress = (self.rheology.eased(rate, factor)[0] * self.weights * gradient) @ transposed(self.basis)
        force = cell_viscosity * unit_force + self._tested(stress - cell_viscosity[..., None] * modes)
        if with_outlets and len(cells := self.outlet_cells):
            force[cells] -= times(self.outlet_test, stress[cells].reshape(len(cells), -1)).reshape(-1, *u.shape[1:])
        return force

    def tangent(self, u: Floats, factor: float) -> Floats:
        """The derivative of `force`: (cells, d n, d n)."""
        element, (cells, d, _) = self.element, u.shape
        cell_rate, unit_force = self._cell_rate(u)
        cell_viscosity, cell_slope = self.rheology.eased(cell_rate, factor)
        modes, gradient, rate = self._gradient(u)
        viscosity, slope = self.rheology.eased(rate, factor)

        # The derivative of π_T(ν Gu) in Gu is ν + (ν slope / γ²) Gu ⊗ 2 G_s u, between two basis functions.
        direction = gradient * _inverse(rate)
        along = self._with_basis(viscosity * slope * self.weights * direction)
        moduli = along @ transposed(self._with_basis(direction + direction.swapaxes(1, 2)))
        products = ((viscosity * self.weights * self.basis) @ transposed(self.basis))[:, 0]
        diagonal = np.einsum("ciaib->ciab", moduli.reshape(cells, d * d, element.cell_modes, d * d, -1))
        diagonal += products[:, None]

        full = for_each_component(element.gradient, d)
        test = element.measures[:, None, None] * _as_rows(full + full.swapaxes(1, 2))
        stress = moduli @ _as_rows(full)
        scale = cell_viscosity[:, None, None]
        tangent = scale * self.batch.viscous.stiffness + transposed(test) @ (stress - scale * _as_rows(full))
        tangent[self.outlet_cells] -= self.outlet_test @ stress[self.outlet_cells]

        # Through ν_T, which multiplies the stabilisation alone.
        stabilising = (unit_force - self._tested(modes)).reshape(cells, -1, 1)
        steepness = cell_viscosity * cell_slope * _inverse(cell_rate) ** 2 / element.measures
        return tangent + stabilising * (steepness[:, None, None] * unit_force.reshape(cells, 1, -1))

    def _cell_rate(self, u: Floats) -> tuple[Floats, Floats]:
        """γ_T, and the force at unit viscosity."""
        u = self._without_mean(u)
        unit_force = self.batch.viscous_force(u, np.ones(len(u)))
        return np.sqrt(np.abs(np.sum(u * unit_force, axis=(1, 2))) / self.element.measures), unit_force

    def _gradient(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Gu by modes and at the points, and γ there as (cells, 1, 1, q)."""
        modes = (self._without_mean(u)[:, None] @ transposed(self.element.gradient)).swapaxes(1, 2)
        gradient = modes @ self.basis
        twice_strain = gradient + gradient.swapaxes(1, 2)
        return modes, gradient, np.sqrt(np.einsum("cijq,cijq->cq", twice_strain, twice_strain) / 2)[:, None, None]

    def _without_mean(self, u: Floats) -> Floats:
        """So that a plug's small rate is not lost in the rounding of its speed."""
        element, relative = self.element, u.copy()
        relative[..., [0, *range(element.cell_modes, element.size, element.face_modes)]] -= u[..., :1]
        return relative

    def _tested(self, tensor: Floats) -> Floats:
        """∫ (S + Sᵀ) : Gv, from the modes of S."""
        element, (cells, d, _, _) = self.element, tensor.shape
        symmetric = element.measures[:, None, None] * (tensor + tensor.swapaxes(1, 2)).reshape(cells, d, -1)
        return symmetric @ element.gradient.reshape(len(element.gradient), -1, element.size)

    def _with_basis(self, tensor: Floats) -> Floats:
        """(cells, d d modes, q)"""
        return (tensor[:, :, :, None] * self.basis[:, None]).reshape(len(tensor), -1, tensor.shape[-1])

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


def _as_rows(operator: Floats) -> Floats:
    return operator.reshape(len(operator), -1, operator.shape[-1])


def _inverse(rate: Floats) -> Floats:
    return 1 / np.where(rate > 1e-150, rate, np.inf)
