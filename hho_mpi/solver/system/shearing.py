"""A rheology's part in one Jacobian, with what it remembers of the Newton step before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.state import State
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.rheology import Direction, Shear
from hho_mpi.solver.system.equations import Equations


class Shearing:
    """Empty for a Newtonian fluid."""

    def __init__(self, equations: Equations, state: State, before: Shearing | None) -> None:
        self.forms, self.state, self.factor = equations.shear_forms, state, equations.viscosity_factor
        self.viscosity = equations.viscosity
        """Each cell's mean."""
        self._directions: dict[Batch, Direction] = {}
        for batch in self.forms:
            shear = self._shear(batch)
            self.viscosity[batch.cells] = shear.mean_viscosity
            if before is None:
                continue
            if before.forms:
                last = before._shear(batch)
            else:  # the Stokes start
                last = replace(shear, viscosity=before.viscosity[batch.cells, None, None, None], slope=np.zeros(1))
            self._directions[batch] = shear.direction_foreseen(last, before._directions.get(batch) or last.direction())

    def stiffness(self, batch: Batch) -> Floats | None:
        return self._shear(batch).tangent(self._directions.get(batch)) if self.forms else None

    def _shear(self, batch: Batch) -> Shear:
        return self.forms[batch].at(batch.local(self.state.cell_velocity, self.state.face_velocity), self.factor)
