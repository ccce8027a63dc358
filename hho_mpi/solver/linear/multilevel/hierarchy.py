"""The levels, from the faces of degree k down to a small system, and their matrices."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import log2

import numpy as np

from hho_mpi.arrays import Floats, Ints, Ragged
from hho_mpi.problem.problem import Problem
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
from hho_mpi.solver.system.skeleton import Skeleton

FEWEST_GROUPS_A_RANK = 16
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
    def __init__(self, problem: Problem, skeleton: Skeleton, design: Design) -> None:
        self.comm, self.design, self._stride = problem.comm, design, 1
        geometry, stars = Geometry.of(problem, skeleton), Ragged.from_lists([])
        if problem.dimension == 3:
            stars = edge_stars(problem.mesh, skeleton, geometry.node_measures, design.thin, design.joinings)
        self.finest = level = Level(skeleton, geometry, problem.face_modes, stars)
        self.tiers: list[Tier] = []
        while steps := self._way_down(level):
            self.tiers.append(self._tier(level, steps))
            for step in steps[:-1]:
                _allocate(step.coarse)
            level = steps[-1].coarse
        self.last = Gathering(level, self.comm.size)
        _allocate(level)
        _allocate(self.last.coarse)

    @property
    def levels(self) -> list[Level]:
        return [*(tier.level for tier in self.tiers), self.last.fine]

    def assemble(self, cells: Iterable[tuple[Ints, Floats]], all_levels: bool) -> None:
        """From the cells' nodes and matrices. Coarsening works on each rank's own share, before those are summed."""
        self.finest.matrix.clear()
        for nodes, matrices in cells:
            self.finest.matrix.add_cells(nodes, matrices)
        for step in [*(step for tier in self.tiers for step in tier.steps), self.last] if all_levels else ():
            step.coarse.matrix.clear()
            step.coarsen()
        for level in self.levels if all_levels else [self.finest]:
            level.matrix.complete()

    def _way_down(self, level: Level) -> list[Coarsening]:
        if level.modes > level.dimension:
            return [Truncation(level)]
        cells, merged = self.comm.allreduce(level.skeleton.n_cells), self.design.merged_cells
        if level.size <= self.design.coarsest_size or cells <= merged:
            return []
        stride = self._stride
        while self._stride < self.comm.size and cells * self._stride < FEWEST_GROUPS_A_RANK * merged * self.comm.size:
            self._stride *= 2
        steps: list[Coarsening] = [Gathering(level, self._stride)] if self._stride > stride else []
        level = steps[0].coarse if steps else level
        labels = halved(level.geometry, merged) if level.dimension == 2 else paired_cells(level, round(log2(merged)))
        steps.append(Agglomeration(level, labels, self.design.precision))
        return steps if self.comm.allreduce(steps[-1].coarse.skeleton.n_cells) < cells else []

    def _tier(self, level: Level, steps: list[Coarsening]) -> Tier:
        is_high, is_merged = level.modes > level.dimension, level.skeleton is not self.finest.skeleton
        patches = self.design.high_degree if is_high else self.design.low_degree
        if self.tiers and not is_merged and self.tiers[-1].patches == patches:
            schedule = self.tiers[-1].schedule
        else:
            nodes = patches.of(level)
            schedule = Schedule(Pattern(level.skeleton, nodes.values), nodes)
        level.matrix = BlockMatrix(schedule.pattern, level.block)
        return Tier(level, patches, schedule, self.design.sweeps[0 if is_high else 1 + is_merged], steps)


def _allocate(level: Level) -> None:
    level.matrix = BlockMatrix(Pattern(level.skeleton, level.skeleton.ids), level.block)
