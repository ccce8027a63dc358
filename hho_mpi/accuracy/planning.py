"""Which cells to split and how often, and whether to raise the degree: whichever gains the most for its cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.accuracy.indicators import Indicators
from hho_mpi.accuracy.nearby import Shift
from hho_mpi.numerics.arrays import Ints
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.scheme.basis import modes

LEAST_GROWTH, MOST_GROWTH = 1.5, 6.0
"""Of a cycle's cost over that of the one before. The first keeps the sum of all near the last one's."""
MOST_SPLITS, MOST_FOCUSED = 2, {2: 8, 3: 2}
ROUGH = 1.5
"""A flow that is like a lower power of the distance is singular."""
COST_POWER = {2: 2.0, 3: 2.3}
"""A cell costs this power of the modes of a face."""


@dataclass(frozen=True)
class Plan:
    degree: int
    splits: Ints
    """Of a cell and all its children."""
    focused: Ints
    """Of the child at the cell's focus. It counts the others, and is no fewer."""
    growth: float
    """Of the cost."""
    left: float
    """Of the indicators' norm, as foreseen."""
    sought: int = 0
    """How often the cells at the ends of a `where` are split, as they are found anew."""


def plan_at(comm: Comm, found: Indicators, degree: int, new_degree: int, capacity: float) -> Plan:
    """Collective. The fewest splits that meet the goals, within the limits on growth and `capacity` times the cells."""
    cells, d = comm.allreduce(len(found.sizes)), found.focus.shape[1]
    dearer = (modes(new_degree, d - 1) / modes(degree, d - 1)) ** COST_POWER[d]
    sizes, best_order = found.sizes * found.decay ** (new_degree - degree), new_degree + 1
    # Where the flow is like rˢ, its modes of degree j fall as (j + 1)^−(2s + 2.5), and a split gains about 2ˢ.
    powers = np.log(found.decay) / np.log(degree / (degree + 2)) - 1.25
    is_rough = (powers < ROUGH) & ~np.isnan(found.focus[:, 0])
    orders = np.where(is_rough, np.maximum(powers, 0.6), np.clip(powers + 1, min(2.5, best_order), best_order))
    needs = np.log2(sizes + 1e-300)

    def cut_at(threshold: float) -> tuple[Plan, float]:
        """And what would be left if there were no limit to the splits."""
        needed, if_smooth = (np.maximum(np.ceil((needs - threshold) / gain), 0) for gain in (orders, best_order + 1))
        splits = np.minimum(np.where(is_rough, if_smooth, needed), MOST_SPLITS)
        focused = np.where(is_rough, np.minimum(needed, MOST_FOCUSED[d]), splits)
        count = np.sum(2.0 ** (d * splits) + 2**d * (focused - splits))
        squares = [np.sum((sizes * 2.0 ** (-orders * times)) ** 2) for times in (focused, needed)]
        count, left, unlimited = comm.bcast(reduced(comm, np.array([count, *squares])))
        return Plan(new_degree, splits, focused, dearer * count / cells, np.sqrt(left)), np.sqrt(unlimited)

    most = min(MOST_GROWTH, dearer * capacity)
    high = comm.allreduce(float(needs.max(initial=-1e3)), MPI.MAX) + 1
    low = high - 60
    for _ in range(24):
        plan, left = cut_at(middle := (low + high) / 2)
        is_enough = plan.growth > most or (left <= 1 and plan.growth >= LEAST_GROWTH)
        low, high = (middle, high) if is_enough else (low, middle)
    more, fewer = cut_at(low)[0], cut_at(high)[0]
    is_affordable = more.growth <= dearer * capacity and (more.growth <= most or fewer.growth < LEAST_GROWTH)
    return more if is_affordable else fewer


def with_splits(comm: Comm, plan: Plan, shift: Shift, excess: float, d: int) -> Plan:
    """Collective. The shift's cells make an error that is so many times too large, and that halves with their size."""
    assert shift.cells is not None
    needed = np.ceil(np.log2(max(excess, 1)))
    if shift.find:
        return replace(plan, sought=max(plan.sought, int(min(needed, MOST_FOCUSED[d]))))
    chosen, total = reduced(comm, np.array([shift.cells.sum(), len(shift.cells)]))
    times = shift.cells * min(needed, max(np.log2(MOST_GROWTH * total / chosen) // d, 1), MOST_SPLITS + 1)
    return replace(plan, splits=np.maximum(plan.splits, times), focused=np.maximum(plan.focused, times))


def best_of(plans: list[Plan], found_norm: float) -> Plan:
    """By the digits gained for each doubling of the cost. Gaining more than was asked for counts for little."""
    return max(plans, key=lambda plan: np.log(found_norm / max(plan.left, 0.5)) / np.log(plan.growth))
