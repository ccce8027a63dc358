"""The condensed system as one matrix, with a parallel LU that is kept as a preconditioner over Newton steps."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.errors import InstallationError
from hho_mpi.numerics.arrays import Ints, Ragged
from hho_mpi.runtime.parallel import owners, rank_offsets
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.petsc import FGMRES, default_options, factorise, indices, parallel_lu
from hho_mpi.solver.sizing import require_index_range
from hho_mpi.solver.system.jacobian import Jacobian
from hho_mpi.solver.system.system import System

MUMPS_LACKS_WORKSPACE = (-8, -9, -14, -15, -17, -19, -20)
SMALL = 100_000
"""Unknowns in 2D, below which minimum degree orders quicker than dissection, and as well."""


class Direct(CondensedSolver):
    name = "direct"

    def __init__(self, system: System) -> None:
        super().__init__(system)
        package = parallel_lu(self.comm)
        if package is None:
            raise InstallationError(
                'this PETSc has no parallel LU. Use solver.linear = "fieldsplit", or a PETSc with MUMPS or SuperLU_DIST'
            )
        self.description = f"direct ({PETSc.Options(PREFIX).getString('pc_factor_mat_solver_type', package)})"
        self._starts = rank_offsets(self.comm, self.size)
        self._mumps_error, self._spare_workspace = 0, 30
        self._face_offsets = self.skeleton.offsets * system.block
        self._pressure_entries = self._entries_of_pressures()
        self._scale, sizes = self.own(self.right_side.duplicate()), ((self.size, None),) * 2
        self.matrix = self.own(PETSc.Mat().createAIJ(sizes, nnz=self._row_sizes(), comm=self.comm))
        # Preallocation sets this too, but not on an empty rank, and assembly hangs where the ranks differ in it.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self._defaults = FGMRES | {
            "ksp_max_it": 100,
            "pc_type": "lu",
            "pc_factor_mat_solver_type": package,
            "mat_superlu_dist_replacetinypivot": True,  # it does not pivot on the pressures' zero diagonal
            "mat_mumps_icntl_20": 0,  # distributed right sides fail on empty ranks, and with some MPICH builds
        }
        if self.problem.dimension == 2 and system.condensed_size < SMALL:
            self._defaults["mat_mumps_icntl_7"] = 0
        self.ksp.setOperators(self.matrix)
        with default_options(PREFIX, self._defaults):
            self.ksp.setFromOptions()

    def assemble(self, jacobian: Jacobian, refresh: bool) -> None:
        if refresh:
            self.pressure_scale = self.system.pressures.weights(jacobian.parameters, jacobian.shift)
        self.matrix.zeroEntries()
        ids, block = np.append(self.skeleton.ids, -1)[self.skeleton.numbers], self.system.block
        firsts = np.where(ids < 0, -block, self._places(block * np.maximum(ids, 0), self._face_offsets))
        for batch, matrices, _ in jacobian.cell_matrices():
            rows = indices((firsts[batch.faces][..., None] + np.arange(block)).reshape(len(matrices), -1))
            self.matrix.setValuesRCV(rows, rows, matrices.reshape(len(matrices), -1), PETSc.InsertMode.ADD)
        self.matrix.setValuesCSR(*self._pressure_entries, PETSc.InsertMode.ADD)
        self.matrix.assemble()
        self._scale.array[:] = np.append(np.ones(self.on_faces), self.pressure_scale)
        self.matrix.diagonalScale(self._scale, self._scale)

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
            with default_options(PREFIX, self._defaults):
                factorise(pc)
            self._mumps_error = min(pc.getFactorMatrix().getMumpsInfog(1), 0) if is_mumps else 0
            if self._mumps_error not in MUMPS_LACKS_WORKSPACE:
                return
            self._spare_workspace *= 3  # the saddle system's delayed pivots outgrew the estimate

    def patience(self, digits: float) -> float:
        """A factorisation's cost in solves, which grows with the largest separator."""
        d = self.problem.dimension
        separator = self.system.block * self.problem.part.total_cells ** ((d - 1) / d)
        return float(np.clip(separator / 60, 8, 50))

    def _places(self, numbers: Ints, offsets: Ints, are_pressures: bool = False) -> Ints:
        """The matrix's rows, from those of the faces' unknowns or of the pressures alone."""
        ranks = owners(offsets, numbers)
        return numbers + (self._face_offsets[ranks + 1] if are_pressures else self.system.pressures.offsets[ranks])

    def _entries_of_pressures(self) -> tuple[Ints, Ints, Ints]:
        """B's zeros are kept, so that LU sees each face as one dense block."""
        pressures, problem = self.system.pressures, self.problem
        (rows, columns, b), (*corner, compliance) = pressures.entries()
        # One entry fixes a free level of the pressure, and leaves a solvable system's velocities as they are.
        anchors = problem.components.first_cells(problem.has_free_level & self.system.layout.has_flow)
        compliance[anchors] = -(problem.cells.measures / problem.viscosity)[anchors]
        rows, *corner = (self._places(each, pressures.offsets, are_pressures=True) for each in (rows, *corner))
        columns = self._places(columns, self._face_offsets)
        entries = np.r_[rows, columns, corner[0]], np.r_[columns, rows, corner[1]], np.r_[b, b, compliance]
        return self.by_rows(entries, self._starts)

    def _row_sizes(self) -> tuple[Ints, Ints]:
        block, (first, last) = self.system.block, self._starts[self.comm.rank : self.comm.rank + 2]
        others = Ragged(*self._pressure_entries[:2])
        near = others.sum((first <= others.values) & (others.values < last)).astype(np.int64)
        far = others.counts - near
        for sizes, couplings in zip((near, far), self.skeleton.couplings()):
            sizes[: self.on_faces] += np.repeat(block * couplings, block)
        require_index_range(max(self.comm.allgather(near.sum())), "matrix entries on one rank")
        return indices(np.minimum(near, self.size)), indices(np.minimum(far, self._starts[-1] - self.size))
