"""Keeping the modes of degree ≤ 1. They hold every flat face's flux, so divergence-free fields stay so."""

from __future__ import annotations

from hho_mpi.numerics.arrays import Floats
from hho_mpi.solver.linear.multilevel.level import Level


class Truncation:
    def __init__(self, fine: Level) -> None:
        self.fine, self.d = fine, fine.dimension
        self.coarse = Level(fine.skeleton, fine.geometry, (fine.shape[0], self.d), fine.stars)

    def coarsen(self) -> None:
        for fine, coarse in zip(self.fine.matrix.parts, self.coarse.matrix.parts):
            count = min(len(fine.values), len(coarse.values))  # beyond the ghosts' rows, the overlap is still zero
            kept = fine.values[:count].reshape(-1, *self.fine.shape, *self.fine.shape)[:, :, : self.d, :, : self.d]
            coarse.values[:count] = kept.reshape(count, self.coarse.block**2)

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        coarse.reshape(-1, self.d)[:] = fine.reshape(-1, self.fine.modes)[:, : self.d]

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        fine[:] = 0
        fine.reshape(-1, self.fine.modes)[:, : self.d] = coarse.reshape(-1, self.d)
