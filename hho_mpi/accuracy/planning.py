"""Which cells to split and how often, and whether to raise the degree: whichever gains the most for its cost.

A cell's error is told by the highest modes of its velocity, and its smoothness by how fast the modes decay.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.arrays import Floats, Ints
from hho_mpi.parallel import Comm, reduced
from hho_mpi.scheme.basis import mode_degrees, modes

LEAST_GROWTH, MOST_GROWTH = 1.6, 5.0
"""Of a cycle's cost over that of the one before. The first keeps the sum of all near the last one's."""
MOST_SPLITS = {2: 3, 3: 2}
COST_POWER = {2: 2.0, 3: 2.3}
"""A cell costs this power of the modes of a face."""


@dataclass(frozen=True)
class Plan:
    degree: int
    splits: Ints
    growth: float
    """Of the cost."""
    reduction: float
    """Of the error, as foreseen."""

    @property
    def merit(self) -> float:
        return float(-np.log(self.reduction) / np.log(self.growth)) if self.growth > 1 else -1.0


@dataclass(frozen=True)
class Errors:
    """By cell. Its methods are collective."""

    comm: Comm
    dimension: int
    degree: int
    sizes: Floats
    """Their squares sum to 1."""
    decay: Floats
    """What one more degree would leave."""

    @classmethod
    def of(
        cls, comm: Comm, velocity: Floats, measures: Floats, degree: int, influences: list[tuple[float, Floats]]
    ) -> Errors:
        """Each goal's influence comes with how far that goal is from being met."""
        d = velocity.shape[1]
        degrees = mode_degrees(degree + 1, d)
        spectrum = np.sqrt(np.sum(velocity**2, axis=1) @ (degrees[:, None] == np.arange(degree + 2))) + 1e-300
        span = min(2, degree)  # a symmetry may empty every other degree
        decay = np.clip((spectrum[:, -1] / spectrum[:, -1 - span]) ** (1 / span), 0.02, 0.8)
        local = measures * np.maximum(spectrum[:, -1], decay * spectrum[:, -2] / 2) ** 2
        squares = sum(lack**2 * _shares(comm, local * influence**2) for lack, influence in influences)
        return cls(comm, d, degree, np.sqrt(_shares(comm, np.asarray(squares))), decay)

    def plan(self, degree: int, wanted: float, room: float) -> Plan:
        """At this degree, the fewest splits that leave `wanted` of the error, with under `room` times the cells."""
        d, cells = self.dimension, self.comm.allreduce(len(self.sizes))
        dearer = (modes(degree, d - 1) / modes(self.degree, d - 1)) ** COST_POWER[d]
        sizes = self.sizes * self.decay ** (degree - self.degree)
        # Where the flow is like rˢ, the modes fall as k⁻²ˢ, and a split gains 2ˢ.
        orders = np.clip(np.log(self.decay) / (2 * np.log(self.degree / (self.degree + 1))), 1, degree + 1.5)
        needs = np.log2(sizes + 1e-300)

        def cut_at(threshold: float) -> tuple[Plan, float]:
            """And what would be left if there were no limit to the splits."""
            needed = np.maximum(np.ceil((needs - threshold) / (orders + d / 4)), 0)
            splits = np.minimum(needed, MOST_SPLITS[d])
            left = [np.sum((sizes * 2.0 ** (-orders * times)) ** 2) for times in (splits, needed)]
            count, left, unlimited = reduced(self.comm, np.array([np.sum(2.0 ** (d * splits)), *left]))
            return Plan(degree, splits.astype(np.int64), dearer * count / cells, np.sqrt(left)), np.sqrt(unlimited)

        most = min(MOST_GROWTH, dearer * room)
        high = self.comm.allreduce(float(needs.max(initial=-1e3)), MPI.MAX) + 1
        low = high - 40
        for _ in range(24):
            plan, left = cut_at(middle := (low + high) / 2)
            is_enough = self.comm.bcast(plan.growth > most or (left <= wanted and plan.growth >= LEAST_GROWTH))
            low, high = (middle, high) if is_enough else (low, middle)
        more, fewer = cut_at(low)[0], cut_at(high)[0]
        is_affordable = more.growth <= dearer * room and (more.growth <= most or fewer.growth < LEAST_GROWTH)
        return more if self.comm.bcast(is_affordable) else fewer


def _shares(comm: Comm, values: Floats) -> Floats:
    return values / max(comm.allreduce(float(values.sum())), 1e-300)
