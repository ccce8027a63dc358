"""The condensed system by flexible GMRES, with an augmented-Lagrangian Schur split as its preconditioner.

With the pressure mass matrix W, and q = p − γ W⁻¹ B u for the pressure, the system is

    [A + γ Bᵀ W⁻¹ B   Bᵀ] [u]
    [B               −C ] [q]

with the same right side and the same residual. For a large γ its Schur complement is close to −W / γ, which leaves the
first block for a multilevel cycle. That has the sparsity of A.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.options import default_options
from hho_mpi.scheme.fields import VELOCITY
from hho_mpi.solver.linear.krylov import PREFIX, CondensedSolver
from hho_mpi.solver.linear.lubrication import Lubrication
from hho_mpi.solver.linear.multilevel.cycle import Cycle, for_options
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.hierarchy import Hierarchy
from hho_mpi.solver.petsc import FGMRES, Shell, as_aij, factorise
from hho_mpi.solver.system.jacobian import Condensed, Jacobian
from hho_mpi.solver.system.system import System

LARGEST_DRIFT = 0.3
"""Of the velocity or the viscosity, relative, under one preconditioner."""
LONG = 30
"""The domain's length in widths, from which `lubrication.py` helps."""
MOST_AUGMENTED: dict[type, float] = {np.float32: 2e5, np.float64: 1e7}
"""The viscous part of γ over ν, by the precision of the patches' factors."""
SCHUR_IS_GIVEN = (getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType).USER
"""petsc4py has renamed it, and no option can carry the matrix."""


