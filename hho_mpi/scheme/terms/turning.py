"""Regions whose flow is steady in a frame that turns. The unknown is the velocity u in the fixed frame:

    (∇u)(u − Ω × r) + Ω × u + ∇p = ν Δu + f

So no centrifugal force appears, and u is continuous from one frame to the next.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import times, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY, Local
from hho_mpi.scheme.terms.stokes import stiffness_block
from hho_mpi.scheme.terms.term import Operator, Parameters, Term

Frame = dict[Batch, Floats]
"""The local modes of Ω × r, on the batches that reach into a turning region."""


def relative_velocity(x: Local, frame: Frame) -> Floats:
    return x[VELOCITY] - frame[x.batch] if x.batch in frame else x[VELOCITY]


def frame_velocity(batch: Batch, spins: Floats, centres: Floats) -> Floats:
    """From each cell's Ω ×, as a matrix, and a point of its axis."""
    element, k = batch.element, batch.element.degree
    in_cell, on_faces = element.shapes.rule_for_data(k, 2), element.shapes.surface(k, 2 * k + 2)
    position = np.zeros((len(batch.cells), element.dimension, element.size))
    cell_modes, face_modes = batch.split(position)
    linear = element.cell_basis.truncated(min(k, 1))(in_cell.points) * in_cell.mean_weights[:, None]
    cell_modes[..., : linear.shape[1]] = transposed(linear @ in_cell.points)
    values = element.shapes.faces.basis_values(on_faces, k)
    face_modes[:] = transposed((values * on_faces.mean_weights[:, :, None]) @ on_faces.points)
    means = [0, *range(element.cell_modes, element.size, element.face_modes)]
    position[..., means] += (batch.origins - centres)[..., None]
    return spins @ position


@dataclass(frozen=True)
class Coriolis(Term):
    """∫ (Ω × Ru)·Rv. The lift R lets the pressure balance the part that is a gradient, as in a rigid rotation."""

    spins: Floats
    """Ω ×, as a matrix for each cell."""
    is_dear = True

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if parameters.is_linear or not (spins := self.spins[x.batch.cells]).any():
            return x.tested()
        element, (cells, d, _) = x.batch.element, spins.shape
        turned = spins @ times(element.lift, x[VELOCITY].reshape(cells, -1)).reshape(cells, d, -1)
        force = element.measures[:, None] * times(transposed(element.lift), turned.reshape(cells, -1))
        return x.tested(VELOCITY, force.reshape(cells, d, -1))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear or not (spins := self.spins[x.batch.cells]).any():
            return []
        element, lift = x.batch.element, x.batch.element.lift
        turned = (spins @ lift.reshape(len(lift), element.dimension, -1)).reshape(len(spins), *lift.shape[1:])
        return [stiffness_block(x, transposed(lift) @ turned, element.measures)]

    def remainder(self, x: Local, step: Local, parameters: Parameters) -> Floats:
        return np.zeros_like(x.values)
