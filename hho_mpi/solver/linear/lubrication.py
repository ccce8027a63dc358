"""The Schur complement for pressures that vary slowly, which the augmentation does not reach.

Along a duct or a slit, a pressure gradient drives the flux −κ ∇p, where −div(ν ∇κ) + σ κ = 1 and κ = 0 on the walls.
So there B A⁻¹ Bᵀ is the operator of Darcy's law, −div(κ ∇p), which two-point differences give well enough:

    (B A_γ⁻¹ Bᵀ + C)⁻¹  ≈  (γ + ν) W⁻¹ + (B κ M⁻¹ Bᵀ + C)⁻¹

M is the volume that belongs to each face. The sum is that of Cahouet and Chabard, with a mobility that varies.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, sum_by
from hho_mpi.runtime.options import default_options
from hho_mpi.solver.petsc import Owner, factorise
from hho_mpi.solver.system.system import System

SHIFT = 1e-13
"""Of the diagonal, where the pressure's level is free."""


class Lubrication(Owner):
    """The pressures' preconditioner. Its matrices have their scaling."""

    def __init__(self, system: System, divergence: PETSc.Mat, gradient: PETSc.Mat, prefix: str) -> None:
        super().__init__(system.comm)
        self.system, self.divergence, self.gradient, self.prefix = system, divergence, gradient, f"{prefix}darcy_"
        self._faces, self._diagonal = map(self.own, divergence.createVecs())
        self._pressures, self._darcy = self.own(self._diagonal.duplicate()), self.own(Owner(self.comm))

        problem, sides = system.problem, system.problem.mesh.cell_faces
        offsets = problem.faces.centroids[sides.values] - problem.cells.centroids[sides.rows]
        least = 0.1 * (problem.cells.measures / problem.perimeters)[sides.rows]
        distances = np.maximum(np.abs(np.sum(offsets * problem.faces.normals[sides.values], axis=1)), least)
        self._volumes = problem.faces.measures[sides.values] * distances
        self._skewed = self._volumes * np.maximum(np.sum(offsets**2, axis=1) / distances**2, 1)
        """Flat cells lie askew along the flow, and the pressure differs over the whole way between their centroids."""
        is_wall = np.isin(sides.values, problem.boundary.faces[problem.boundary.is_fixed])
        self._walls = sides.sum(is_wall * self._volumes / distances**2)

    def refresh(self, scale: Floats, corner: PETSc.Mat, local: Floats, viscosity: Floats, drag: Floats) -> None:
        """`corner` is −C, `local` the diagonal of the first term, and `drag` is σ by cell."""
        problem, cells, self._local = self.system.problem, len(viscosity), local
        # The conditions' own rows are held at zero, and a flow that no wall holds back is held by its length.
        drag = drag + viscosity / np.ptp(problem.part.bounding_box, axis=0).max() ** 2
        own = np.append(viscosity * self._walls + drag * problem.cells.measures, np.full(len(scale) - cells, 1e100))
        with Owner(self.comm) as owner:
            solver = self._solver(owner, owner.own(self._laplacian(self._volumes, viscosity, own * scale**2)), "cg")
            load, mobility = (owner.own(self._diagonal.duplicate()) for _ in range(2))
            load.array[:cells], load.array[cells:] = scale[:cells] * problem.cells.measures, 0
            solver.solve(load, mobility)
            mobility = np.maximum(
                (scale * mobility.array_r)[:cells], problem.cells.measures / self._stiffest(viscosity, own)
            )

        self._darcy.destroy()
        darcy = self._darcy.own(self._laplacian(self._skewed, mobility, 0 * scale))
        darcy.axpy(-1, corner, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        darcy.getDiagonal(self._diagonal)
        self._diagonal.array[:] = np.where(self._diagonal.array_r > 0, (1 + SHIFT) * self._diagonal.array_r, 1)
        darcy.setDiagonal(self._diagonal)
        self._solve = self._solver(self._darcy, darcy, "preonly").solve

    def apply(self, fluxes: Floats, pressures: Floats) -> None:
        self._diagonal.array[:] = fluxes
        self._solve(self._diagonal, self._pressures)
        pressures[:] = -self._pressures.array_r - self._local * fluxes

    def _stiffest(self, viscosity: Floats, own: Floats) -> Floats:
        problem = self.system.problem
        return own[: len(viscosity)] + 10 * viscosity * problem.perimeters**2 / problem.cells.measures

    def _laplacian(self, volumes: Floats, coefficient: Floats, diagonal: Floats) -> PETSc.Mat:
        """B D Bᵀ + diagonal, where D is the coefficient's harmonic mean over each face's volume, over that volume."""
        skeleton, sides = self.system.skeleton, self.system.problem.mesh.cell_faces
        sums = sum_by(skeleton.numbers[sides.values] + 1, volumes / coefficient[sides.rows], skeleton.n_faces + 1)[1:]
        sums[skeleton.shared] += skeleton.swap(sums[skeleton.shared])
        self._faces.array[:] = np.repeat(1 / sums[: skeleton.n_owned], self.system.block)
        weighted = self.gradient.duplicate(copy=True)
        weighted.diagonalScale(self._faces)
        matrix = self.divergence.matMult(weighted)
        weighted.destroy()
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)  # a cell may have no free face
        self._diagonal.array[:] = diagonal
        matrix.setDiagonal(self._diagonal, PETSc.InsertMode.ADD)
        return matrix

    def _solver(self, owner: Owner, matrix: PETSc.Mat, method: str) -> PETSc.KSP:
        ksp, multigrid = (
            owner.own(PETSc.KSP().create(self.comm)),
            "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg",
        )
        ksp.setOptionsPrefix(self.prefix)
        ksp.setOperators(matrix)
        with default_options(
            self.prefix, {"ksp_type": method, "ksp_rtol": 1e-2, "ksp_max_it": 20, "pc_type": multigrid}
        ):
            ksp.setFromOptions()
            factorise(owner.own(ksp.getPC()))
        return ksp
