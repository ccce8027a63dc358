"""What convection gains in cylindrical coordinates, from the swirl w and the radial velocity u_r:

∫ (w / r) (u_r v_w − w v_r)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY, Local
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.terms.term import Operator, Parameters, Term, block


@dataclass(frozen=True)
class SwirlInertia(Term):
    samples: dict[Batch, Samples]

    def residual(self, x: Local, parameters: Parameters) -> Local:
        if parameters.is_linear:
            return x.tested()
        u_r, w, tests = self._at_points(x)
        return x.tested(VELOCITY, np.stack([0 * w, -w * w, u_r * w], axis=1) @ transposed(tests))

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear:
            return []
        u_r, w, tests = self._at_points(x)
        by_u_r, by_w = ((each[:, None] * tests) @ transposed(self.samples[x.batch].basis_values) for each in (u_r, w))
        entries = np.zeros((len(w), 3, tests.shape[1], 3, tests.shape[1]))
        entries[:, 1, :, 2], entries[:, 2, :, 1], entries[:, 2, :, 2] = -2 * by_w, by_w, by_u_r
        return [block(x, VELOCITY, VELOCITY, entries)]

    def remainder(self, x: Local, step: Local, parameters: Parameters) -> Floats:
        """The form is quadratic."""
        return self.residual(step, parameters).values

    def _at_points(self, x: Local) -> tuple[Floats, Floats, Floats]:
        """u_r, w, and the basis times the weights over r."""
        element, samples = x.batch.element, self.samples[x.batch]
        values, radii = x[VELOCITY][..., : element.cell_modes] @ samples.basis_values, samples.points[..., 1]
        weights = element.measures[:, None] * samples.mean_weights / np.where(radii == 0, 1, radii)
        return values[:, 1], values[:, 2], weights[:, None] * samples.basis_values
