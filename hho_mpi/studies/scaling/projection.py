"""The cost model carried to a large machine, and what stops it there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hho_mpi.studies.scaling.model import Cost, Machine, Model
from hho_mpi.studies.scaling.stages import SOLVE
from hho_mpi.studies.scaling.table import aligned

RANKS_TRIED = sorted({int(float(f"{10 ** (step / 200):.2g}")) for step in range(1201)})
"""Up to a million, to two digits."""
LARGEST_INDEX = 2**31 - 1


@dataclass(frozen=True)
class Limit:
    ranks: int
    """The fewest at which it is met."""
    cause: str

    def __str__(self) -> str:
        return f"near {self.ranks:,} ranks, {self.cause}" if self.ranks > 1 else f"from the start, {self.cause}"


@dataclass(frozen=True)
class Projection:
    """Weak scaling, at the target's unknowns a rank."""

    model: Model
    machine: Machine
    ranks: int
    unknowns: float

    def cost(self, ranks: int) -> Cost:
        return self.model.cost(ranks, self.unknowns / self.ranks, self.machine)

    def efficiency(self, ranks: int) -> float:
        alone = self.cost(1)
        return alone.iterations * alone.work / self.cost(ranks).seconds_a_solve

    def seconds_by_stage(self, ranks: int) -> dict[str, float]:
        return self.model.seconds_by_stage(ranks, self.unknowns / self.ranks, self.machine)

    def whole_efficiency(self, ranks: int) -> float:
        """With the set-up and the output. Their work in NumPy is not counted, and it would only raise this."""
        alone = self.seconds_by_stage(1)
        alone[SOLVE] *= self.efficiency(1)
        return sum(alone.values()) / sum(self.seconds_by_stage(ranks).values())

    def limits(self) -> list[Limit]:
        """Soonest first. A cost is a limit where it alone halves the efficiency."""
        run, first = self.model.largest, self.cost(1)
        tests: dict[str, Callable[[Cost], bool]] = {
            "memory: a rank needs more than it has": lambda cost: (
                self.model.knows_memory and cost.memory_mb > self.machine.memory_mb
            ),
            "the coarsest levels: they cost as much as a rank's own work": lambda cost: cost.coarsest > cost.work,
            "iterations: they have doubled": lambda cost: cost.iterations > 2 * first.iterations,
            "halo exchanges: they cost as much as a rank's own work": lambda cost: cost.halo > cost.work,
            "reductions: they cost as much as a rank's own work": lambda cost: cost.reductions > cost.work,
            "set-up and output: they cost as much as the solves": lambda cost: (
                sum((seconds := self.seconds_by_stage(cost.ranks)).values()) > 2 * seconds[SOLVE]
            ),
            "32-bit indices: PETSc must be built --with-64-bit-indices": lambda cost: (
                cost.unknowns * run.state_unknowns / run.unknowns > LARGEST_INDEX
            ),
        }
        costs = [self.cost(ranks) for ranks in RANKS_TRIED]
        met = {cause: next(filter(is_met, costs), None) for cause, is_met in tests.items()}
        return sorted((Limit(cost.ranks, cause) for cause, cost in met.items() if cost), key=lambda limit: limit.ranks)

    def as_text(self) -> str:
        return "\n\n".join([self._premises(), self._table(), self._stages(), self._verdict()])

    def _premises(self) -> str:
        model, machine = self.model, self.machine
        return (
            f"Projection, not a measurement: to {self.ranks:,} ranks and {self.unknowns:.3g} unknowns, "
            f"at {self.unknowns / self.ranks:,.0f} a rank.\n"
            f"Fitted to the counts, on up to {model.largest.ranks} ranks:\n"
            f"  iterations a solve  {model.first_iterations:.1f} + {model.iterations_a_doubling:.2f} log2(ranks)\n"
            f"  an iteration        {model.flops_an_unknown:,.0f} flops an unknown, "
            f"{model.messages_a_neighbour:.1f} messages a neighbour, "
            f"{model.bytes_a_halo_face:,.0f} bytes a halo face, {model.reductions:.1f} reductions\n"
            f"  coarsest levels     {model.flops_a_doubling:.2g} log2(ranks) flops, "
            f"and {model.coarsest.unknowns:,} unknowns factorised on one rank\n"
            f"  memory              {1024 * model.megabytes_an_unknown:.1f} kB an unknown"
            f"{'' if model.knows_memory else ' at most: these runs are too small to tell'}\n"
            f"Assumed for a rank: {machine.flop_rate:.3g} flop/s, {machine.latency:.3g} s a message, "
            f"{machine.bandwidth:.3g} bytes/s, {machine.memory_mb:,.0f} MB; "
            f"and for the file system {machine.disk_rate:.3g} bytes/s."
        )

    def _table(self) -> str:
        lines = [["ranks", "unknowns", "iterations", "coarsest size", "MB"]]
        lines[0] += ["work ms", "halo ms", "reductions ms", "coarsest ms", "efficiency"]
        for ranks in self._shown_ranks():
            cost = self.cost(ranks)
            sizes = [f"{cost.unknowns:.2g}", f"{cost.iterations:.1f}", f"{cost.coarsest_unknowns:,.0f}"]
            times = [f"{1e3 * seconds:.1f}" for seconds in (cost.work, cost.halo, cost.reductions, cost.coarsest)]
            lines.append([f"{ranks:,}", *sizes, f"{cost.memory_mb:,.0f}", *times, f"{self.efficiency(ranks):.2f}"])
        return aligned(lines)

    def _stages(self) -> str:
        lines = [["ranks", *self.seconds_by_stage(1), "efficiency"]]
        for ranks in self._shown_ranks():
            times = [f"{seconds:.2f}" for seconds in self.seconds_by_stage(ranks).values()]
            lines.append([f"{ranks:,}", *times, f"{self.whole_efficiency(ranks):.2f}"])
        return f"Seconds of a whole run, without the cells' own work:\n{aligned(lines)}"

    def _shown_ranks(self) -> list[int]:
        return sorted({max(self.ranks // 4**step, 1) for step in range(5)})

    def _verdict(self) -> str:
        limits = self.limits()
        if not limits:
            return f"The model meets no limit up to {RANKS_TRIED[-1]:,} ranks."
        first, *later = map(str, limits)
        return "\n".join([f"First to stop scaling: {first}.", *(f"  Then {limit}." for limit in later)])
