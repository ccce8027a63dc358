"""The condensed system by flexible GMRES and an augmented-Lagrangian Schur split.

With the pressure mass matrix W, adding γ Bᵀ W⁻¹ times the continuity equation to the momentum equation

    [A + γ Bᵀ W⁻¹ B   Bᵀ] [u]   [f + γ Bᵀ W⁻¹ g]
    [B                0 ] [p] = [g             ]

keeps the solution and the sparsity, and brings the Schur complement close to −W / (γ + ν).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from hho_mpi.arrays import Floats
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.linear.multilevel.cycle import Cycle
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.level import CellMatrices
from hho_mpi.solver.petsc import DefaultOptions, indices, sparse_matrix
from hho_mpi.solver.system.linearisation import Condensed, Linearisation
from hho_mpi.solver.system.unknowns import Unknowns

LARGEST_DRIFT = 0.3
"""Of the velocity or the viscosity, relative, under one preconditioner."""


class Fieldsplit(CondensedSolver):
    name = "fieldsplit"

    def __init__(self, unknowns: Unknowns, design: Design) -> None:
        super().__init__(unknowns)
        self.description = f"fieldsplit ({design.name})"
        self.cycle = self.own(Cycle(self.problem, self.skeleton, design))
        self.divergence = self.own(self._divergence_matrix())
        self.gradient = self.own(PETSc.Mat().createTranspose(self.divergence))
        cells = self.skeleton.n_cells
        self.schur = self.own(sparse_matrix(self.comm, cells, cells, np.ones(cells), np.zeros(cells)))
        self._pressures, self._velocities = map(self.own, self.gradient.createVecs())
        self._width, self._fresh_rate, self._is_built = self.problem.width(), 0.0, False
        self.gamma = np.zeros(cells)
        self._built_for: tuple[Floats, float] = np.zeros(0), 1.0

    def update(self, jacobian: Linearisation) -> None:
        """An approximate preconditioner hardly notices a small change, so it is renewed for a large one alone."""
        if not self.is_worn:
            velocity, viscosity_factor = self._built_for
            drift = self.problem.top_speed(jacobian.state.face_velocity[..., :1] - velocity)
            ratio = jacobian.equations.viscosity_factor / viscosity_factor
            self.is_worn = drift > LARGEST_DRIFT * jacobian.speed > 0 or abs(np.log(ratio)) > LARGEST_DRIFT
        super().update(jacobian)

    def assemble(self, jacobian: Linearisation, refresh: bool) -> None:
        if refresh:
            self._built_for = jacobian.state.face_velocity[..., :1].copy(), jacobian.equations.viscosity_factor
            self._choose_weights(jacobian)
        self.cycle.assemble(self._augmented(jacobian), all_levels=refresh)

    def prepare_renewal(self, jacobian: Linearisation) -> None:
        self.assemble(jacobian, refresh=True)

    def precondition(self) -> None:
        if not self._is_built:
            self._build()
        self.cycle.refresh()
        self._fresh_rate = 0.0

    def patience(self, digits: float) -> float:
        return 6 + 3 * self._fresh_rate * digits  # the first digits, which set the rate, come quickest

    def learn(self, iterations: int, digits: float, is_fresh: bool) -> None:
        if is_fresh:
            self._fresh_rate = max(self._fresh_rate, iterations / max(digits, 1))
        super().learn(iterations, digits, is_fresh)

    def load(self, right_side: Condensed) -> None:
        super().load(right_side)
        self._pressures.array[:] = self.gamma / self.problem.cells.measures * right_side.cells / self.pressure_scale
        self.gradient.mult(self._pressures, self._velocities)
        self.right_side.array[: self.n_velocities] += self._velocities.array_r

    def _choose_weights(self, jacobian: Linearisation) -> None:
        measures, design = self.problem.cells.measures, self.cycle.design
        self.gamma = design.inertial_weight * jacobian.speed * self._width + design.viscous_weight * jacobian.viscosity
        scale = self.gamma * self.problem.perimeters / measures
        self._pressures.array[:] = scale / self.pressure_scale
        self.divergence.diagonalScale(self._pressures)
        self.pressure_scale = scale
        self._pressures.array[:] = -(scale**2) * measures / (self.gamma + jacobian.viscosity)
        self.schur.setDiagonal(self._pressures)

    def _augmented(self, jacobian: Linearisation) -> Iterator[CellMatrices]:
        weights = self.gamma / self.problem.cells.measures
        for batch, matrices in jacobian.cell_matrices():
            b = self.divergence_rows(batch).reshape(len(batch.cells), -1)
            matrices += weights[batch.cells, None, None] * b[:, :, None] * b[:, None]
            yield CellMatrices(batch.cells, self.skeleton.face_nodes[batch.faces], matrices)

    def _divergence_matrix(self) -> PETSc.Mat:
        d, cells = self.unknowns.block, self.skeleton.cell_nodes
        near = cells.sum(cells.values < self.skeleton.n_owned)
        sizes = np.minimum(d * near, self.n_velocities), d * (cells.counts - near)
        matrix = sparse_matrix(self.comm, len(cells), self.n_velocities, *sizes)
        first = matrix.getOwnershipRange()[0]
        for batch in self.problem.batches:
            constants = self.unknowns.block * self.node_ids(batch)[..., None] + np.arange(d)
            columns, values = (
                table.reshape(len(batch.cells), -1) for table in (constants, self.divergence_rows(batch))
            )
            matrix.setValuesRCV(indices(first + batch.cells[:, None]), indices(columns), values, PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    def _build(self) -> None:
        first = self.right_side.getOwnershipRange()[0]
        velocity = self.own(PETSc.IS().createStride(self.n_velocities, first, 1, self.comm))
        pressure = self.own(PETSc.IS().createStride(self.skeleton.n_cells, first + self.n_velocities, 1, self.comm))
        velocity.setBlockSize(self.unknowns.block)
        blocks = [[self.cycle.levels[0].matrix, self.gradient], [self.divergence, None]]
        matrix = self.own(PETSc.Mat().createNest(blocks, [velocity, pressure], [velocity, pressure], self.comm))
        defaults = {
            "ksp_type": "fgmres",
            "ksp_max_it": 200,
            "ksp_gmres_restart": 100,
            "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
            "fieldsplit_velocity_ksp_type": "preonly",
            "fieldsplit_velocity_pc_type": "mg",
            "fieldsplit_pressure_ksp_type": "preonly",
            "fieldsplit_pressure_pc_type": "jacobi",
        }
        self.own(DefaultOptions(PREFIX, defaults))
        self.ksp.setOperators(matrix)
        pc = self.ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurFactType(PETSc.PC.SchurFactType.UPPER)
        pc.setFieldSplitSchurPreType(PETSc.PC.SchurPreType.USER, self.schur)
        self.ksp.setFromOptions()
        self.ksp.setUp()
        if pc.getType() == "fieldsplit":
            self.cycle.install(pc.getFieldSplitSubKSP()[0])
        self._is_built = True
