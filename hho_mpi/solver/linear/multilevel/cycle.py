"""The hierarchy as a `PCMG`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.options import default_options
from hho_mpi.solver.linear.multilevel.coarsest import Coarsest
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.hierarchy import Hierarchy, Tier
from hho_mpi.solver.linear.multilevel.smoothing.schwarz import Schwarz
from hho_mpi.solver.petsc import Owner, as_aij, factorise, shell_matrix


def for_options(design: Design, prefix: str) -> Design:
    """PETSc's own smoothers and cycles take products with the levels' matrices, so those must be in its precision."""
    names = [name for name in PETSc.Options().getAll() if name.startswith(prefix) and name.endswith("_type")]
    return (
        replace(design, precision=np.float64) if any("mg_" in name or "pc_type" in name for name in names) else design
    )


class Cycle(Owner):
    def __init__(self, hierarchy: Hierarchy, needs_copies: bool) -> None:
        """Not all of PETSc's own preconditioners take matrices of blocks, so with those they are copied."""
        super().__init__(hierarchy.comm)
        self.hierarchy, self._needs_copies = hierarchy, needs_copies
        self.operators = [level.matrix.petsc for level in hierarchy.levels]
        if needs_copies:
            self.operators = [self.own(as_aij(matrix)) for matrix in self.operators]
        self._solvers: list[tuple[PETSc.KSP, Schwarz | Coarsest | None]] = []

    def assemble(self, cells: Iterable[tuple[Ints, Floats]], all_levels: bool) -> None:
        self.hierarchy.assemble(cells, all_levels)
        if self._needs_copies:
            for level, operator in zip(self.hierarchy.levels, self.operators if all_levels else self.operators[:1]):
                as_aij(level.matrix.petsc, operator)

    def install(self, ksp: PETSc.KSP) -> None:
        """As the preconditioner of `ksp`, unless the user's options choose another."""
        pc, tiers = self.own(ksp.getPC()), self.hierarchy.tiers
        if pc.getType() != "mg":
            self._solvers = [(ksp, None)]
            return
        pc.setMGLevels(len(tiers) + 1)
        pc.setMGType(PETSc.PC.MGType.KASKADE)  # smoothing on the way down as well gains less than it costs
        for number, tier, operator in zip(range(len(tiers), 0, -1), tiers, self.operators):
            fine, coarse = tier.level.local_size, tier.steps[-1].coarse.local_size
            pc.setMGInterpolation(number, self.own(shell_matrix(self.comm, fine, coarse, tier.prolong)))
            pc.setMGRestriction(number, self.own(shell_matrix(self.comm, coarse, fine, tier.restrict)))
            # Nothing uses it, but PETSc would make one, by taking the smaller level for the coarser.
            pc.setMGRScale(number, self.own(PETSc.Vec().createMPI((coarse, None), comm=self.comm)))
            smoother = self.own(pc.getMGSmoother(number))
            smoother.setOperators(operator)
            self._solvers.append((smoother, self._smooth(smoother, tier, f"{ksp.getOptionsPrefix()}mg_levels_")))
        last = self.own(pc.getMGCoarseSolve())
        last.setOperators(self.operators[-1])
        self._solvers.append((last, self._solve_directly(last)))
        pc.setFromOptions()

    def refresh(self) -> None:
        for ksp, ours in self._solvers:
            if ours:
                ours.refresh()
            else:
                factorise(ksp.getPC())

    def destroy(self) -> None:
        # PETSc 3.18 would put off destroying a Python solver until Python itself is gone, and then crash.
        while self._solvers:
            ksp, ours = self._solvers.pop()
            if ours:
                ksp.setType("preonly")
                ksp.getPC().setType("none")
        super().destroy()
        vars(self).pop("hierarchy", None)  # which knows its owner, so its factors would wait for the garbage collector

    def _smooth(self, ksp: PETSc.KSP, tier: Tier, shared_prefix: str) -> Schwarz | None:
        for_all_levels = PETSc.Options(shared_prefix)
        is_ours = not (for_all_levels.hasName("pc_type") or PETSc.Options(ksp.getOptionsPrefix()).hasName("pc_type"))
        defaults = {"ksp_type": "python" if is_ours else "richardson", "pc_type": "python", "ksp_max_it": tier.sweeps}
        defaults = {name: value for name, value in defaults.items() if not for_all_levels.hasName(name)}
        with default_options(ksp.getOptionsPrefix(), defaults):
            ksp.setFromOptions()
        if not is_ours:
            return None
        design, is_merged = self.hierarchy.design, tier.level is not self.hierarchy.finest
        restraint = design.restraint * is_merged
        schwarz = Schwarz(tier.level.matrix, tier.schedule, design.precision, restraint, str(tier.patches))
        ksp.getPC().setPythonContext(schwarz)
        if ksp.getType() == "python":
            ksp.setPythonContext(schwarz)
            ksp.setNormType(PETSc.KSP.NormType.DEFAULT)  # it computes none, but refuses to be told so
        return schwarz

    def _solve_directly(self, ksp: PETSc.KSP) -> Coarsest | None:
        with default_options(ksp.getOptionsPrefix(), {"ksp_type": "preonly", "pc_type": "python"}):
            ksp.setFromOptions()
        if ksp.getPC().getType() != "python":
            return None
        coarsest = Coarsest(self.hierarchy.last, f"{ksp.getOptionsPrefix()}sub_", self)
        ksp.getPC().setPythonContext(coarsest)
        return coarsest
