"""Keeping the modes of degree ≤ 1. They hold every flat face's flux, so divergence-free fields stay so."""

from __future__ import annotations

from hho_mpi.compiled import kernel
from hho_mpi.numerics.arrays import Floats
from hho_mpi.solver.linear.blocks.matrix import Strips, strip_of
from hho_mpi.solver.linear.multilevel.level import Level


class Truncation:
    def __init__(self, fine: Level) -> None:
        self.fine, self.d = fine, fine.dimension
        self.coarse = Level(fine.skeleton, fine.geometry, self.d, fine.stars)

    def coarsen(self) -> None:
        _truncate(self.fine.matrix.strips, self.coarse.matrix.strips, self.fine.skeleton.n_nodes, self.d)

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        coarse.reshape(-1, self.d)[:] = fine.reshape(-1, self.fine.modes)[:, : self.d]

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        fine[:] = 0
        fine.reshape(-1, self.fine.modes)[:, : self.d] = coarse.reshape(-1, self.d)


@kernel
def _truncate(fine: Strips, coarse: Strips, rows: int, d: int) -> None:
    modes = fine[3] // d
    for row in range(rows):
        columns, source = strip_of(fine, row)
        target, runs = strip_of(coarse, row)[1], len(columns) * d
        for i in range(d * d):
            whole, kept = source[i // d * modes + i % d], target[i]
            for mode in range(d):
                for run in range(runs):
                    kept[run * d + mode] = whole[run * modes + mode]
