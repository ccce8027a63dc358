"""The condensed system as one matrix, with a parallel LU that is kept as a preconditioner over Newton steps."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.errors import InstallationError
from hho_mpi.numerics.arrays import Ints
from hho_mpi.runtime.parallel import owners, rank_offsets
from hho_mpi.scheme.batch import Batch
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.petsc import DefaultOptions, factorise, indices, parallel_lu, sparse_matrix
from hho_mpi.solver.sizing import require_index_range
from hho_mpi.solver.system.linearisation import Linearisation
from hho_mpi.solver.system.unknowns import Unknowns

MUMPS_LACKS_WORKSPACE = (-8, -9, -14, -15, -17, -19, -20)
SMALL = 100_000
"""Unknowns in 2D, below which minimum degree orders quicker than dissection, and as well."""


class Direct(CondensedSolver):
    name = "direct"

    def __init__(self, unknowns: Unknowns) -> None:
        super().__init__(unknowns)
        package = parallel_lu(self.comm)
        if package is None:
            raise InstallationError(
                'this PETSc has no parallel LU. Use solver.linear = "fieldsplit", or a PETSc with MUMPS or SuperLU_DIST'
            )
        self.description = f"direct ({PETSc.Options(PREFIX).getString('pc_factor_mat_solver_type', package)})"
        self._starts = rank_offsets(self.comm, self.size)
        self._mumps_error, self._spare_workspace = 0, 30
        self._anchors = self.problem.components.anchors()
        self.matrix = self.own(sparse_matrix(self.comm, self.size, self.size, *self._row_sizes()))
        defaults = {
            "ksp_type": "fgmres",
            "ksp_max_it": 100,
            "ksp_gmres_restart": 100,
            "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": package,
            "mat_superlu_dist_replacetinypivot": True,  # it does not pivot on the pressures' zero diagonal
            "mat_mumps_icntl_20": 0,  # distributed right sides fail on empty ranks, and with some MPICH builds
        }
        if self.problem.dimension == 2 and unknowns.condensed_size < SMALL:
            defaults["mat_mumps_icntl_7"] = 0
        self.own(DefaultOptions(PREFIX, defaults))
        self.ksp.setOperators(self.matrix)
        self.ksp.setFromOptions()

    def assemble(self, jacobian: Linearisation, refresh: bool) -> None:
        if refresh:
            self.pressure_scale = jacobian.equations.continuity_weights
        self.matrix.zeroEntries()
        add = PETSc.InsertMode.ADD
        for batch, matrices in jacobian.cell_matrices():
            cells = len(batch.cells)
            rows = self._velocity_rows(batch)
            self.matrix.setValuesRCV(rows, rows, matrices.reshape(cells, -1), add)
            # B's zeros are kept, so that LU sees each face as one dense block.
            divergence = self.pressure_scale[batch.cells, None, None, None] * self.divergence_rows(batch)
            pressure = self._pressure_rows(batch.cells)
            self.matrix.setValuesRCV(pressure, rows, divergence.reshape(cells, -1), add)
            self.matrix.setValuesRCV(rows, pressure, divergence.reshape(cells, -1), add)
        # One entry fixes a closed component's pressure level, and leaves a solvable system's velocities as they are.
        diagonal = np.zeros((self.skeleton.n_cells, 1))
        diagonal[self._anchors, 0] = -(self.pressure_scale * self.problem.perimeters)[self._anchors]
        if len(diagonal):
            pressure = self._pressure_rows(np.arange(len(diagonal)))
            self.matrix.setValuesRCV(pressure, pressure, diagonal, add)
        self.matrix.assemble()

    def precondition(self) -> None:
        """The analysis is kept from one factorisation to the next, unless that one failed."""
        pc = self.ksp.getPC()
        is_mumps = pc.getType() == "lu" and pc.getFactorSolverType() == "mumps"
        for _ in range(5):
            if self._mumps_error:
                pc.reset()
                pc.setOperators(self.matrix)
                pc.setFactorSetUpSolverType()
                pc.getFactorMatrix().setMumpsIcntl(14, self._spare_workspace)
            factorise(pc)
            self._mumps_error = min(pc.getFactorMatrix().getMumpsInfog(1), 0) if is_mumps else 0
            if self._mumps_error not in MUMPS_LACKS_WORKSPACE:
                return
            self._spare_workspace *= 3  # the saddle system's delayed pivots outgrew the estimate

    def patience(self, digits: float) -> float:
        """A factorisation's cost in solves, which grows with the largest separator."""
        d = self.problem.dimension
        separator = self.unknowns.block * self.problem.part.total_cells ** ((d - 1) / d)
        return float(np.clip(separator / 60, 8, 50))

    def _velocity_rows(self, batch: Batch) -> Ints:
        ids, block = self.node_ids(batch), self.unknowns.block
        ranks = owners(self.skeleton.offsets, np.maximum(ids, 0))
        first = np.where(ids < 0, -block, self._starts[ranks] + block * (ids - self.skeleton.offsets[ranks]))
        return indices((first[..., None] + np.arange(block)).reshape(len(ids), -1))

    def _pressure_rows(self, cells: Ints) -> Ints:
        return indices(self._starts[self.comm.rank] + self.n_velocities + cells[:, None])

    def _row_sizes(self) -> tuple[Ints, Ints]:
        skeleton, block = self.skeleton, self.unknowns.block
        owned, foreign = skeleton.couplings()
        cells = skeleton.cell_nodes
        in_cells = cells.sum(cells.values < skeleton.n_owned)
        neighbours = skeleton.neighbours[: skeleton.n_owned]
        is_inner, is_shared = neighbours == self.comm.rank, (neighbours >= 0) & (neighbours != self.comm.rank)
        near = np.concatenate([np.repeat(block * owned + 1 + is_inner, block), block * in_cells + 1])
        far = np.concatenate([np.repeat(block * foreign + is_shared, block), block * (cells.counts - in_cells)])
        require_index_range(max(self.comm.allgather(near.sum())), "matrix entries on one rank")
        return np.minimum(near, self.size), np.minimum(far, self._starts[-1] - self.size)
