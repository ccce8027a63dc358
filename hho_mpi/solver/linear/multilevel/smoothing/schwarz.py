"""Multiplicative Schwarz, across ranks as well as within them, as a PETSc smoother.

An additive or restricted method leaves errors in the divergence where patches meet, and the augmentation
magnifies those.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.kernels import compiled, in_precision
from hho_mpi.numerics.arrays import Floats, offsets_of
from hho_mpi.solver.linear.blocks.matrix import BlockMatrix
from hho_mpi.solver.linear.multilevel.smoothing.stages import Schedule

MOST_LOST_BITS = 21
"""Of the 24 in single precision. One sliver's patch can lose them all, and then its rank takes double precision."""


class Schwarz:
    """The context of a Python `PC`, and of the `KSP` round it, whose sweeps need no residual between them."""

    def __init__(self, matrix: BlockMatrix, schedule: Schedule, precision: type, restraint: float, kind: str) -> None:
        self.matrix, self.schedule, self._restraint = matrix, schedule, restraint
        block, pattern = matrix.block, matrix.pattern
        patches = schedule.patches.offsets, schedule.patches.values.copy()
        first, last = np.empty((2, len(patches[1])), dtype=np.int64)
        compiled.order_patches(pattern.columns.for_kernels, len(pattern.ids), patches, first, last)
        self._envelopes = patches, first, offsets_of(last - first)
        self._factors: Floats = np.empty((last - first).sum() * block**2, dtype=precision)
        """Single precision is mostly enough to keep and apply them, as they only meet a residual."""
        self._sweep_flops = 2 * (len(self._factors) + block**2 * int(pattern.columns.counts[patches[1]].sum()))
        self._factor_flops = 2 * block**3 * int(((last - first) ** 2).sum()) // 3
        self._b, self._x = np.zeros((2, len(matrix.pattern.ids), matrix.block), matrix.precision)
        self._description = f"multiplicative Schwarz on {kind}, in {len(schedule.stages)} stages across the ranks"

    def refresh(self) -> None:
        shifts = np.zeros(self._x.shape)
        if self._restraint:
            in_precision("skew_norms", self.matrix.precision)(self.matrix.for_kernels, shifts)
            shifts *= self._restraint
        factorise = in_precision("factorise_patches", self.matrix.precision, self._factors.dtype)
        lost_bits = factorise(self.matrix.for_kernels, shifts, self._envelopes, self._factors)
        PETSc.Log.logFlops(self._factor_flops)
        if lost_bits > MOST_LOST_BITS and self._factors.dtype != self.matrix.precision:
            self._factors = np.empty(len(self._factors))
            self.refresh()

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._sweep(b, x, ksp.max_it)
        ksp.setIterationNumber(ksp.max_it)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        self._sweep(b, x, 1)

    def view(self, solver: PETSc.KSP | PETSc.PC, viewer: PETSc.Viewer) -> None:
        if isinstance(solver, PETSc.PC):
            viewer.printfASCII(f"{self._description}, with factors in {self._factors.dtype}\n")

    def _sweep(self, b: PETSc.Vec, x: PETSc.Vec, times: int) -> None:
        owned, block = self.matrix.pattern.skeleton.n_owned, self.matrix.block
        self._b[:owned], self._x[:owned] = b.array_r.reshape(-1, block), x.array_r.reshape(-1, block)
        self.schedule.halo.fetch(self._b)
        self.schedule.halo.fetch(self._x)
        relax = in_precision("relax", self.matrix.precision, self._factors.dtype)
        for stage in self.schedule.stages * times:
            relax(self.matrix.for_kernels, self._envelopes, self._factors, stage.first, stage.last, self._b, self._x)
            stage.written.send(MPI.REPLACE, self._x)
            stage.changed.fetch(self._x)
        x.array[:] = self._x[:owned].ravel()
        PETSc.Log.logFlops(times * self._sweep_flops)
