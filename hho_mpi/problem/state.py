"""A discrete velocity and pressure on one rank's cells and faces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.basis import modes


@dataclass(frozen=True)
class State:
    cell_velocity: Floats
    """(cells, d, cell modes)"""
    face_velocity: Floats
    """(faces, d, face modes)"""
    pressure: Floats
    """(cells, cell modes), less the problem's `rest_pressure`."""

    @classmethod
    def at_rest(cls, mesh: Mesh, degree: int) -> State:
        d = mesh.dimension
        n, m = modes(degree, d), modes(degree, d - 1)
        return cls(np.zeros((mesh.n_cells, d, n)), np.zeros((mesh.n_faces, d, m)), np.zeros((mesh.n_cells, n)))

    def moved(self, direction: State | None, distance: float) -> State:
        if direction is None:
            return self
        return State(*(here + distance * way for here, way in zip(vars(self).values(), vars(direction).values())))

    def at_degree(self, degree: int) -> State:
        """The L² projection, as a lower degree is a prefix of the basis."""
        d = self.cell_velocity.shape[1]
        n, m = modes(degree, d), modes(degree, d - 1)
        return State(_resized(self.cell_velocity, n), _resized(self.face_velocity, m), _resized(self.pressure, n))


@dataclass(frozen=True)
class Waypoint:
    state: State
    viscosity_factor: float
    """The multiple of the case's viscosity that the state belongs to."""
    is_solved: bool

    def at_degree(self, degree: int) -> Waypoint:
        """No solution at that degree, but a start for one."""
        return Waypoint(self.state.at_degree(degree), self.viscosity_factor, False)

    @property
    def is_target(self) -> bool:
        return self.is_solved and self.viscosity_factor == 1


def _resized(coefficients: Floats, count: int) -> Floats:
    result = np.zeros((*coefficients.shape[:-1], count))
    result[..., : coefficients.shape[-1]] = coefficients[..., :count]
    return result
