"""The eigenvalues of a solved case: at its own degree with error bars, or at a lower one. All of this is collective."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hho_mpi.accuracy import transfer
from hho_mpi.accuracy.bounds import SAFETY
from hho_mpi.accuracy.degrees import Solved, Workshop
from hho_mpi.accuracy.readings import read
from hho_mpi.case import Case
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.fields import State
from hho_mpi.stability.operator import Mode
from hho_mpi.stability.rates import rates_of
from hho_mpi.stability.spectrum import THOROUGH, TRACKING, Effort, Spectrum, leading_modes


@dataclass
class Analysis:
    """Its methods raise `Unsolved` where a search or a further solve fails."""

    workshop: Workshop
    body: float | None
    """The size of one in the stream."""

    def stop(self) -> str:
        return self.workshop.poll()[1]

    def spectrum(self, solved: Solved, count: int = 1, like: Sequence[Mode] = ()) -> Spectrum:
        problem, point = solved.problem, solved.outcome.path.end
        shift, effort = rates_of(problem, point, self.body).shift, TRACKING if like else THOROUGH
        return leading_modes(problem, point, len(like) or count, shift=shift, effort=effort, stop=self.stop, like=like)

    def rough_spectrum(self, solved: Solved, degree: int, effort: Effort) -> tuple[Problem, Spectrum]:
        """About the flow's projection, which is free of divergence at the lower degree too."""
        problem, point = solved.problem, solved.outcome.path.end
        shift = rates_of(problem, point, self.body).shift
        lower = problem if degree == solved.degree else problem.at_lower_degree(degree)
        projected = replace(point, state=point.state.at_degree(degree))
        return lower, leading_modes(lower, projected, shift=shift, effort=effort, stop=self.stop)

    def solve(self, case: Case, near: Solved, start: State) -> Solved:
        """On the same mesh."""
        self.workshop.parameters = near.outcome.path.end.parameters
        return self.workshop.solve(case, near.part, lambda problem: start, near.located)

    def neighbour(self, solved: Solved) -> Solved:
        """The same flow, one degree lower where that is still worth comparing with."""
        case = solved.case.replace({"scheme.degree": solved.degree + (1 if solved.degree < 2 else -1)})
        reading = read(solved.case, solved.problem, solved.outcome.path.end, solved.located)
        self.workshop.parameters = solved.outcome.path.end.parameters
        return self.workshop.solve(case, solved.part, lambda other: transfer.at_degree(reading, other), solved.located)

    def error_bars(self, solved: Solved, spectrum: Spectrum) -> list[float]:
        """Each bounds the distance of an eigenvalue from the true one, by how far it moves with the degree."""
        others = self.spectrum(self.neighbour(solved), like=spectrum.modes).modes
        least = TRACKING.tolerance * spectrum.shift
        return [SAFETY * abs(a.eigenvalue - b.eigenvalue) + least for a, b in zip(spectrum.modes, others)]
