"""The convective form, and its exact derivative.

    t(w, u, v) = ½ ∫ v_T·(∇u_T) w_T − u_T·(∇v_T) w_T
               + ½ Σ ∫_F (u_F·v_T − v_F·u_T) (w·n) + η |w_F·n| (u_F − u_T)·(v_F − v_T)
               + ½ Σ ∫_F (w_F·n) u_F·v_F   on the boundary alone

On faces, w·n is w_T·n for `hho`, which has η = 0, and w_F·n for `hdg`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Bools, Floats
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.condensation import LocalJacobian
from hho_mpi.scheme.element import Element

CELL, FACE = 0, 1
"""The two velocities that meet on a face: the trace of the cell's, and the face's own."""


@dataclass(frozen=True)
class Convection:
    element: Element
    on_boundary: Bools
    """(cells, faces)"""
    carrier: int
    """The side whose velocity carries momentum through the faces."""
    eta: float

    def residual(self, u: Floats) -> Floats:
        """t(u, u, ·), for u as (cells, d, n)."""
        sides = self._on_faces(u)
        normal = self._normal_parts(sides)
        return self._form(u, u, normal, np.abs(normal[FACE]), sides)

    def derivative(self, u: Floats, step: Floats) -> Floats:
        """The derivative of t(u, u, ·) along `step`."""
        sides, step_sides = self._on_faces(u), self._on_faces(step)
        normal, step_normal = self._normal_parts(sides), self._normal_parts(step_sides)
        carried = self._form(u, step, normal, np.abs(normal[FACE]), step_sides)
        return carried + self._form(step, u, step_normal, np.sign(normal[FACE]) * step_normal[FACE], sides)

    def add_jacobian(self, u: Floats, jacobian: LocalJacobian) -> None:
        self._add_cell_jacobian(u, jacobian)
        self._add_face_jacobian(u, jacobian)

    def _form(self, w: Floats, u: Floats, normal: Floats, speed: Floats, sides: Floats) -> Floats:
        element, (cells, d, _) = self.element, u.shape
        n = element.cell_modes
        fluxes = self._fluxes(normal, speed, sides) * (element.face_weights / 2)
        tested = fluxes.reshape(2 * d, cells, element.n_faces, -1).transpose(1, 2, 0, 3) @ transposed(
            element.face_values
        )
        tested = tested.swapaxes(1, 2).reshape(cells, 2, d, -1)
        traces = element.traces.reshape(len(element.traces), -1, n)
        in_cell = u[..., :n] @ transposed(self._advection(self._products(w[..., :n]))) + tested[:, CELL] @ traces
        return np.concatenate([in_cell, tested[:, FACE]], axis=-1)

    def _fluxes(self, normal: Floats, speed: Floats, u: Floats) -> Floats:
        """Twice what multiplies v_T and v_F at the faces' quadrature points."""
        carried, upwind = normal[self.carrier], self.eta * speed * (u[FACE] - u[CELL])
        leaving = self.on_boundary[..., None] * normal[FACE]
        return np.stack([carried * u[FACE] - upwind, upwind - carried * u[CELL] + leaving * u[FACE]])

    def _add_cell_jacobian(self, u: Floats, jacobian: LocalJacobian) -> None:
        derivatives, (cells, d, _), n = self.element.derivatives, u.shape, self.element.cell_modes
        u_cell = u[..., :n]
        times_u = self._products(u_cell)
        advection = self._advection(times_u)
        for i in range(d):
            jacobian.cell_cell[:, i, :, i] += advection

        # t(δw, u, v) = ½ ∫ (v_i ∂_j u_i − u_i ∂_j v_i) δw_j
        gradient = u_cell @ transposed(derivatives.reshape(-1, d * n, n))
        times_gradient = self._products(gradient.reshape(cells, d * d, n)).reshape(cells, d, d, n, n)
        by_parts = transposed(derivatives).reshape(-1, 1, d * n, n) @ times_u
        jacobian.cell_cell += (times_gradient - by_parts.reshape(cells, d, d, n, n)).swapaxes(2, 3) / 2

    def _add_face_jacobian(self, u: Floats, jacobian: LocalJacobian) -> None:
        element, (cells, d, _) = self.element, u.shape
        f, m, n = element.n_faces, element.face_modes, element.cell_modes
        psi = element.face_values
        pairs = ((psi * element.face_weights[:, :, None] / 2)[:, :, :, None] * psi[:, :, None]).reshape(
            len(psi), f, m * m, -1
        )
        slopes = self._flux_derivatives(self._on_faces(u)).reshape(4 * d * d, cells, f, -1)
        # Axes: cell, face; test side, trial side; test component i, trial component j; test mode a, trial mode b.
        blocks = (slopes.transpose(1, 2, 0, 3) @ transposed(pairs)).reshape(cells, f, 2, 2, d, d, m, m)

        def onto_cell(test: int, trial: int, order: str) -> Floats:
            """A block with its axes in this order, the last carried from the face's modes to the cell's."""
            block = np.einsum(f"cfijab->cf{order}", blocks[:, :, test, trial])
            return block.reshape(cells, f, -1, m) @ element.traces

        jacobian.same_face += blocks[:, :, FACE, FACE].swapaxes(3, 4)
        jacobian.face_cell += onto_cell(FACE, CELL, "iajb").reshape(cells, f, d, m, d, n)
        jacobian.cell_face_transposed += onto_cell(CELL, FACE, "jbia").reshape(cells, f, d, m, d, n)
        both = transposed(element.traces.reshape(-1, f * m, n)) @ onto_cell(CELL, CELL, "aijb").reshape(
            cells, f * m, -1
        )
        jacobian.cell_cell += both.reshape(cells, n, d, d, n).swapaxes(1, 2)

    def _flux_derivatives(self, u: Floats) -> Floats:
        """Of `_fluxes`: (test side, trial side, i, j, cells, faces, q)."""
        d = u.shape[1]
        normal, n_j = self._normal_parts(u), np.moveaxis(self.element.normals, -1, 0)
        carried, upwind = normal[self.carrier], self.eta * np.abs(normal[FACE])
        on_boundary = self.on_boundary[..., None]

        # Through w·n: a vector in i, times n_j.
        by_normal = np.zeros((2, 2, *u.shape[1:]))
        by_normal[CELL, self.carrier] += u[FACE]
        by_normal[FACE, self.carrier] -= u[CELL]
        turning = self.eta * np.sign(normal[FACE]) * (u[FACE] - u[CELL])
        by_normal[CELL, FACE] -= turning
        by_normal[FACE, FACE] += turning + on_boundary * u[FACE]
        slopes = by_normal[:, :, :, None] * n_j

        # Through what is carried: a multiple of the identity.
        by_carried = np.array([[upwind, carried - upwind], [-carried - upwind, upwind + on_boundary * normal[FACE]]])
        for i in range(d):
            slopes[:, :, i, i] += by_carried
        return slopes

    def _products(self, factors: Floats) -> Floats:
        """∫ g φ_a φ_b for each g in (cells, any, cell modes)."""
        n = self.element.cell_modes
        return (factors @ self.element.triple_products.reshape(-1, n, n * n)).reshape(len(factors), -1, n, n)

    def _advection(self, times_w: Floats) -> Floats:
        """½ ∫ φ_a w·∇φ_b − φ_b w·∇φ_a"""
        cells, d, n, _ = times_w.shape
        plain = transposed(times_w.reshape(cells, d * n, n)) @ self.element.derivatives.reshape(-1, d * n, n)
        return (plain - transposed(plain)) / 2

    def _on_faces(self, u: Floats) -> Floats:
        """Values at the faces' quadrature points: (side, d, cells, faces, q)."""
        element, (cells, d, _) = self.element, u.shape
        n = element.cell_modes
        traces = u[..., :n] @ transposed(element.traces.reshape(len(element.traces), -1, n))
        sides = np.concatenate([traces, u[..., n:]], axis=1).reshape(cells, 2 * d, element.n_faces, -1)
        values = np.ascontiguousarray((sides.swapaxes(1, 2) @ element.face_values).transpose(2, 0, 1, 3))
        return values.reshape(2, d, cells, element.n_faces, -1)

    def _normal_parts(self, sides: Floats) -> Floats:
        return np.sum(sides * np.moveaxis(self.element.normals, -1, 0), axis=1)
