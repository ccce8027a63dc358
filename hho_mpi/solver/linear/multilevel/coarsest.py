"""The last level, which one rank factorises."""

from __future__ import annotations

from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.runtime.options import default_options
from hho_mpi.solver.linear.multilevel.coarsening.gathering import Gathering
from hho_mpi.solver.petsc import Owner, as_aij, factorise, parallel_lu


class Coarsest:
    """The context of a Python `PC`. Its own solver is rank 0's alone."""

    def __init__(self, gathering: Gathering, prefix: str, owner: Owner) -> None:
        self.gathering, level = gathering, gathering.coarse
        self._blocks = owner.own(level.matrix.petsc.getDiagonalBlock())
        self.matrix, self._prefix = owner.own(as_aij(self._blocks)), prefix
        self._side, self._solution = map(owner.own, self.matrix.createVecs())
        # In 2D the fronts are small, and PETSc's own LU solves several times as fast as one that calls BLAS for each.
        package = (level.dimension == 3 and parallel_lu(MPI.COMM_SELF)) or "petsc"
        self._defaults = {
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": package,
            "mat_mumps_icntl_14": 100,
        }
        self.ksp = owner.own(PETSc.KSP().create(MPI.COMM_SELF))
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.matrix)
        with default_options(prefix, self._defaults):
            self.ksp.setFromOptions()

    def refresh(self) -> None:
        if self._side.size:
            as_aij(self._blocks, self.matrix)
            with default_options(self._prefix, self._defaults):
                factorise(self.ksp.getPC())

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.gathering.restrict(b.array_r, self._side.array)
        if self._side.size:
            self.ksp.solve(self._side, self._solution)
        self.gathering.prolong(self._solution.array_r, x.array)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self.gathering.coarse.size} unknowns, gathered on rank 0:\n")
        alone = viewer.getSubViewer()
        if self._side.size:
            self.ksp.view(alone)
        viewer.restoreSubViewer(alone)
