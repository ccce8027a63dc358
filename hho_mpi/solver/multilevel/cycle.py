"""The levels, from the faces of degree k down to a small system, set up as a `PCMG`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.arrays import Ints
from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.solver.multilevel.coarsening import Agglomeration, Truncation
from hho_mpi.solver.multilevel.grouping import group_cells, subdomains
from hho_mpi.solver.multilevel.level import CellMatrices, Geometry, Level
from hho_mpi.solver.petsc import DefaultOptions, Owner, parallel_lu, spread
from hho_mpi.solver.skeleton import Skeleton


@dataclass(frozen=True)
class Smoother:
    """Restricted Schwarz."""

    cells: int
    """The most in a subdomain, before overlap."""
    overlap: int
    fill: int | None = None
    """Levels of fill of an incomplete LU; without, a whole one."""


@dataclass(frozen=True)
class Design:
    name: str
    high_degree: Smoother
    low_degree: Smoother
    merged_cells: int
    coarsest_size: int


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
        self._smoothers = [pc.getMGSmoother(top - depth) for depth in range(top + 1)]
        for depth, (level, smoother) in enumerate(zip(self.levels, self._smoothers)):
            smoother.setOperators(level.matrix)
            if depth < top:
                pc.setMGInterpolation(top - depth, self.coarsenings[depth].prolongation)
                pc.setMGRestriction(top - depth, self.coarsenings[depth].restriction)
                self._configure_smoother(smoother, level, f"{prefix}mg_levels_")
            else:
                self._configure_coarsest(smoother)
        pc.setFromOptions()

    def refresh(self) -> None:
        """Factorise now, and keep the factors when the finest matrix next changes."""
        for smoother in self._smoothers:
            pc = smoother.getPC()
            pc.setReusePreconditioner(False)
            pc.setUp()
            for subdomain in pc.getASMSubKSP() if pc.getType() == "asm" else ():
                subdomain.getPC().setUp()
            pc.setReusePreconditioner(True)

    def _append(self, coarsening: Truncation | Agglomeration) -> None:
        self.coarsenings.append(self.own(coarsening))
        self.levels.append(coarsening.coarse)

    def _configure_smoother(self, ksp: PETSc.KSP, level: Level, shared_prefix: str) -> None:
        is_high = level.modes > level.block // level.modes
        smoother = self.design.high_degree if is_high else self.design.low_degree
        defaults: dict[str, object] = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "asm"}
        if smoother.fill is None:
            defaults |= {"sub_pc_type": "lu", "sub_pc_factor_mat_ordering_type": os.environ.get("XO", "nd")}
        else:
            defaults |= {"sub_pc_type": "ilu", "sub_pc_factor_levels": smoother.fill}
        given_for_all = PETSc.Options(shared_prefix)
        defaults = {name: value for name, value in defaults.items() if not given_for_all.hasName(name)}
        self.own(DefaultOptions(ksp.getOptionsPrefix(), defaults))
        pc = ksp.getPC()
        pc.setType("asm")
        pc.setASMOverlap(0)
        wide, narrow = subdomains(level.skeleton, group_cells(level.geometry, smoother.cells), smoother.overlap)
        sets = [
            [self._index_set(ids, level.block) for ids in np.split(s.values, s.offsets[1:-1])] for s in (wide, narrow)
        ]
        pc.setASMLocalSubdomains(len(wide), *sets)
        ksp.setFromOptions()

    def _configure_coarsest(self, ksp: PETSc.KSP) -> None:
        defaults: dict[str, object] = {"ksp_type": "preonly", "pc_type": "redundant"}
        if package := parallel_lu(self.comm):
            defaults |= {"pc_type": "lu", "pc_factor_mat_solver_type": package}
            defaults |= {"mat_mumps_icntl_14": 100, "mat_mumps_icntl_20": 0}
        self.own(DefaultOptions(ksp.getOptionsPrefix(), defaults))
        ksp.setFromOptions()

    def _index_set(self, nodes: Ints, block: int) -> PETSc.IS:
        return self.own(PETSc.IS().createGeneral(spread(nodes, block), comm=PETSc.COMM_SELF))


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
