"""The convective form. `convection_jacobian` has its derivative as a matrix.

    t(w, u, v) = ½ ∫ v_T·(∇u_T) w_T − u_T·(∇v_T) w_T
               + ½ Σ ∫_F (u_F·v_T − v_F·u_T) (w·n) + s (u_F − u_T)·(v_F − v_T)
               + ½ Σ ∫_F (w_F·n) u_F·v_F   on the boundary alone

with s = η |w_F·n| + ζ |w_F − w_T|. On faces, w·n is w_T·n for `hho`, which has η = 0, and w_F·n for `hdg`.

The damping ζ is 0 or 1. Without it a face's equation turns back where u_F·n lags far behind the trace upwind of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import times_each, transposed
from hho_mpi.scheme.element import Element

CELL, FACE = 0, 1
"""The two velocities that meet on a face: the trace of the cell's, and the face's own."""
TINY = 1e-300


@dataclass(frozen=True)
class Convection:
    element: Element
    on_boundary: Bools
    """(cells, faces)"""
    carrier: int
    """The side whose velocity carries momentum through the faces."""
    eta: float
    damping: float = 0.0

    def residual(self, u: Floats) -> Floats:
        """t(u, u, ·), for u as (cells, d, n)."""
        sides = self._on_faces(u)
        normal = self._normal_parts(sides)
        return self._form(u, u, normal, self._speed(sides, normal), sides)

    def derivative(self, u: Floats, step: Floats) -> Floats:
        """The derivative of t(u, u, ·) along `step`."""
        sides, step_sides = self._on_faces(u), self._on_faces(step)
        normal, step_normal = self._normal_parts(sides), self._normal_parts(step_sides)
        step_speed = self.eta * np.sign(normal[FACE]) * step_normal[FACE]
        if self.damping:
            jump, step_jump = sides[FACE] - sides[CELL], step_sides[FACE] - step_sides[CELL]
            step_speed += self.damping * np.sum(jump * step_jump, axis=0) / (np.linalg.norm(jump, axis=0) + TINY)
        carried = self._form(u, step, normal, self._speed(sides, normal), step_sides)
        return carried + self._form(step, u, step_normal, step_speed, sides)

    def _speed(self, sides: Floats, normal: Floats) -> Floats:
        speed = self.eta * np.abs(normal[FACE])
        return speed + self.damping * np.linalg.norm(sides[FACE] - sides[CELL], axis=0) if self.damping else speed

    def _form(self, w: Floats, u: Floats, normal: Floats, speed: Floats, sides: Floats) -> Floats:
        element, (cells, d, _) = self.element, u.shape
        n = element.cell_modes
        fluxes = self._fluxes(normal, speed, sides) * (element.face_weights / 2)
        by_face = fluxes.reshape(2 * d, cells, element.n_faces, -1).transpose(1, 2, 0, 3)
        tested = (by_face @ transposed(element.face_values)).swapaxes(1, 2).reshape(cells, 2, d, -1)
        in_cell = self._in_cell(w[..., :n], u[..., :n]) + times_each(tested[:, CELL], element.all_traces)
        return np.concatenate([in_cell, tested[:, FACE]], axis=-1)

    def _in_cell(self, w: Floats, u: Floats) -> Floats:
        """½ Σ_j ∫ w_j (v·∂_j u − u·∂_j v)"""
        cells, d, n = u.shape
        derivatives = self.element.derivatives.reshape(-1, d * n, n)
        factors = np.empty((cells, d, 2, d, n))
        factors[:, :, 0] = times_each(u, transposed(derivatives)).reshape(cells, d, d, n).swapaxes(1, 2)
        factors[:, :, 1] = u[:, None]
        tested = self.element.products.tested(w, factors.reshape(cells, d, 2 * d, n))
        by_parts = times_each(tested[:, :, d:].swapaxes(1, 2).reshape(cells, d, d * n), derivatives)
        return (tested[:, :, :d].sum(axis=1) - by_parts) / 2

    def _fluxes(self, normal: Floats, speed: Floats, u: Floats) -> Floats:
        """Twice what multiplies v_T and v_F at the faces' quadrature points."""
        carried, upwind = normal[self.carrier], speed * (u[FACE] - u[CELL])
        leaving = self.on_boundary[..., None] * normal[FACE]
        return np.stack([carried * u[FACE] - upwind, upwind - carried * u[CELL] + leaving * u[FACE]])

    def _on_faces(self, u: Floats) -> Floats:
        """Values at the faces' quadrature points: (side, d, cells, faces, q)."""
        element, (cells, d, _) = self.element, u.shape
        n = element.cell_modes
        traces = times_each(u[..., :n], transposed(element.all_traces))
        sides = np.concatenate([traces, u[..., n:]], axis=1).reshape(cells, 2 * d, element.n_faces, -1)
        values = np.ascontiguousarray((sides.swapaxes(1, 2) @ element.face_values).transpose(2, 0, 1, 3))
        return values.reshape(2, d, cells, element.n_faces, -1)

    def _normal_parts(self, sides: Floats) -> Floats:
        return np.sum(sides * np.moveaxis(self.element.normals, -1, 0), axis=1)
