"""The Jacobian's terms of rank one, such as a resistance's, which couple all the faces of a boundary.

They would fill the matrix, so they are added to its products. The resistances U Vᵀ may be huge, and many, so Woodbury's
formula puts them into the preconditioner P too: (P + U Vᵀ)⁻¹ = (1 − Z (1 + Vᵀ Z)⁻¹ Vᵀ) P⁻¹, with Z = P⁻¹ U.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.linearisation import Linearisation


class Coupled:
    """The context of a matrix and of a preconditioner, which stand in for a KSP's own during one solve."""

    def __init__(self) -> None:
        self.responses: Floats | None = None
        """Z, by rows. To be dropped when P is renewed."""

    @contextmanager
    def within(self, ksp: PETSc.KSP, jacobian: Linearisation) -> Iterator[None]:
        """The KSP's vectors must start with the face velocities."""
        if (couplings := jacobian.open_tangent.couplings) is None:
            yield
            return
        block, comm = jacobian.unknowns.block, couplings.comm
        self._couplings, self._resisting = couplings, np.flatnonzero(jacobian.problem.openings.resistance)
        self._entries = jacobian.equations.open_nodes[:, None] * block + np.arange(block)
        with Owner(comm) as owner:
            self._pc = owner.own(ksp.getPC())
            self._matrix, _ = map(owner.own, self._pc.getOperators())
            matrix = owner.own(PETSc.Mat().createPython(self._matrix.getSizes(), self, comm=comm))
            matrix.setUp()
            pc = owner.own(PETSc.PC().createPython(self, comm=comm))
            pc.setOperators(matrix)
            if self.responses is None and len(self._resisting):
                self._respond(*map(owner.own, matrix.createVecs()))
            ksp.setPC(pc)
            try:
                yield
            finally:
                ksp.setPC(self._pc)
                del self._pc, self._matrix

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        self._matrix.mult(vector, result)
        result.array[self._entries] += self._couplings(self._on_faces(vector)).reshape(self._entries.shape)

    def apply(self, _: PETSc.PC, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        self._pc.apply(vector, result)
        if self.responses is not None:
            result.array[:] -= (self._inverse @ self._fluxes(result)) @ self.responses

    def _respond(self, load: PETSc.Vec, response: PETSc.Vec) -> None:
        count, couplings = len(self._resisting), self._couplings
        self.responses, capacitance = np.empty((count, load.getLocalSize())), np.eye(count)
        for column, label in enumerate(self._resisting):
            load.zeroEntries()
            own = couplings.labels == label
            load.array[self._entries[own]] = couplings.left[own, 0].reshape(self._entries[own].shape)
            self._pc.apply(load, response)
            self.responses[column] = response.array_r
            capacitance[:, column] += self._fluxes(response)
        self._inverse = np.linalg.inv(capacitance)

    def _fluxes(self, vector: PETSc.Vec) -> Floats:
        return self._couplings.products(self._on_faces(vector))[self._resisting, 0]

    def _on_faces(self, vector: PETSc.Vec) -> Floats:
        return vector.array_r[self._entries].reshape(self._couplings.left[:, 0].shape)
