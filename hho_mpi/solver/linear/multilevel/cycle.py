"""The levels, from the faces of degree k down to a small system, set up as a `PCMG`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from petsc4py import PETSc

from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.solver.linear.multilevel.coarsening import Agglomeration, Truncation
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.level import CellMatrices, Geometry, Level
from hho_mpi.solver.linear.multilevel.schwarz import Schwarz
from hho_mpi.solver.petsc import DefaultOptions, Owner, factorise, parallel_lu
from hho_mpi.solver.system.skeleton import Skeleton


class Cycle(Owner):
    def __init__(self, problem: Problem, skeleton: Skeleton, design: Design) -> None:
        super().__init__(problem.comm)
        self.design, d = design, problem.dimension
        self.levels = [self.own(Level(skeleton, _geometry(problem, skeleton), problem.face_modes))]
        self.coarsenings: list[Truncation | Agglomeration] = []
        if problem.face_modes > d:
            self._append(Truncation(self.levels[-1]))
        while (last := self.levels[-1]).size > design.coarsest_size:
            # Cells merge within a rank alone, and groups that meet no other leave no system.
            if self.comm.allreduce(last.skeleton.n_cells) <= design.merged_cells * self.comm.size:
                break
            self._append(Agglomeration(last, design.merged_cells))
        self._smoothers: list[PETSc.KSP] = []
        self._schwarz: dict[int, Schwarz] = {}

    def assemble(self, matrices: Iterable[CellMatrices], all_levels: bool) -> None:
        """Each batch of cells passes down the levels while it is in the cache."""
        stream = _added(self.levels[0], matrices)
        for coarsening in self.coarsenings if all_levels else ():
            stream = _added(coarsening.coarse, coarsening.coarsen(stream))
        for _ in stream:
            pass

    def install(self, ksp: PETSc.KSP) -> None:
        """As the preconditioner of `ksp`, unless the user's options choose another."""
        prefix, top = ksp.getOptionsPrefix(), len(self.levels) - 1
        pc = ksp.getPC()
        self._smoothers = [ksp]
        if pc.getType() != "mg":
            return
        pc.setMGLevels(top + 1)
        pc.setMGType(PETSc.PC.MGType.KASKADE)  # smoothing on the way down as well gains less than it costs
        self._smoothers = [pc.getMGSmoother(top - depth) for depth in range(top + 1)]
        for depth, (level, smoother) in enumerate(zip(self.levels, self._smoothers)):
            smoother.setOperators(level.matrix)
            if depth < top:
                pc.setMGInterpolation(top - depth, self.coarsenings[depth].prolongation)
                self._configure_smoother(smoother, level, f"{prefix}mg_levels_")
            else:
                self._configure_coarsest(smoother)
        pc.setFromOptions()

    def refresh(self) -> None:
        for smoother in self._smoothers:
            if schwarz := self._schwarz.get(smoother.handle):
                schwarz.refresh()
            else:
                factorise(smoother.getPC())

    def _append(self, coarsening: Truncation | Agglomeration) -> None:
        self.coarsenings.append(self.own(coarsening))
        self.levels.append(coarsening.coarse)

    def _configure_smoother(self, ksp: PETSc.KSP, level: Level, shared_prefix: str) -> None:
        patches = self.design.high_degree if level.modes**2 > level.block else self.design.low_degree
        for_all_levels = PETSc.Options(shared_prefix)
        if for_all_levels.hasName("pc_type") or PETSc.Options(ksp.getOptionsPrefix()).hasName("pc_type"):
            patches = None
        defaults = {"ksp_type": "richardson", "pc_type": "sor", "ksp_max_it": 1}
        if patches:
            defaults = {"ksp_type": "python", "pc_type": "python", "ksp_max_it": patches.sweeps}
        defaults = {name: value for name, value in defaults.items() if not for_all_levels.hasName(name)}
        self.own(DefaultOptions(ksp.getOptionsPrefix(), defaults))
        ksp.setFromOptions()
        if patches:
            self._schwarz[ksp.handle] = self.own(Schwarz(ksp, level, patches))

    def _configure_coarsest(self, ksp: PETSc.KSP) -> None:
        defaults: dict[str, object] = {"ksp_type": "preonly", "pc_type": "redundant"}
        if package := parallel_lu(self.comm):
            defaults |= {"pc_type": "lu", "pc_factor_mat_solver_type": package}
            defaults |= {"mat_mumps_icntl_14": 100, "mat_mumps_icntl_20": 0}
        self.own(DefaultOptions(ksp.getOptionsPrefix(), defaults))
        ksp.setFromOptions()


def _added(level: Level, matrices: Iterable[CellMatrices]) -> Iterator[CellMatrices]:
    level.matrix.zeroEntries()
    for local in matrices:
        level.add(local)
        yield local
    level.matrix.assemble()


def _geometry(problem: Problem, skeleton: Skeleton) -> Geometry:
    faces, degree = skeleton.node_faces, min(problem.scheme.degree, 1)
    centres, slopes = problem.faces.centroids[faces], np.zeros((0, problem.dimension**degree, problem.dimension))
    if len(faces):
        samples = face_samples(problem.mesh, faces, degree, exactness=2)
        slopes = samples.project(samples.points - centres[:, None]).swapaxes(1, 2)
    _, widths = centres_and_widths(problem.mesh)
    return Geometry(problem.cells.centroids, widths, centres, problem.faces.measures[faces], slopes)
