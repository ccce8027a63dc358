"""Multiplicative Schwarz on patches of cells, across ranks as well as within them.

An additive or restricted method leaves errors in the divergence where patches meet, and the augmentation
magnifies those. So colour after colour, the patches P take the values that their surroundings S give them:

    x_P = A_PP⁻¹ (b_P − A_PS x_S)

That reads only the factors and A_PS. `PCASM` forms whole residuals, and keeps the patches' matrices too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.solver.linear.multilevel.designs import Patches
from hho_mpi.solver.linear.multilevel.level import Level
from hho_mpi.solver.linear.multilevel.patches import Colour, coloured_patches
from hho_mpi.solver.petsc import DefaultOptions, Owner, indices, sparse_matrix


class Schwarz(Owner):
    """Fills a smoother's Python `PC`, and its `KSP` if that is a Python one too."""

    def __init__(self, smoother: PETSc.KSP, level: Level, patches: Patches) -> None:
        super().__init__(level.skeleton.comm)
        self.smoother, prefix = smoother, f"{smoother.getOptionsPrefix()}sub_"
        # PETSc's own minimum degree, `qmd`, takes quadratic time.
        ordering = "amd" if PETSc.Sys.hasExternalPackage("suitesparse") else "nd"
        defaults = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": ordering}
        self.own(DefaultOptions(prefix, defaults))
        colours = coloured_patches(level, patches)
        self.stages = [self.own(_Stage(level, colour, prefix)) for colour in colours]
        smoother.getPC().setPythonContext(_Preconditioner(self.stages, patches))
        if smoother.getType() == "python":
            smoother.setPythonContext(_Sweeps(self.stages))
            smoother.setNormType(PETSc.KSP.NormType.DEFAULT)  # it computes none, but refuses to be told so

    def refresh(self) -> None:
        for stage in self.stages:
            stage.refresh()

    def destroy(self) -> None:
        # PETSc 3.18 would put off destroying a Python solver until Python itself is gone, and then crash.
        self.smoother.setType("preonly")
        self.smoother.getPC().setType("none")
        super().destroy()


class _Stage(Owner):
    """A rank's patches of one colour, as one block-diagonal system."""

    def __init__(self, level: Level, colour: Colour, prefix: str) -> None:
        super().__init__(level.skeleton.comm)
        self.matrix, self.prefix, alone = level.matrix, prefix, PETSc.COMM_SELF
        self.patches, self.surroundings = (
            self.own(PETSc.IS().createBlock(level.block, indices(nodes), comm=alone))
            for nodes in (colour.nodes, colour.surroundings)
        )
        self._side, self._values, self._around = (
            self.own(PETSc.Vec().createSeq(rows.size, comm=alone))
            for rows in (self.patches, self.patches, self.surroundings)
        )
        whole = self.matrix.createVecRight()
        self._to_patches = self.own(PETSc.Scatter().create(whole, self.patches, self._side, None))
        self._to_surroundings = self.own(PETSc.Scatter().create(whole, self.surroundings, self._around, None))
        whole.destroy()
        self._renewable = self.own(Owner(self.comm))

    def refresh(self) -> None:
        self._renewable.destroy()
        own, size = self._renewable.own, self.patches.size
        inner, coupling = self.matrix.createSubMatrices([self.patches] * 2, [self.patches, self.surroundings])
        self.coupling, self.ksp = own(coupling), own(PETSc.KSP().create(PETSc.COMM_SELF))
        self.coupling.scale(-1)
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(inner)
        self.ksp.setFromOptions()
        if size:
            self.ksp.setUp()
            if (self.ksp.getType(), self.ksp.getPC().getType()) == ("preonly", "lu"):  # the factors alone will do
                self.ksp.getPC().setReusePreconditioner(True)
                self.ksp.setOperators(own(_hollow(size)))
        inner.destroy()

    def relax(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._to_patches.scatter(b, self._side)
        self._to_surroundings.scatter(x, self._around)
        if self.patches.size:
            self.coupling.multAdd(self._around, self._side, self._side)
            self.ksp.solve(self._side, self._values)
        self._to_patches.scatter(self._values, x, mode=PETSc.ScatterMode.REVERSE)


@dataclass
class _Sweeps:
    stages: list[_Stage]

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        for stage in self.stages * ksp.max_it:
            stage.relax(b, x)
        ksp.setIterationNumber(ksp.max_it)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)


@dataclass
class _Preconditioner:
    stages: list[_Stage]
    patches: Patches

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        for stage in self.stages:
            stage.relax(b, x)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(
            f"multiplicative Schwarz in {len(self.stages)} colours, on patches of about {self.patches.cells} cells "
            f"with an overlap of {self.patches.overlap}. The first colour's solver on rank 0:\n"
        )
        alone = viewer.getSubViewer()
        if pc.comm.rank == 0 and self.stages:
            self.stages[0].ksp.view(alone)
        viewer.restoreSubViewer(alone)


def _hollow(size: int) -> PETSc.Mat:
    matrix = sparse_matrix(MPI.COMM_SELF, size, size, np.zeros(size), np.zeros(size))
    matrix.assemble()
    return matrix
