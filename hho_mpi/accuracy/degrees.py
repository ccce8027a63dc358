"""Solutions of neighbouring degrees on one mesh, and the estimates that they give."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hho_mpi.accuracy import transfer
from hho_mpi.accuracy.bounds import Change, Path, bounds
from hho_mpi.accuracy.readings import Reading, change, read
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import DROPS
from hho_mpi.errors import CaseError, HHOError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities import probes
from hho_mpi.runtime.parallel import Comm, FailureElsewhere
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.fields import State
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.nonlinear.newton import Progress
from hho_mpi.solver.steady import Outcome, find_steady_state

STEPS_FOR_A_CHECK = 12
"""Newton's, at the lowest of three degrees. The estimates can do without it."""
TIGHT, ROUND_OFF = 1e-10, 1e-13


class Unsolved(Exception):
    """Raised on all ranks together, with the reason."""


@contextmanager
def as_unsolved(comm: Comm) -> Iterator[None]:
    """Any failure that all ranks share. One that a rank has alone must end the job, or the others would wait."""
    try:
        yield
    except Unsolved:
        raise
    except Exception as error:
        if isinstance(error, HHOError | FailureElsewhere):
            reason = str(error)
        elif comm.size == 1 or hasattr(error, "is_on_all_ranks"):
            reason = f"{type(error).__name__}: {error}"
        else:
            raise
        raise Unsolved(comm.bcast(reason)) from error


def allows(case: Case, degree: int) -> bool:
    try:
        case.replace({"scheme.degree": degree})
    except CaseError:
        return False
    return True


class Solved(NamedTuple):
    case: Case
    """At this solution's degree."""
    part: MeshPart
    """As the problem was given it."""
    problem: Problem
    outcome: Outcome
    located: probes.Located

    @property
    def degree(self) -> int:
        return self.problem.scheme.degree


@dataclass
class Workshop:
    """Makes the further solves, quietly, and counts their steps. Its methods are collective."""

    poll_requests: Callable[[], tuple[bool, str]]
    stopwatch: Stopwatch
    warnings: Warnings
    parameters: Parameters = field(default_factory=Parameters)
    """Those that the first solve ended with, so that all solve one problem."""
    newton_iterations: int = 0
    linear_iterations: list[int] = field(default_factory=list)

    def solve(
        self,
        case: Case,
        part: MeshPart,
        start: Callable[[Problem], State] | None,
        located: probes.Located | None = None,
        **options: Any,
    ) -> Solved:
        with as_unsolved(part.comm):
            with self.stopwatch.phase("setup"):
                problem = Problem(case, part, **options)  # the first gave the set-up's warnings
                problem.warnings, problem.parameters = self.warnings, self.parameters
                point = PathPoint(start(problem), self.parameters) if start else None
                located = located or _located(case, problem)
            outcome = find_steady_state(problem, case.solver, point, self, self.stopwatch)
        self.newton_iterations += outcome.path.newton_iterations
        self.linear_iterations += outcome.linear_iterations
        if failure := outcome.path.failure:
            raise Unsolved(failure if outcome.path.was_stopped else f"at degree {case.scheme.degree}, {failure}")
        if outcome.path.end.parameters.backflow != self.parameters.backflow:
            raise Unsolved(f"at degree {case.scheme.degree}, the pressure inlets allow no such flow")
        return Solved(case, part, problem, outcome, located)

    def say(self, message: str) -> None: ...

    def stepped(self, number: int, viscosity_factor: float, progress: Progress) -> None: ...

    def save(self, point: PathPoint) -> None: ...

    def poll(self) -> tuple[bool, str]:
        return False, self.poll_requests()[1]


class Degrees:
    """Keeps the readings of all that it solves, and the operators of one. Its methods are collective."""

    def __init__(self, workshop: Workshop, solved: Solved) -> None:
        self.workshop, self.solved = workshop, solved
        self.readings: dict[int, Reading] = {}
        self._read(solved)

    @property
    def reading(self) -> Reading:
        return self.readings[self.solved.degree]

    def solve(self, degree: int, **settings: float) -> Solved:
        """With these keys of `[solver]` changed."""
        nearest = self.readings[min(self.readings, key=lambda known: abs(known - degree))]
        # A loose solve would stop where it starts, and hide what the first one left unsolved.
        tolerance = self.solved.case.solver.tolerance
        settings.setdefault("tolerance", min(tolerance, max(tolerance / 1000, TIGHT)))
        changes = {f"solver.{name}": value for name, value in settings.items()}
        case = self.solved.case.replace({"scheme.degree": degree, **changes})
        solved = self.workshop.solve(
            case, self.solved.part, lambda problem: transfer.at_degree(nearest, problem), self.solved.located
        )
        self._read(solved)
        return solved

    def add_neighbour(self, may_rise: bool) -> Solved:
        """One degree higher if that may be and converges, or else one lower."""
        case, degree = self.solved.case, self.solved.degree
        is_lowest = not allows(case, degree - 1)
        try:
            if is_lowest or (may_rise and allows(case, degree + 1)):
                return self.solve(degree + 1)
        except Unsolved:
            if is_lowest or self.workshop.poll()[1]:
                raise
        return self.solve(degree - 1)

    def add_check(self) -> None:
        """A third degree below the others, which tells how fast the changes shrink."""
        if len(self.readings) == 2 and allows(self.solved.case, (lowest := min(self.readings)) - 1):
            try:
                self.solve(lowest - 1, max_iterations=STEPS_FOR_A_CHECK)
            except Unsolved:
                if reason := self.workshop.poll()[1]:
                    raise Unsolved(reason) from None

    def changes(self) -> tuple[Change, Change | None]:
        """The last, and the one before it."""
        readings, solved = [self.readings[degree] for degree in sorted(self.readings)], self.solved
        *earlier, last = (change(*pair, solved.problem, solved.located) for pair in pairwise(readings))
        return last, earlier[-1] if earlier else None

    def estimates(self) -> dict[Path, Floats]:
        """Of the errors of `solved`, which is one of the two highest."""
        found = bounds(*self.changes(), of_highest=self.solved.degree == max(self.readings))
        return {path: np.maximum(bound, self.noise(path)) for path, bound in found.items()}

    def noise(self, path: Path) -> float:
        """What the solver's tolerance and round-off leave, which all degrees may share."""
        unsolved = max(self.solved.outcome.path.residual, ROUND_OFF) * self.reading.scales[path]
        summed = ("boundaries", path[1], "mean_pressure") if path[0] == DROPS else path
        return float(unsolved + ROUND_OFF * np.abs(self.reading.values[summed]).max(initial=0))

    def _read(self, solved: Solved) -> None:
        drops, end = self.reading.drops if self.readings else None, solved.outcome.path.end
        with self.workshop.stopwatch.phase("results"):
            self.readings[solved.degree] = read(solved.case, solved.problem, end, solved.located, drops)


def _located(case: Case, problem: Problem) -> probes.Located:
    points = np.array(case.output.probes, dtype=np.float64).reshape(-1, problem.dimension)
    located = probes.locate(problem.part, points)
    if not located.found.all():
        raise Unsolved(f"the probe at {points[~located.found][0].tolist()} is outside the refined mesh")
    return located
