"""The drag of a porous region, after Di Pietro and Droniou's scheme for Brinkman's equations (2023).

    ∫ α Ru·Rv + Σ_F |T| / (faces |F|) ∫_F (n·αn) [u]·n [v]·n,    α = ν/K + F |Ru|,    [v] = v_F − v_T

R is `Element.lift`. With it the order holds in Darcy's limit, where viscosity no longer ties the faces to the cell.
A layer at a wall is √K thick. Where the cell cannot resolve that, its friction ν/√K ∫_F [u]·[v] is added.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import times, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.element import Element
from hho_mpi.scheme.fields import VELOCITY, Local, resized
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.terms.stokes import stiffness_block
from hho_mpi.scheme.terms.term import Operator, Parameters, Term
from hho_mpi.scheme.terms.turning import Frame, relative_velocity


@dataclass(frozen=True)
class Darcy(Term):
    viscosity: Floats
    """By cell, and zero outside the region."""
    least_permeability: float
    matrices: dict[Batch, Floats]
    """For unit viscosity, on the batches that reach into the region."""
    frame: Frame
    is_linear, sets_scale = True, False  # it may dwarf the forces of the open flow beside it

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if x.batch not in self.matrices:
            return x.tested()
        u = relative_velocity(x, self.frame)
        force = self._viscosity(x, parameters)[:, None] * times(self.matrices[x.batch], u.reshape(len(u), -1))
        return x.tested(VELOCITY, force.reshape(u.shape))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        matrices = self.matrices.get(x.batch)
        return [] if matrices is None else [stiffness_block(x, matrices, self._viscosity(x, parameters))]

    def resistance(self, x: Local, parameters: Parameters) -> Floats:
        return self._viscosity(x, parameters) / self.least_permeability

    def _viscosity(self, x: Local, parameters: Parameters) -> Floats:
        return parameters.viscosity_factor * self.viscosity[x.batch.cells]


def darcy_matrices(element: Element, permeability: Floats) -> Floats:
    """Square in (d, local modes), from K along each axis."""
    lift, jumps = element.lift, _jumps(element)
    rows = lift / np.sqrt(permeability).repeat(element.cell_modes)[:, None]
    matrices = element.measures[:, None, None] * transposed(rows) @ rows + _normal_jumps(element, 1 / permeability)
    areas, resolved = element.face_measures[..., None], _resolved(element)[..., None]
    friction = areas * (np.sqrt(1 / permeability + resolved**2) - resolved)
    for i in range(element.vector_size):
        own = slice(i * element.size, (i + 1) * element.size)
        matrices[:, own, own] += np.sum(friction[..., i, None, None] * transposed(jumps) @ jumps, axis=1)
    return matrices


@dataclass(frozen=True)
class Forchheimer(Term):
    is_inside: Bools
    coefficients: Floats
    """F along each axis."""
    typical_speed: float
    """It stands for |u| in the Stokes start."""
    samples: dict[Batch, Samples]
    """On the batches that reach into the region."""
    frame: Frame
    sets_scale, is_dear = False, True

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if x.batch not in self.samples:
            return x.tested()
        element, (u, _, values, speeds, speed) = x.batch.element, self._velocity(x, parameters)
        drag = self.samples[x.batch].project(self.coefficients * speeds * values)
        force = element.measures[:, None] * times(transposed(element.lift), drag.reshape(len(u), -1))
        force += speed * times(_normal_jumps(element, self.coefficients), u)
        return x.tested(VELOCITY, (self.is_inside[x.batch.cells, None] * force).reshape(x[VELOCITY].shape))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if x.batch not in self.samples:
            return []
        element, (u, modes, values, speeds, speed) = x.batch.element, self._velocity(x, parameters)
        (cells, q, d), lift, jumps = values.shape, element.lift, _normal_jumps(element, self.coefficients)
        # The derivatives of the two speeds.
        along, mean_along = (
            (not parameters.is_linear) * vectors / np.where(size > 0, size, 1)
            for vectors, size in ((values, speeds), (modes, speed))
        )
        slopes = speeds[..., None] * np.eye(d) + values[..., None] * along[..., None, :]
        means = self.samples[x.batch].project_products((self.coefficients[:, None] * slopes).reshape(cells, q, -1))
        means = means.reshape(cells, d, d, *means.shape[-2:]).swapaxes(2, 3).reshape(cells, modes.shape[1], -1)
        matrices = element.measures[:, None, None] * transposed(lift) @ means @ lift + speed[..., None] * jumps
        matrices += times(jumps, u)[:, :, None] * (mean_along[:, None] @ lift)
        return [stiffness_block(x, matrices, self.is_inside[x.batch.cells])]

    def resistance(self, x: Local, parameters: Parameters) -> Floats | float:
        if x.batch not in self.samples:
            return 0.0
        return 2 * self.coefficients.max() * self._velocity(x, parameters)[-1][:, 0] * self.is_inside[x.batch.cells]

    def _velocity(self, x: Local, parameters: Parameters) -> tuple[Floats, ...]:
        """The local modes and those of Ru, in rows; Ru and |Ru| at the points; and the root mean square of |Ru|."""
        element, u = x.batch.element, relative_velocity(x, self.frame).reshape(len(x.values), -1)
        modes = times(element.lift, u)
        values = transposed(modes.reshape(len(u), element.vector_size, -1) @ self.samples[x.batch].basis_values)
        speeds = [np.linalg.norm(each, axis=-1, keepdims=True) for each in (values, modes)]
        return u, modes, values, *(0 * each + self.typical_speed if parameters.is_linear else each for each in speeds)


@dataclass(frozen=True)
class LiftedLoad(Term):
    """−∫ f·(Rv − v_T), so that a force is tested as the drag that balances it is."""

    integrals: Floats
    """Of f, as a `Load` has them, and zero outside the porous regions."""
    is_linear, sets_scale = True, False

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if not (force := self.integrals[x.batch.cells]).any():
            return x.tested()
        lifted = times(transposed(x.batch.element.lift), force.reshape(len(force), -1))
        result = x.tested(VELOCITY, force)
        result[VELOCITY][:] -= lifted.reshape(x[VELOCITY].shape)
        return result

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        return []


def seeping(element: Element, u: Floats, reconstruction: Floats, drag: Floats) -> Floats:
    """The reconstruction, fading to u_T where it would wiggle to meet a wall. `drag` is α / ν, by cell."""
    unresolved = (drag / _resolved(element).max(axis=1) ** 2)[:, None, None] ** 2
    in_cell = resized(u[..., : element.cell_modes], reconstruction.shape[-1])
    return in_cell + (reconstruction - in_cell) / (1 + unresolved)


def _resolved(element: Element) -> Floats:
    """By face, the inverse of the thinnest layer that the viscous form holds by itself."""
    return (element.degree + 1) * (element.degree + 2) * element.face_measures / element.measures[:, None]


def _jumps(element: Element) -> Floats:
    """v_F − π_F v_T, of a scalar: (shapes, faces, face modes, local modes)."""
    own = np.eye(element.size - element.cell_modes).reshape(element.n_faces, element.face_modes, -1)
    return np.concatenate([-element.traces, np.broadcast_to(own, (len(element.traces), *own.shape))], axis=-1)


def _normal_jumps(element: Element, alpha: Floats) -> Floats:
    """The form's second term, for this α along each axis."""
    normals = element.normal_modes[..., 0]
    weights = np.sqrt(element.measures[:, None] / element.n_faces * (normals**2 @ alpha))
    rows = np.einsum("cf,cfi,cfan->cfain", weights, normals, _jumps(element))
    rows = rows.reshape(len(rows), -1, element.vector_size * element.size)
    return transposed(rows) @ rows
