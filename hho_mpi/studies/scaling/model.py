"""A cost model fitted to a study's counts. No measured time enters it, so oversubscribed runs serve too."""

from __future__ import annotations

from dataclasses import dataclass
from math import log2

import numpy as np

from hho_mpi.studies.scaling.measurements import Coarsest, Measurement, Traffic

LIBRARIES_MB = 120
"""What a rank holds before it has any cells."""
INNER_NEIGHBOURS = {2: 8, 3: 18}
"""Of a rank in the middle of a large partition. A small study has no such rank."""
MERGED_CELL_UNKNOWNS = {2: 3 * 4, 3: 7 * 9}
"""The faces of a general cell, each counted once, times the linear modes of the velocity on a face."""


@dataclass(frozen=True)
class Machine:
    """Assumed, not measured. Rates and memory are a rank's."""

    flop_rate: float = 2e9
    latency: float = 2e-6
    bandwidth: float = 1e9
    memory_mb: float = 4096
    factorisation_speedup: float = 16
    """The most that a sparse direct solver gains from any number of ranks."""


@dataclass(frozen=True)
class Cost:
    """Of one outer iteration on the busiest rank, in seconds, with its share of the factorisations."""

    ranks: int
    unknowns: float
    iterations: float
    coarsest_unknowns: float
    memory_mb: float
    work: float
    halo: float
    reductions: float
    coarsest: float

    @property
    def seconds_a_solve(self) -> float:
        return self.iterations * (self.work + self.halo + self.reductions + self.coarsest)


@dataclass(frozen=True)
class Model:
    """Iterations are a line through all runs. The other coefficients are those of the run on most ranks."""

    largest: Measurement
    traffic: Traffic
    coarsest: Coarsest
    first_iterations: float
    """A solve's, on one rank."""
    iterations_a_doubling: float

    @property
    def flops_an_unknown(self) -> float:
        return self.traffic.flops / self.largest.total_iterations / self.largest.unknowns_a_rank

    @property
    def messages_a_neighbour(self) -> float:
        return self.traffic.messages / self.largest.total_iterations / max(self.largest.neighbours, 1)

    @property
    def bytes_a_halo_face(self) -> float:
        return self.traffic.bytes / self.largest.total_iterations / max(self.largest.halo_faces, 1)

    @property
    def reductions(self) -> float:
        return self.traffic.reductions / self.largest.total_iterations

    @property
    def coarsest_a_rank(self) -> float:
        """On few ranks the merging stops early, at a size that is cheap to factorise. On many it goes to the end."""
        d = self.largest.dimension
        return min(self.coarsest.unknowns / self.largest.ranks, 16 * MERGED_CELL_UNKNOWNS[d])

    @property
    def megabytes_an_unknown(self) -> float:
        peak = self.largest.peak_memory_mb
        return max(peak - LIBRARIES_MB, 0.1 * peak) / self.largest.unknowns_a_rank

    def cost(self, ranks: int, unknowns_a_rank: float, machine: Machine) -> Cost:
        run, d = self.largest, self.largest.dimension
        iterations = self.first_iterations + self.iterations_a_doubling * log2(ranks)
        neighbours = min(ranks - 1, max(run.neighbours, INNER_NEIGHBOURS[d]))
        halo_faces = run.halo_faces * (unknowns_a_rank / run.unknowns_a_rank) ** (1 - 1 / d) * (ranks > 1)

        # Cells merge within a rank alone, so the coarsest level grows with the ranks. Nested dissection's laws follow.
        size = max(self.coarsest_a_rank * ranks, self.coarsest.unknowns)
        growth = size / self.coarsest.unknowns
        fill = log2(size + 2) / log2(self.coarsest.unknowns + 2) if d == 2 else growth ** (1 / 3)
        entries = self.coarsest.factor_entries * growth * fill
        factor_flops = self.coarsest.factor_flops * growth ** (3 * (d - 1) / d)
        sharing = min(ranks, machine.factorisation_speedup)
        # One rank gathers the right-hand side and scatters the solution.
        through_root = 2 * (ranks * machine.latency + 8 * size / machine.bandwidth)

        return Cost(
            ranks=ranks,
            unknowns=ranks * unknowns_a_rank,
            iterations=iterations,
            coarsest_unknowns=size,
            memory_mb=LIBRARIES_MB + self.megabytes_an_unknown * unknowns_a_rank + 8 * entries / sharing / 2**20,
            work=self.flops_an_unknown * unknowns_a_rank / machine.flop_rate,
            halo=self.messages_a_neighbour * neighbours * machine.latency
            + self.bytes_a_halo_face * halo_faces / machine.bandwidth,
            reductions=self.reductions * 2 * log2(ranks) * machine.latency,
            coarsest=(2 * entries + factor_flops / iterations) / (sharing * machine.flop_rate) + through_root,
        )


def fit(runs: list[Measurement]) -> Model | None:
    """None without two fieldsplit runs, the larger with PETSc's reports."""
    runs = sorted((run for run in runs if run.linear_solver == "fieldsplit"), key=lambda run: run.ranks)
    if len(runs) < 2 or not (last := runs[-1]).traffic or not last.coarsest or not last.coarsest.unknowns:
        return None
    doublings, iterations = np.log2([run.ranks for run in runs]), np.array([run.iterations_a_solve for run in runs])
    slope = max(float(np.polyfit(doublings, iterations, 1)[0]), 0.0)  # a fall would not last
    first = max(float(np.mean(iterations - slope * doublings)), 1.0)
    return Model(last, last.traffic, last.coarsest, first, slope)
