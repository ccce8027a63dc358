"""Multiplicative Schwarz, across ranks as well as within them, as a PETSc smoother.

An additive or restricted method leaves errors in the divergence where patches meet, and the augmentation
magnifies those.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.solver.linear.blocks.matrix import BlockMatrix
from hho_mpi.solver.linear.multilevel.smoothing.factors import Factors
from hho_mpi.solver.linear.multilevel.smoothing.stages import Schedule


class Schwarz:
    """The context of a Python `PC`, and of the `KSP` round it, whose sweeps need no residual between them."""

    def __init__(self, matrix: BlockMatrix, schedule: Schedule, precision: type, patches: str) -> None:
        self.matrix, self.schedule = matrix, schedule
        self.factors = Factors(matrix, schedule.patches, precision)
        self._b, self._x = np.zeros((2, len(matrix.pattern.ids), matrix.block))
        self._description = (
            f"multiplicative Schwarz on {patches}, in {len(schedule.stages)} stages across the ranks, "
            f"with factors in {np.dtype(precision).name}\n"
        )

    def refresh(self) -> None:
        self.factors.refresh()

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._sweep(b, x, ksp.max_it)
        ksp.setIterationNumber(ksp.max_it)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        self._sweep(b, x, 1)

    def view(self, solver: PETSc.KSP | PETSc.PC, viewer: PETSc.Viewer) -> None:
        if isinstance(solver, PETSc.PC):
            viewer.printfASCII(self._description)

    def _sweep(self, b: PETSc.Vec, x: PETSc.Vec, times: int) -> None:
        owned, block = self.matrix.n_owned, self.matrix.block
        self._b[:owned], self._x[:owned] = b.array_r.reshape(-1, block), x.array_r.reshape(-1, block)
        self.matrix.pattern.held_rows.fetch(self._b)
        self.schedule.halo.fetch(self._x)
        for stage in self.schedule.stages * times:
            self.factors.relax(stage.first, stage.last, self._b, self._x)
            stage.written.overwrite_owners(self._x)
            stage.changed.fetch(self._x)
        x.array[:] = self._x[:owned].ravel()
        PETSc.Log.logFlops(times * self.factors.sweep_flops)
