"""−∫_F ν(γ) (Guᵀ n)·v_t on outlets.

It lets a developed flow leave undisturbed, as the gradient form does, where it would else lose its shear.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import for_each_component, transposed
from hho_mpi.scheme.fields import VELOCITY, Local
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.terms.term import Operator
from hho_mpi.scheme.terms.varying_viscosity import Strain


class OutletShear:
    """On the cells of a batch that have an outlet face. Its methods take the rows of those cells alone."""

    def __init__(self, strain: Strain, samples: Samples, is_outlet: Bools) -> None:
        element, (d, operators) = strain.batch.element, strain.factor.shape
        self.cells, self._rows = np.flatnonzero(is_outlet.any(axis=1)), np.full(len(is_outlet), -1)
        self._rows[self.cells] = np.arange(count := len(self.cells))
        shapes = self.cells % len(element.measures)
        self._table, self._gradient = strain.table, strain.gradient[shapes]
        self._basis, self._weights = samples.basis_values[shapes], samples.mean_weights[shapes, None]

        normals = element.normal_modes[shapes, :, :, 0]
        normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        tangential = np.eye(d) - normals[..., :, None] * normals[..., None, :]
        plane = element.dimension  # about an axis, the swirl and the hoop strain take no part
        tangential = np.pad(tangential[..., :plane, :plane], [(0, 0), (0, 0), (0, d - plane), (0, operators - plane)])
        areas, entries = is_outlet[self.cells] * element.face_measures[shapes], d * operators * element.cell_modes
        on_faces = np.einsum("cf,cfij,cfl,cfab->cljbifa", areas, tangential, normals, element.traces[shapes])
        test = np.zeros((count, entries, d, element.size))
        test[..., element.cell_modes :] = on_faces.reshape(test[..., element.cell_modes :].shape)
        self._test = test.reshape(count, entries, d * element.size)
        """∫_F (Sᵀ n)·v_t, for each mode of each entry of a tensor S."""

    def gradient(self, u: Floats) -> Floats:
        """The entries of Gu at the points: (cells, d d, q)."""
        modes = (u[:, None] @ transposed(self._gradient)).swapaxes(1, 2)
        return modes.reshape(len(u), self._table.shape[1], modes.shape[-1]) @ self._basis

    def force(self, stress: Floats) -> Floats:
        """From ν Gu at the points."""
        modes = (self._weights * stress) @ transposed(self._basis)
        return (modes.reshape(len(modes), 1, -1) @ self._test).reshape(len(modes), -1, self._gradient.shape[-1])

    def rate_derivative(self, of_strain: Floats, of_jumps: Floats, by_sigma: Floats) -> Floats:
        """dγ at each point, (cells, q, unknowns), from the strain's direction and dσ."""
        cells, d, _ = by_sigma.shape
        by_mode = self._by_mode(self._table.T @ of_strain).reshape(cells, d, -1, of_strain.shape[-1])
        in_cell = transposed(by_mode) @ self._gradient.reshape(cells, 1, by_mode.shape[2], -1)
        return (in_cell.swapaxes(1, 2) + of_jumps[:, 0, :, None, None] * by_sigma[:, None]).reshape(
            cells, -1, by_sigma[0].size
        )

    def tangent(self, x: Local, viscosity: Floats, along: Floats, by_rate: Floats) -> Operator:
        """For d(ν Gu) = ν dGu + along dγ."""
        products = (viscosity * self._weights * self._basis) @ transposed(self._basis)
        stress = for_each_component(products[:, None] @ self._gradient, x.batch.element.vector_size).reshape(
            self._test.shape
        )
        stress += self._by_mode(self._weights * along) @ by_rate
        return compiled.outer_products(self._rows, self._test, -stress, x.span(VELOCITY))

    def _by_mode(self, entries: Floats) -> Floats:
        """Each times each basis function: (cells, d d modes, q)."""
        return (entries[:, :, None] * self._basis[:, None]).reshape(len(entries), -1, entries.shape[-1])
