"""A cost model fitted to a study's counts. No measured time enters it, so oversubscribed runs serve too."""

from __future__ import annotations

from dataclasses import dataclass
from math import log, log2

import numpy as np

from hho_mpi.studies.scaling.measurements import Coarsest, Measurement
from hho_mpi.studies.scaling.stages import SOLVE, Traffic

LIBRARIES_MB = 120
"""What a rank holds before it has any cells."""
FEWEST_FOR_MEMORY = 40_000
"""Unknowns a rank. With fewer, buffers of a fixed size swamp what an unknown needs."""
INNER_NEIGHBOURS = {2: 8, 3: 18}
"""Of a rank in the middle of a large partition. A small study has no such rank."""


@dataclass(frozen=True)
class Machine:
    """Assumed, not measured. All but the last are a rank's."""

    flop_rate: float = 2e9
    latency: float = 2e-6
    bandwidth: float = 1e9
    memory_mb: float = 4096
    disk_rate: float = 1e10
    """Bytes a second, of the whole file system."""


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
    """All the levels that have moved onto fewer ranks."""

    @property
    def seconds_a_solve(self) -> float:
        return self.iterations * (self.work + self.halo + self.reductions + self.coarsest)


@dataclass(frozen=True)
class Model:
    """Iterations are a line through all runs. Work is the smallest run's, and the rest is the largest's."""

    smallest: Measurement
    next_largest: Measurement
    largest: Measurement
    traffic: Traffic
    coarsest: Coarsest
    """The dearest of any run. It does not grow with the ranks."""
    first_iterations: float
    """A solve's, on one rank."""
    iterations_a_doubling: float

    @property
    def flops_an_unknown(self) -> float:
        return _flops(self.smallest) / self.smallest.unknowns_a_rank

    @property
    def flops_a_doubling(self) -> float:
        """What an iteration gains with each doubling of the ranks: the small levels that few of them work on."""
        excess = _flops(self.largest) - self.flops_an_unknown * self.largest.unknowns_a_rank
        return max(excess, 0) / log2(self.largest.ranks / self.smallest.ranks)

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
    def megabytes_an_unknown(self) -> float:
        peak = self.largest.peak_memory_mb
        return max(peak - LIBRARIES_MB, 0.1 * peak) / self.largest.unknowns_a_rank

    @property
    def knows_memory(self) -> bool:
        return self.largest.unknowns_a_rank >= FEWEST_FOR_MEMORY

    def cost(self, ranks: int, unknowns_a_rank: float, machine: Machine) -> Cost:
        run, d = self.largest, self.largest.dimension
        iterations = self.first_iterations + self.iterations_a_doubling * log2(ranks)
        neighbours = min(ranks - 1, max(run.neighbours, INNER_NEIGHBOURS[d]))
        halo_faces = run.halo_faces * (unknowns_a_rank / run.unknowns_a_rank) ** (1 - 1 / d) * (ranks > 1)

        # Each level has its own messages, and the levels go with the logarithm of the size.
        levels = max(log2(ranks * unknowns_a_rank) / log2(run.unknowns), 1)
        last = 2 * self.coarsest.factor_entries + self.coarsest.factor_flops / iterations

        return Cost(
            ranks=ranks,
            unknowns=ranks * unknowns_a_rank,
            iterations=iterations,
            coarsest_unknowns=self.coarsest.unknowns,
            memory_mb=LIBRARIES_MB + self.megabytes_an_unknown * unknowns_a_rank,
            work=self.flops_an_unknown * unknowns_a_rank / machine.flop_rate,
            halo=levels * self.messages_a_neighbour * neighbours * machine.latency
            + self.bytes_a_halo_face * halo_faces / machine.bandwidth,
            reductions=self.reductions * 2 * log2(ranks) * machine.latency,
            coarsest=(self.flops_a_doubling * log2(ranks) + last) / machine.flop_rate,
        )

    def seconds_by_stage(self, ranks: int, unknowns_a_rank: float, machine: Machine) -> dict[str, float]:
        """Of a whole run with as many solves as the largest, and then of writing its files."""
        run, seconds = self.largest, {}
        for stage in run.stages:
            counts = self._stage_counts(stage, ranks, unknowns_a_rank)
            waits = (counts.messages + counts.reductions * 2 * log2(ranks)) * machine.latency
            seconds[stage] = counts.flops / machine.flop_rate + (ranks > 1) * (waits + counts.bytes / machine.bandwidth)
        seconds[SOLVE] = len(run.linear_iterations) * self.cost(ranks, unknowns_a_rank, machine).seconds_a_solve
        written = run.written / run.unknowns * ranks * unknowns_a_rank
        return seconds | {"disk": written / min(machine.disk_rate, ranks * machine.bandwidth)}

    def _stage_counts(self, stage: str, ranks: int, unknowns_a_rank: float) -> Traffic:
        """Each goes on as the power of the ranks that the last two runs show, so a gather is projected as one."""
        before, last = self.next_largest, self.largest

        def grown(name: str, goes_with_size: bool) -> float:
            earlier, count = (
                getattr(run.stages.get(stage), name, 0) * (unknowns_a_rank / run.unknowns_a_rank) ** goes_with_size
                for run in (before, last)
            )
            is_seen = before.ranks > 1 and 0 < earlier < count
            power = min(log(count / earlier, last.ranks / before.ranks), 1) if is_seen else 0
            return count * (ranks / last.ranks) ** power

        return Traffic(grown("messages", False), grown("bytes", True), grown("reductions", False), grown("flops", True))


def fit(runs: list[Measurement]) -> Model | None:
    """None without two fieldsplit runs that have PETSc's reports."""
    runs = sorted((run for run in runs if run.linear_solver == "fieldsplit" and run.traffic), key=lambda run: run.ranks)
    coarsest = [run.coarsest for run in runs if run.coarsest]
    if len(runs) < 2 or not coarsest or not (traffic := runs[-1].traffic):
        return None
    doublings, iterations = np.log2([run.ranks for run in runs]), np.array([run.iterations_a_solve for run in runs])
    slope = max(float(np.polyfit(doublings, iterations, 1)[0]), 0.0)  # a fall would not last
    first = max(float(np.mean(iterations - slope * doublings)), 1.0)
    dearest = max(coarsest, key=lambda level: level.factor_flops)
    return Model(runs[0], runs[-2], runs[-1], traffic, dearest, first, slope)


def _flops(run: Measurement) -> float:
    return run.traffic.flops / run.total_iterations if run.traffic else 0.0
