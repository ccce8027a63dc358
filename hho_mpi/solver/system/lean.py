"""A batch's elimination in a seventh of the memory, for large problems."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import times
from hho_mpi.scheme.batch import Batch


@dataclass(frozen=True)
class LeanElimination:
    """As `Elimination`, but the blocks between a cell and its faces are applied by the forms, and not stored."""

    batch: Batch
    inverse: Floats
    carrier: Floats | None
    """The velocity that convection is linearised about."""
    viscosity: Floats

    def reduce(self, inner_side: Floats) -> tuple[Floats, Floats]:
        element, cells = self.batch.element, len(inner_side)
        d, n, held = element.dimension, element.cell_modes, times(self.inverse, inner_side)
        u, p = np.zeros((cells, d, element.size)), np.zeros((cells, n))
        u[..., :n], p[:, 1:] = held[:, : d * n].reshape(cells, d, n), held[:, d * n :]
        _, on_faces = self.batch.split(self._force(u) + self.batch.pressure_force(p))
        return held, -on_faces.reshape(cells, -1)

    def recover(self, held: Floats, on_faces: Floats) -> Floats:
        element, cells = self.batch.element, len(held)
        u = np.zeros((cells, element.dimension, element.size))
        _, faces = self.batch.split(u)
        faces[:] = on_faces.reshape(faces.shape)
        in_cell, _ = self.batch.split(self._force(u))
        return held - times(self.inverse, np.hstack([in_cell.reshape(cells, -1), self.batch.continuity(u)[:, 1:]]))

    def _force(self, u: Floats) -> Floats:
        force = self.batch.viscous_force(u, self.viscosity)
        return force if self.carrier is None else force + self.batch.convection.derivative(self.carrier, u)
