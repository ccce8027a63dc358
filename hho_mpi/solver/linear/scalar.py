"""A system with no pressure, by flexible GMRES and the multilevel cycle."""

from __future__ import annotations

from hho_mpi.runtime.options import default_options
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.linear.multilevel.cycle import Cycle, for_options
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.hierarchy import Hierarchy
from hho_mpi.solver.petsc import FGMRES
from hho_mpi.solver.system.jacobian import Jacobian
from hho_mpi.solver.system.system import System

SCALAR_PREFIX = f"scalar_{PREFIX}"
"""Options for the flow's blocks would not suit this system."""


class Multilevel(CondensedSolver):
    name = "fieldsplit"

    def __init__(self, system: System, design: Design) -> None:
        super().__init__(system)
        self.description, self._is_built = f"multilevel ({design.name})", False
        self.cycle = self.own(Cycle(Hierarchy(self, system, for_options(design, SCALAR_PREFIX)), False))
        self.matrix = self.cycle.operators[0]
        self.ksp.setOptionsPrefix(SCALAR_PREFIX)

    def assemble(self, jacobian: Jacobian, refresh: bool) -> None:
        cells = ((self.skeleton.numbers[batch.faces], matrices) for batch, matrices, _ in jacobian.cell_matrices())
        self.cycle.assemble(cells, all_levels=refresh)

    def prepare_renewal(self, jacobian: Jacobian) -> None:
        self.assemble(jacobian, refresh=True)

    def precondition(self) -> None:
        if not self._is_built:
            self.ksp.setOperators(self.matrix)
            with default_options(SCALAR_PREFIX, FGMRES | {"ksp_max_it": 400, "pc_type": "mg"}):
                self.ksp.setFromOptions()
            self.cycle.install(self.ksp)
            self._is_built = True
        self.cycle.refresh()

    def patience(self, digits: float) -> float:
        return 6 + 5 * digits

    def destroy(self) -> None:
        self.cycle.destroy()  # before the solver that it lives in
        super().destroy()
