"""The condensed system as one matrix, with a parallel LU that is kept as a preconditioner over Newton steps."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.errors import InstallationError
from hho_mpi.kernels import compiled, in_precision
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, offsets_of
from hho_mpi.runtime.options import default_options
from hho_mpi.runtime.parallel import owners, rank_offsets
from hho_mpi.solver.linear.blocks.storage import stored_values
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.petsc import FGMRES, factorise, indices, parallel_lu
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
        entries = self._entries_of_pressures()
        self._scale, sizes = self.own(self.right_side.duplicate()), ((self.size, None),) * 2
        self._of_pressures = self.own(PETSc.Mat().createAIJ(sizes, csr=entries, comm=self.comm))
        self.matrix = self._lay_out(Ragged(*(each.astype(np.int64) for each in entries[:2])))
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
            scale = self.system.pressures.weights(jacobian.parameters, jacobian.shift)
            self._scale.array[:] = np.append(np.ones(self.on_faces), scale / self.pressure_scale)
            self._of_pressures.diagonalScale(self._scale, self._scale)
            self.pressure_scale = scale
        self.matrix.zeroEntries()
        block = self.system.block
        firsts = np.append(self._places(block * self.skeleton.ids, self._face_offsets), -block)
        for batch, matrices, _ in jacobian.cell_matrices():
            faces = self.skeleton.numbers[batch.faces]
            if (has_ghost := (faces >= self.skeleton.n_owned).any(axis=1)).any():  # PETSc sends these to their ranks
                rows = indices(firsts[faces[has_ghost], None] + np.arange(block)).reshape(-1, len(matrices[0]))
                self.matrix.setValuesRCV(rows, rows, matrices[has_ghost].reshape(len(rows), -1), PETSc.InsertMode.ADD)
            compiled.add_cells_to_rows(*self._own_part, block, np.where(has_ghost[:, None], -1, faces), matrices)
        self.matrix.assemble()
        self.matrix.axpy(1, self._of_pressures, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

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

    def _entries_of_pressures(self) -> tuple[Ints, Ints, Floats]:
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

    def _lay_out(self, of_pressures: Ragged) -> PETSc.Mat:
        """The matrix with a zero in each of its places. A row has its faces' blocks, and then these columns."""
        block, owned, (first, last) = self.system.block, self.skeleton.n_owned, self._starts[self.comm.rank :][:2]
        adjacent = self.skeleton.adjacent().take(np.arange(owned))
        firsts = adjacent.with_values(self._places(block * adjacent.values, self._face_offsets))
        counts = self._row_sizes(firsts, of_pressures)
        require_index_range(self.comm.allreduce(int(counts.sum()), MPI.MAX), "matrix entries on one rank")
        columns = np.empty(counts.sum(), PETSc.IntType)
        in_precision("list_columns", columns.dtype)(firsts.for_kernels, block, of_pressures.for_kernels, columns)

        near, other = (rows.chosen((first <= rows.values) & (rows.values < last)) for rows in (firsts, of_pressures))
        offsets = offsets_of(self._row_sizes(near, other))
        csr, sizes = (indices(offsets_of(counts)), columns), ((self.size, None),) * 2
        matrix = self.own(PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm))
        pattern = near.offsets, (near.values - first) // block
        self._own_part = pattern, offsets, *stored_values(matrix, [offsets[-1]])
        return matrix

    def _row_sizes(self, blocks: Ragged, others: Ragged) -> Ints:
        """From the blocks of each owned face, and the other columns of each row."""
        block = self.system.block
        return np.pad(block * blocks.counts.repeat(block), (0, self.size - self.on_faces)) + others.counts
