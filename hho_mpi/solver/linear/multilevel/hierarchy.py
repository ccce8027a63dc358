"""The levels, from the faces of degree k down to a small system, and their matrices."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import log2

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, Ragged
from hho_mpi.solver.linear.blocks.matrix import BlockMatrix
from hho_mpi.solver.linear.blocks.pattern import Pattern
from hho_mpi.solver.linear.multilevel.coarsening.agglomeration import Agglomeration
from hho_mpi.solver.linear.multilevel.coarsening.gathering import Gathering
from hho_mpi.solver.linear.multilevel.coarsening.truncation import Truncation
from hho_mpi.solver.linear.multilevel.designs import Design
from hho_mpi.solver.linear.multilevel.grouping import halved, paired_cells
from hho_mpi.solver.linear.multilevel.level import Geometry, Level
from hho_mpi.solver.linear.multilevel.smoothing.patches import Patches
from hho_mpi.solver.linear.multilevel.smoothing.stages import Schedule
from hho_mpi.solver.linear.multilevel.stars import edge_stars
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.unknowns import Unknowns

FEWEST_GROUPS_A_RANK = 32
"""With fewer, the ranks' borders would shape the groups, so the level first moves onto fewer ranks."""

Coarsening = Truncation | Gathering | Agglomeration


@dataclass(frozen=True)
class Tier:
    """A level that is smoothed, and the way down from it to the next such, or to the coarsest."""

    level: Level
    patches: Patches
    schedule: Schedule
    sweeps: int
    steps: list[Coarsening]

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        for step in self.steps[:-1]:
            between = np.empty(step.coarse.local_size)
            step.restrict(fine, between)
            fine = between
        self.steps[-1].restrict(fine, coarse)

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        for step in self.steps[:0:-1]:
            between = np.empty(step.fine.local_size)
            step.prolong(coarse, between)
            coarse = between
        self.steps[0].prolong(coarse, fine)


class Hierarchy:
    def __init__(self, owner: Owner, unknowns: Unknowns, design: Design) -> None:
        problem, skeleton = unknowns.problem, unknowns.skeleton
        self.owner, self.comm, self.design, self._stride = owner, problem.comm, design, 1
        geometry, stars = Geometry.of(unknowns), Ragged.from_lists([])
        if problem.dimension == 3:
            stars = edge_stars(problem.mesh, skeleton, design.thin, design.joinings)
        self.finest = level = Level(skeleton, geometry, unknowns.layout.face_shape, stars)
        self.tiers: list[Tier] = []
        while steps := self._way_down(level):
            self.tiers.append(self._tier(level, steps))
            for step in steps[:-1]:
                self._allocate(step.coarse)
            level = steps[-1].coarse
        self.last = Gathering(self.owner, level, self.comm.size, np.float64)
        self._allocate(level)
        self._allocate(self.last.coarse)

    @property
    def levels(self) -> list[Level]:
        return [*(tier.level for tier in self.tiers), self.last.fine]

    def assemble(self, cells: Iterable[tuple[Ints, Floats]], all_levels: bool) -> None:
        """From the cells' faces and matrices. Coarsening works on each rank's own share, before those are summed."""
        self.finest.matrix.clear()
        for faces, matrices in cells:
            self.finest.matrix.add_cells(faces, matrices)
        for step in [*(step for tier in self.tiers for step in tier.steps), self.last] if all_levels else ():
            step.coarse.matrix.clear()
            step.coarsen()
        for level in self.levels if all_levels else [self.finest]:
            level.matrix.complete()

    def _way_down(self, level: Level) -> list[Coarsening]:
        design, is_high = self.design, level.modes > level.dimension
        cells, faces = self.comm.allreduce(level.skeleton.n_cells), int(level.skeleton.offsets[-1])
        unknowns = faces * level.shape[0] * min(level.modes, level.dimension)
        last_steps: list[Coarsening] = [Truncation(level)] if is_high else []
        if unknowns <= design.coarsest_size or cells <= design.merged_cells or (is_high and design.high_degree):
            return last_steps
        steps = self._onto_fewer_ranks(level, cells)
        level = steps[0].coarse if steps else level
        if level.dimension == 2:
            labels = halved(level.geometry, design.merged_cells)
        else:  # cells of few faces go in twice as many, unless a high degree makes the next level cheap anyway
            labels = paired_cells(level, round(log2(design.merged_cells)) + (faces < 2.6 * cells and not is_high))
        steps.append(Agglomeration(self.owner, level, labels, design.precision))
        return steps if self.comm.allreduce(steps[-1].coarse.skeleton.n_cells) < cells else last_steps

    def _onto_fewer_ranks(self, level: Level, cells: int) -> list[Coarsening]:
        stride, most_ranks = self._stride, max(cells / (FEWEST_GROUPS_A_RANK * self.design.merged_cells), 1)
        while self.comm.size / self._stride > most_ranks:
            self._stride *= 2
        return [Gathering(self.owner, level, self._stride, level.precision)] if self._stride > stride else []

    def _tier(self, level: Level, steps: list[Coarsening]) -> Tier:
        patches, sweeps = self.design.patches, self.design.sweeps[: len(self.tiers) + 1][-1]
        if level.modes > level.dimension and self.design.high_degree:
            patches, sweeps = self.design.high_degree, 2
        faces = patches.of(level)
        level.matrix = BlockMatrix(Pattern(self.owner, level.skeleton, faces.values), level.block, level.precision)
        return Tier(level, patches, Schedule(level.matrix.pattern, faces), sweeps, steps)

    def _allocate(self, level: Level) -> None:
        level.matrix = BlockMatrix(
            Pattern(self.owner, level.skeleton, level.skeleton.ids), level.block, level.precision
        )
