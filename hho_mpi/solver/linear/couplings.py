"""The Jacobian's terms of rank one, such as a resistance's, which couple all the faces of a boundary.

They would fill the matrix, so the Krylov method alone sees them, at about one more iteration for each.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.arrays import Ints
from hho_mpi.problem.openings import Couplings
from hho_mpi.solver.system.linearisation import Linearisation


@contextmanager
def with_couplings(ksp: PETSc.KSP, jacobian: Linearisation) -> Iterator[None]:
    """Add them to the operator, whose vectors must start with the face velocities."""
    if (couplings := jacobian.open_tangent.couplings) is None:
        yield
        return
    matrix, for_preconditioner = ksp.getOperators()
    block = jacobian.unknowns.block
    entries = jacobian.equations.open_nodes[:, None] * block + np.arange(block)
    coupled = PETSc.Mat().createPython(matrix.getSizes(), _Coupled(matrix, couplings, entries), comm=matrix.comm)
    coupled.setUp()
    ksp.setOperators(coupled, for_preconditioner)
    try:
        yield
    finally:
        ksp.setOperators(matrix, for_preconditioner)
        for handle in (coupled, matrix, for_preconditioner):
            handle.destroy()


@dataclass(frozen=True)
class _Coupled:
    matrix: PETSc.Mat
    couplings: Couplings
    entries: Ints

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        self.matrix.mult(vector, result)
        u = vector.array_r[self.entries].reshape(self.couplings.left[:, 0].shape)
        result.array[self.entries] += self.couplings(u).reshape(self.entries.shape)