class Fieldsplit(CondensedSolver):
    name = "fieldsplit"

    def __init__(self, system: System, design: Design) -> None:
        super().__init__(system)
        self.design, self.description, options = design, f"fieldsplit ({design.name})", PETSc.Options(PREFIX)
        self._is_split = options.getString("pc_type", "fieldsplit") == "fieldsplit"
        self._augments = self._is_split and options.getString("fieldsplit_velocity_pc_type", "mg") == "mg"
        """Algebraic multigrid cannot cope with that."""
        self._is_whole = not self._is_split or options.hasName("ksp_view_mat") or options.hasName("ksp_view_pmat")
        self.cycle = self.own(
            Cycle(Hierarchy(self, system, for_options(design, PREFIX)), _has_foreign_preconditioner())
        )

        pressures, (b, corner) = system.pressures, system.pressures.entries()
        self.divergence, self.corner = (
            self.own(PETSc.Mat().createAIJ(((pressures.size, None), (width, None)), csr=csr, comm=self.comm))
            for width, csr in (
                (self.on_faces, self.by_rows((b[0][b[2] != 0], b[1][b[2] != 0], b[2][b[2] != 0]), pressures.offsets)),
                (pressures.size, self.by_rows(corner, pressures.offsets)),
            )
        )
        self.gradient, self.schur = self.own(self.divergence.transpose(PETSc.Mat())), self.own(self.corner.duplicate())
        self._faces, self._pressures = map(self.own, self.divergence.createVecs())
        self._width, self._fresh_rate = self.problem.width(), 0.0
        in_widths = self.problem.components.measures.sum() / self._width**self.problem.mesh.space_dimension
        self._slenderness = max(float(in_widths), 1.0)
        """A long duct resists a flow along it as the square of this, and γ must outweigh that."""
        self.gamma, self._viscosity, self._drag = np.zeros((3, self.skeleton.n_cells))
        self._built_for: tuple[Floats, float] = np.zeros(0), 1.0
        self._is_built, self._lubrication = False, None
        has_drag = self.comm.allreduce(int(self.problem.resistance.any())) > 0
        if self._is_split and (in_widths > LONG or has_drag or pressures.n_conditions):
            self._lubrication = self.own(
                Lubrication(system, self.divergence, self.gradient, f"{PREFIX}fieldsplit_pressure_")
            )

    def update(self, jacobian: Jacobian) -> None:
        """An approximate preconditioner hardly notices a small change, so it is renewed for a large one alone."""
        if not self.is_stale:
            velocity, viscosity_factor = self._built_for
            drift = self.problem.top_speed(jacobian.state[VELOCITY].faces[..., :1] - velocity)
            ratio = jacobian.parameters.viscosity_factor / viscosity_factor
            self.is_stale = drift > LARGEST_DRIFT * jacobian.speed > 0 or abs(np.log(ratio)) > LARGEST_DRIFT
        super().update(jacobian)

    def assemble(self, jacobian: Jacobian, refresh: bool) -> None:
        if refresh:
            self._built_for = jacobian.state[VELOCITY].faces[..., :1].copy(), jacobian.parameters.viscosity_factor
            self._rescale(self.system.pressures.weights(jacobian.parameters, jacobian.shift))
        self.cycle.assemble(self._augmented(jacobian, refresh), all_levels=refresh)
        if self._is_whole and self._is_built:
            as_aij(self._nest, self.matrix)

    def prepare_renewal(self, jacobian: Jacobian) -> None:
        self.assemble(jacobian, refresh=True)

    def precondition(self) -> None:
        cells, local = self.skeleton.n_cells, np.zeros(self.system.pressures.size)
        local[:cells] = (self.gamma + self._viscosity) / (
            self.problem.cells.measures * self.pressure_scale[:cells] ** 2
        )
        self._pressures.array[:] = -1 / np.where(local > 0, local, 1)
        self.schur.setDiagonal(self._pressures)
        if not self._is_built:
            self._build()
        self.cycle.refresh()
        if self._lubrication:
            self._lubrication.refresh(self.pressure_scale, self.corner, local, self._viscosity, self._drag)
        self._fresh_rate = 0.0

    def patience(self, digits: float) -> float:
        return 6 + 3 * self._fresh_rate * digits  # the first digits, which set the rate, come quickest

    def learn(self, iterations: int, digits: float, is_fresh: bool) -> None:
        if is_fresh:
            self._fresh_rate = max(self._fresh_rate, iterations / max(digits, 1))
        super().learn(iterations, digits, is_fresh)

    def unscaled(self, vector: PETSc.Vec) -> Condensed:
        solution, cells = super().unscaled(vector), self.skeleton.n_cells
        self._faces.array[:] = solution.faces.ravel()
        self.divergence.mult(self._faces, self._pressures)
        fluxes = (self._pressures.array_r / self.pressure_scale)[:cells]
        solution.pressures[:cells] += self.gamma / self.problem.cells.measures * fluxes
        return solution

    def _rescale(self, scale: Floats) -> None:
        self._pressures.array[:], self.pressure_scale = scale / self.pressure_scale, scale
        self.divergence.diagonalScale(self._pressures)
        self.gradient.diagonalScale(None, self._pressures)
        self.corner.diagonalScale(self._pressures, self._pressures)

    def _augmented(self, jacobian: Jacobian, refresh: bool) -> Iterator[tuple[Ints, Floats]]:
        (inertial, viscous), length = (
            np.multiply(self._augments, self.design.gamma),
            min(self._slenderness, LONG) * self._width,
        )
        viscous = min(viscous * self._slenderness**2, MOST_AUGMENTED[self.design.precision])
        for batch, matrices, viscosity in jacobian.cell_matrices():
            cells = batch.cells
            if refresh:
                self._viscosity[cells], self._drag[cells] = viscosity, jacobian.resistance(batch)
                self.gamma[cells] = (
                    inertial * length * (jacobian.speed + length * self._drag[cells]) + viscous * viscosity
                )
            weights = self.gamma[cells] / self.problem.cells.measures[cells]
            compiled.add_outer_products(weights, self.system.pressures.divergence(batch), matrices)
            yield self.skeleton.numbers[batch.faces], matrices

    def _build(self) -> None:
        first, pc = self.right_side.getOwnershipRange()[0], self.own(self.ksp.getPC())
        velocity = self.own(PETSc.IS().createStride(self.on_faces, first, 1, self.comm))
        pressure = self.own(PETSc.IS().createStride(self.system.pressures.size, first + self.on_faces, 1, self.comm))
        velocity.setBlockSize(self.system.block)
        blocks, fields = (
            [[self.cycle.operators[0], self.gradient], [self.divergence, self.corner]],
            [velocity, pressure],
        )
        self.matrix = self._nest = self.own(PETSc.Mat().createNest(blocks, fields, fields, self.comm))
        if self._is_whole:
            self.matrix = self.own(as_aij(self._nest))
        self.ksp.setOperators(self.matrix, self._nest if self._is_split else self.matrix)
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(("velocity", velocity), ("pressure", pressure))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurPreType(SCHUR_IS_GIVEN, self.schur)
        defaults = FGMRES | {
            "ksp_max_it": 200,
            "pc_fieldsplit_schur_fact_type": "upper",
            "fieldsplit_velocity_ksp_type": "preonly",
            "fieldsplit_velocity_pc_type": "mg",
            "fieldsplit_pressure_ksp_type": "preonly",
            "fieldsplit_pressure_pc_type": "python" if self._lubrication else "jacobi",
        }
        with default_options(PREFIX, defaults):
            self.ksp.setFromOptions()
            factorise(pc)
        solvers = [*map(self.own, pc.getFieldSplitSubKSP())] if self._is_split else [self.ksp]
        self.cycle.install(solvers[0])
        if self._lubrication and (of_pressures := self.own(solvers[1].getPC())).getType() == "python":
            of_pressures.setPythonContext(Shell(self._lubrication.apply))
        self._is_built = True

    def destroy(self) -> None:
        self.cycle.destroy()  # before the solvers that it lives in
        super().destroy()


def _has_foreign_preconditioner() -> bool:
    """The user's options put one of PETSc's own on the velocities."""
    names = [name for name in PETSc.Options().getAll() if name.startswith(PREFIX) and name.endswith("pc_type")]
    return any("pressure" not in name and "coarse_sub" not in name for name in names)
