"""Errors that all degrees share. Each is estimated by solving a nearby problem, whose change is added to the bars.

To add one, write a function that gives a `Nearby`, or None where there is no such error, and list it in
`sources.SOURCES`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hho_mpi.accuracy import transfer
from hho_mpi.accuracy.bounds import SAFETY, Path
from hho_mpi.accuracy.degrees import Degrees, Solved, Unsolved, as_unsolved
from hho_mpi.accuracy.readings import VELOCITY_NORM, change, read
from hho_mpi.case import Case
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.results.quantities import probes

Finder = Callable[[MeshPart], Bools]
MOST_STEPS = 30
"""Newton's. A problem that needs more is not near."""


@dataclass(frozen=True)
class Nearby:
    case: Case
    part: MeshPart
    """If it has as many cells as the solved mesh, they have the same ids."""
    weight: float = SAFETY
    """The most that the error may be, over the change."""
    cells: Bools | None = None
    """Of the solved mesh, those whose splitting lessens the error."""
    find: Finder | None = None
    """Tells which of their children are still such cells. Without it, all are."""
    options: dict[str, Any] = field(default_factory=dict)
    """For `Problem`."""


@dataclass(frozen=True)
class Source:
    cause: str
    """It follows "the error of"."""
    remedy: str
    """Empty if refinement is the remedy."""
    nearby: Callable[[Solved], Nearby | float | None]
    """Collective. A number is a relative error that is known without a solve."""


@dataclass(frozen=True)
class Shift:
    """What one source adds to the bars."""

    source: Source
    sizes: dict[Path, Floats] = field(default_factory=dict)
    cells: Bools | None = None
    find: Finder | None = None
    failure: str = ""
    """Why it is unknown."""

    def of(self, path: Path) -> float:
        return float(np.max(self.sizes.get(path, 0), initial=0))


def shifts_of(degrees: Degrees, sources: Iterable[Source]) -> list[Shift]:
    """Collective. Raises `Unsolved` on a signal alone."""
    shifts = []
    for source in sources:
        shift = Shift(source)
        try:
            with as_unsolved(degrees.solved.part.comm):
                if isinstance(nearby := source.nearby(degrees.solved), Nearby):
                    shift = Shift(source, cells=nearby.cells, find=nearby.find)
                    shifts.append(replace(shift, sizes=_sizes(degrees, nearby)))
                elif nearby:
                    values, scales = degrees.reading.values, degrees.reading.scales
                    sizes = {path: nearby * (scales[path] + np.abs(value)) for path, value in values.items()}
                    shifts.append(Shift(source, sizes))
        except Unsolved as reason:
            if degrees.workshop.poll()[1]:
                raise
            shifts.append(replace(shift, failure=str(reason)))
    return shifts


def widened(estimates: dict[Path, Floats], shifts: list[Shift]) -> dict[Path, Floats]:
    return {path: bound + sum(shift.sizes.get(path, 0) for shift in shifts) for path, bound in estimates.items()}


def _sizes(degrees: Degrees, nearby: Nearby) -> dict[Path, Floats]:
    solved, reading = degrees.solved, degrees.reading
    case, start = nearby.case.replace({"solver.max_iterations": MOST_STEPS}), None
    if nearby.part.total_cells != solved.part.total_cells:
        case = nearby.case
    elif nearby.part.cell_ids is solved.part.cell_ids and nearby.part.face_ids is solved.part.face_ids:
        start = partial(transfer.at_degree, reading)
    else:
        start = partial(transfer.on_mesh, reading, solved.problem)
    other = degrees.workshop.solve(case, nearby.part, start, solved.located, **nearby.options)
    located = probes.locate(other.problem.part, solved.located.points)
    found = read(other.case, other.problem, other.outcome.path.end, located, reading.drops)
    if start is None:  # a cell was split on one mesh alone, so only the results can be compared
        sizes = {path: np.nan_to_num(np.abs(found.values.get(path, 0) - it)) for path, it in reading.values.items()}
        share = max(size.max(initial=0) / (reading.scales[path] or np.inf) for path, size in sizes.items())
        sizes[VELOCITY_NORM] = share * reading.values[VELOCITY_NORM]
        return {path: nearby.weight * size for path, size in sizes.items()}
    found = replace(transfer.brought(found, other.problem, solved.problem), section_weights=reading.section_weights)
    difference = change(found, reading, solved.problem, solved.located)
    sizes = {path: nearby.weight * difference.guarded(path) for path in difference.sizes}
    for path in (path for path in sizes if path[-1].startswith("moment")):  # the faces' shares may cancel by chance
        if mean := reading.values.get(shear := (*path[:2], "wall_shear", "mean")):
            sizes[path] = np.maximum(sizes[path], np.abs(reading.values[path]) * min(sizes[shear] / mean, 1) / 5)
    return sizes
