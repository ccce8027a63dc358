"""The condensed system by flexible GMRES, with an augmented-Lagrangian Schur split as its preconditioner.

With the pressure mass matrix W and a large γ, the system is close to that of a slightly compressible fluid:

    [A   Bᵀ]     [A   Bᵀ    ]
    [B   0 ]  ≈  [B   −W / γ]

Its pressures are eliminated exactly, which leaves A + γ Bᵀ W⁻¹ B for a multilevel cycle. That has the sparsity of A,
and is the one matrix that is stored.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from hho_mpi.compiled import kernel
from hho_mpi.dense import add_multiple
from hho_mpi.numerics.arrays import Floats, Ints, offsets_of, sum_by
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.linear.multilevel.cycle import Cycle
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.hierarchy import Hierarchy
from hho_mpi.solver.petsc import DefaultOptions, indices, shell_matrix, sparse_matrix, spread
from hho_mpi.solver.system.linearisation import Linearisation
from hho_mpi.solver.system.unknowns import Unknowns

LARGEST_DRIFT = 0.3
"""Of the velocity or the viscosity, relative, under one preconditioner."""
MOST_SLENDER = 30
"""The domain's length in widths, up to which γ grows with it."""
SCHUR_IS_GIVEN = (getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType).USER
"""petsc4py has renamed it, and no option can carry the matrix."""


class Fieldsplit(CondensedSolver):
    name = "fieldsplit"

    def __init__(self, unknowns: Unknowns, design: Design) -> None:
        super().__init__(unknowns)
        self.design, self.description = design, f"fieldsplit ({design.name})"
        self.cycle = self.own(Cycle(Hierarchy(self.problem, self.skeleton, design), _has_foreign_preconditioner()))
        self.divergence = self.own(self._divergence_matrix())
        self.gradient = self.own(PETSc.Mat().createTranspose(self.divergence))
        cells = self.skeleton.n_cells
        self.compliance = self.own(sparse_matrix(self.comm, cells, cells, np.ones(cells), np.zeros(cells)))
        """−W / γ, scaled as the pressures are."""
        self._pressures, self._velocities = map(self.own, self.gradient.createVecs())
        self._diagonal = self.own(self._pressures.duplicate())
        self._width, self._fresh_rate, self._is_built = self.problem.width(), 0.0, False
        in_widths = self.problem.components.measures.sum() / self._width**self.problem.dimension
        self._slenderness = float(np.clip(in_widths, 1, MOST_SLENDER))
        """A long duct resists a flow along it as the square of this, and γ must outweigh that."""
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

    def _choose_weights(self, jacobian: Linearisation) -> None:
        (inertial, viscous), scale = self.design.gamma, jacobian.equations.continuity_weights
        length = self._slenderness * self._width
        self.gamma = inertial * jacobian.speed * length + viscous * self._slenderness**2 * jacobian.viscosity
        self._pressures.array[:] = scale / self.pressure_scale
        self.divergence.diagonalScale(self._pressures)
        self.pressure_scale = scale
        self._diagonal.array[:] = -(scale**2) * self.problem.cells.measures / self.gamma
        self.compliance.setDiagonal(self._diagonal)

    def _unaugmented(self, u: Floats, result: Floats) -> None:
        self.cycle.hierarchy.finest.matrix.multiply(u, result)
        self._velocities.array[:] = u
        self.divergence.mult(self._velocities, self._pressures)
        self._pressures.pointwiseDivide(self._pressures, self._diagonal)
        self.gradient.mult(self._pressures, self._velocities)
        result += self._velocities.array_r

    def _augmented(self, jacobian: Linearisation) -> Iterator[tuple[Ints, Floats]]:
        weights = self.gamma / self.problem.cells.measures
        for batch, matrices in jacobian.cell_matrices():
            b = self.divergence_rows(batch).reshape(len(batch.cells), -1)
            _add_outer_products(weights[batch.cells], np.ascontiguousarray(b), matrices)
            yield self.skeleton.face_nodes[batch.faces], matrices

    def _divergence_matrix(self) -> PETSc.Mat:
        """Without its zeros. A periodic cell may meet one node twice."""
        cells, width = self.skeleton.n_cells, max(int(self.skeleton.offsets[-1]) * self.unknowns.block, 1)
        places, values = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for batch in self.problem.batches:
            b = self.divergence_rows(batch).reshape(len(batch.cells), -1)
            columns = spread(self.node_ids(batch), self.unknowns.block)
            places.append((batch.cells[:, None].astype(np.int64) * width + columns)[b != 0])
            values.append(b[b != 0])
        distinct, repeats = np.unique(np.concatenate(places), return_inverse=True)
        offsets = offsets_of(np.bincount(distinct // width, minlength=cells))
        csr = indices(offsets), indices(distinct % width), sum_by(repeats, np.concatenate(values), len(distinct))
        return PETSc.Mat().createAIJ(((cells, None), (self.n_velocities, None)), csr=csr, comm=self.comm)

    def _build(self) -> None:
        first = self.right_side.getOwnershipRange()[0]
        velocity = self.own(PETSc.IS().createStride(self.n_velocities, first, 1, self.comm))
        pressure = self.own(PETSc.IS().createStride(self.skeleton.n_cells, first + self.n_velocities, 1, self.comm))
        velocity.setBlockSize(self.unknowns.block)
        momentum = self.own(shell_matrix(self.comm, self.n_velocities, self.n_velocities, self._unaugmented))
        fields, upper_row = [velocity, pressure], [momentum, self.gradient]
        matrix, compressible = (
            self.own(PETSc.Mat().createNest([upper_row, [self.divergence, corner]], fields, fields, self.comm))
            for corner in (None, self.compliance)
        )
        defaults = {
            "ksp_type": "fgmres",
            "ksp_max_it": 200,
            "ksp_gmres_restart": 100,
            "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
            "pc_fieldsplit_schur_fact_type": "full",
            "fieldsplit_velocity_ksp_type": "preonly",
            "fieldsplit_velocity_pc_type": "mg",
            "fieldsplit_velocity_pc_use_amat": False,
            "fieldsplit_pressure_ksp_type": "preonly",
            "fieldsplit_pressure_pc_type": "jacobi",
        }
        self.own(DefaultOptions(PREFIX, defaults))
        self.ksp.setOperators(matrix, compressible)
        pc = self.ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(("pressure", pressure), ("velocity", velocity))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurPreType(SCHUR_IS_GIVEN, self.cycle.operators[0])
        self.ksp.setFromOptions()
        self.ksp.setUp()
        if pc.getType() == "fieldsplit":
            self.cycle.install([self.own(ksp) for ksp in pc.getFieldSplitSubKSP()][1])
        self._is_built = True

    def destroy(self) -> None:
        self.cycle.destroy()  # before the solvers that it lives in
        super().destroy()


@kernel
def _add_outer_products(weights: Floats, rows: Floats, matrices: Floats) -> None:
    for cell in range(len(rows)):
        b = rows[cell]
        for i in range(len(b)):
            if b[i] != 0:  # on flat faces B touches the constant modes alone
                add_multiple(weights[cell] * b[i], b, matrices[cell, i])


def _has_foreign_preconditioner() -> bool:
    """The user's options put one of PETSc's own on the velocities."""
    names = [name for name in PETSc.Options().getAll() if name.startswith(PREFIX) and name.endswith("pc_type")]
    return any("pressure" not in name and "coarse_sub" not in name for name in names)
