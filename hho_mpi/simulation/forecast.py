"""What a run will cost, said before it starts, and the degree that `scheme.degree = "auto"` stands for."""

from __future__ import annotations

from dataclasses import dataclass

from hho_mpi.case import Case
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.runtime.parallel import memory_share
from hho_mpi.solver.sizing import Size, first_solver

PATIENCE = 60.0
"""Seconds. A degree that takes longer is not chosen unasked."""
ROOM = 0.7
"""Nor is one that takes more than this part of the free memory."""
HIGHEST = {2: 6, 3: 4}
"""By dimension. Beyond these, the corners of most domains leave little for a higher degree to gain."""
LIBRARIES = 110e6
"""Bytes that each rank holds before it has a mesh."""


@dataclass(frozen=True)
class Cost:
    degree: int
    seconds: float
    bytes: float
    memory_share: float

    @property
    def is_modest(self) -> bool:
        return self.seconds <= PATIENCE and self.memory_share <= ROOM

    def __str__(self) -> str:
        return f"{_duration(self.seconds)} and {self.bytes / 2**30:,.1f} GiB"


def with_degree(case: Case, part: MeshPart) -> tuple[Case, str]:
    """Collective. With a number in place of "auto", and the reason for it."""
    d, lowest = part.mesh.dimension, _lowest_degree(case)
    costs = [_cost(case, part, degree, 1 << d * case.mesh.refine) for degree in range(lowest, HIGHEST[d] + 1)]
    modest = [cost for cost in costs if cost.is_modest]
    # Degree 0 is of first order, and is left for meshes on which nothing else fits.
    fitting = [cost for cost in costs if cost.degree == 1 and cost.memory_share <= ROOM]
    chosen = max([costs[0], *modest, *fitting], key=lambda cost: cost.degree)
    if chosen is costs[-1]:
        why = f"the highest that is chosen in {d}D"
    else:
        higher = costs[costs.index(chosen) + 1]
        limit = "too much of the free memory" if higher.memory_share > ROOM else f"over {_duration(PATIENCE)}"
        why = f"as degree {higher.degree} would take {limit}: about {higher}"
    return case.replace({"scheme.degree": chosen.degree}), f'scheme.degree = "auto" is {chosen.degree}, {why}'


def forecast_line(case: Case, part: MeshPart) -> str:
    """Collective."""
    cost = _cost(case, part, case.scheme.degree)
    line = f"forecast: about {cost} for one steady solve; a hard flow takes several times as long"
    if cost.is_modest or case.scheme.degree <= 1:
        return line
    return f"{line}. On a mesh made for finite volumes, degree 1 may do: about {_cost(case, part, 1)}"


def _lowest_degree(case: Case) -> int:
    return int(case.scheme.viscous == "symmetric")


def _cost(case: Case, part: MeshPart, degree: int, splitting: int = 1) -> Cost:
    comm = part.comm
    size = Size(
        part.mesh.dimension, degree, part.total_cells * splitting, part.total_faces * splitting, ranks=comm.size
    )
    needed = size.bytes_needed(first_solver(comm, size, case.solver.linear)) + LIBRARIES * comm.size
    return Cost(degree, size.core_seconds / comm.size, needed, memory_share(comm, needed))


def _duration(seconds: float) -> str:
    length, unit = next((pair for pair in ((3600, "h"), (60, "min")) if seconds >= pair[0]), (1, "s"))
    return f"{max(float(f'{seconds / length:.2g}'), 0.1):,g} {unit}"
