"""The rightmost eigenvalues, by SLEPc's Krylov–Schur method with one real shift. All of this is collective."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from hho_mpi.accuracy.degrees import Unsolved
from hho_mpi.numerics.arrays import Array, Floats
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import memory_share
from hho_mpi.solver.petsc import Owner, shell_matrix
from hho_mpi.stability.operator import Mode, ShiftInvert
from hho_mpi.stability.rates import rates_of

KEPT = 0.75
"""Of the vectors, at a restart."""
LEAST_REACH, HIGHEST_FREQUENCY, HIGHEST_RATE = 4, 50, 1e4
"""In shifts: the frequencies that a search must cover, and where values cannot be told from the infinite ones."""
NEUTRAL = 1e-4
"""In shifts, a growth that the mesh may give a mode that has none, such as a pattern's slide along a periodic layer."""


class Inconclusive(Unsolved):
    """A search found nothing to trust."""


@dataclass(frozen=True)
class Effort:
    tolerance: float
    """Of an eigenvector's residual, relative."""
    tries: tuple[tuple[int, int], ...]
    """The vectors of each, and its most solves. Modes that crowd the axis need many vectors, and others few."""
    is_content_with_growth: bool = False
    """Any growing mode will do, though one of a higher frequency may grow faster."""


THOROUGH = Effort(1e-8, ((56, 170), (200, 400), (500, 2000)))
TRACKING = Effort(1e-7, ((24, 120), *THOROUGH.tries[1:]))


@dataclass(frozen=True)
class Spectrum:
    modes: list[Mode]
    """With the fastest growing first."""
    shift: float
    reach: float
    """The angular frequency up to which the search saw no room for a mode that grows faster."""
    ritz_values: Array = field(repr=False)
    uncertainties: Floats = field(repr=False)
    """How far each of those may be from an eigenvalue."""
    solves: int

    @property
    def leading(self) -> complex:
        return self.modes[0].eigenvalue

    @property
    def is_stable(self) -> bool:
        return self.leading.real <= NEUTRAL * self.shift


def leading_modes(
    problem: Problem,
    point: PathPoint,
    count: int = 1,
    *,
    shift: float | None = None,
    effort: Effort = THOROUGH,
    stop: Callable[[], str] = str,
    like: Sequence[Mode] = (),
) -> Spectrum:
    """Of the steady flow at `point`; or else the modes nearest to those that it is to be `like`, in their order."""
    shift = shift or rates_of(problem, point).shift
    with ShiftInvert(problem, point, shift, effort.tolerance / 10, stop) as operator:
        spectrum = _first_settled(operator, count, effort, like)
    if spectrum is None:
        raise Inconclusive(operator.failure or f"no eigenvalue settled in {len(operator.linear.iterations)} solves")
    return spectrum


def _first_settled(operator: ShiftInvert, count: int, effort: Effort, like: Sequence[Mode]) -> Spectrum | None:
    size, spectrum = operator.comm.allreduce(operator.size), None
    for number, (vectors, solves) in enumerate(effort.tries):
        if operator.failure or (number and memory_share(operator.comm, 8.0 * vectors * size) > 0.7):
            break
        found = _search(operator, count, min(vectors + 6 * (count - 1), size), solves * count, effort.tolerance, like)
        spectrum = found or spectrum
        if found and (like or (effort.is_content_with_growth and not found.is_stable) or vectors >= size):
            break
        if found and found.reach >= LEAST_REACH * operator.shift and len(found.modes) == count:
            break
    return None if operator.failure else spectrum


def _search(
    operator: ShiftInvert, count: int, vectors: int, most_solves: int, tolerance: float, like: Sequence[Mode]
) -> Spectrum | None:
    from slepc4py import SLEPc

    shift, targets = operator.shift, [mode.eigenvalue for mode in like]
    last: list[tuple[complex, float]] = []

    def eigenvalue_of(theta: complex) -> complex:
        value = shift - 1 / (theta or 1e-300 / shift)
        return value if abs(value.imag) > NEUTRAL * shift else complex(value.real)  # rounding splits a double one

    def is_finite(value: complex) -> bool:
        return abs(value.imag) < HIGHEST_FREQUENCY * shift and abs(value.real) < HIGHEST_RATE * shift

    @cache
    def rank(theta: complex) -> tuple[bool, float]:
        """Not by nearness to the shift, as dozens of decaying modes may be nearer than the one that grows."""
        value = eigenvalue_of(complex(theta.real, abs(theta.imag)))
        return not is_finite(value), min(abs(value - target) for target in targets) if like else -value.real

    def compare(a: complex, b: complex, *_: object) -> int:
        return (rank(a) > rank(b)) - (rank(a) < rank(b))

    def watch(eps: SLEPc.EPS, restart: int, converged: int, thetas: list[complex], residuals: list[float]) -> None:
        last[:] = [(eigenvalue_of(theta), residual) for theta, residual in zip(thetas, residuals)]

    def judge(eps: SLEPc.EPS, restart: int, most: int, converged: int, wanted: int) -> int:
        is_spent = len(operator.linear.iterations) + (1 - KEPT) * vectors / 2 > limit or restart >= most
        is_over = converged >= wanted or is_spent or bool(operator.failure)
        return SLEPc.EPS.ConvergedReason.CONVERGED_USER if is_over else SLEPc.EPS.ConvergedReason.CONVERGED_ITERATING

    limit = len(operator.linear.iterations) + most_solves
    with Owner(operator.comm) as owner:
        matrix = owner.own(shell_matrix(operator.comm, operator.size, operator.size, operator))
        real, imaginary = map(owner.own, matrix.createVecs())
        real.array[:] = sum(map(operator.vector_of, like)) if like else operator.generic
        if like:
            operator(real.array, real.array)
        wanted = sum(1 + bool(target.imag) for target in targets) if like else 2 * count - 1
        eps = owner.own(SLEPc.EPS().create(operator.comm))
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        eps.setKrylovSchurRestart(KEPT)
        eps.setDimensions(min(wanted, max(vectors - 2, 1)), vectors, vectors)
        eps.setTolerances(tolerance, most_solves)
        eps.setInitialSpace(real)
        eps.setEigenvalueComparison(compare)
        eps.setStoppingTest(judge)
        eps.setTrackAll(True)
        eps.setMonitor(watch)
        eps.solve()

        # Only converged values count: the others stray to the right of the axis even where the flow is stable.
        values = {index: eigenvalue_of(complex(eps.getEigenvalue(index))) for index in range(eps.getConverged())}
        values = {index: value for index, value in values.items() if value.imag >= 0 and is_finite(value)}
        chosen = sorted(values, key=lambda index: -values[index].real)[:count]
        if like and values:
            chosen = [min(values, key=lambda index: abs(values[index] - target)) for target in targets]
        modes = []
        for index in chosen:
            eps.getEigenvector(index, real, imaginary)
            is_twin = complex(eps.getEigenvalue(index)).imag < 0 and not values[index].imag
            parts = (imaginary.array_r, real.array_r) if is_twin else (real.array_r, imaginary.array_r)
            modes.append(operator.mode_of(values[index], *parts))
    if not modes:
        return None
    ritz_values, residuals = map(np.array, zip(*(each for each in last if is_finite(each[0]))))
    uncertainties = residuals * np.abs(shift - ritz_values)
    is_open = (residuals > tolerance) & (ritz_values.real + uncertainties > max(modes[0].eigenvalue.real, 0))
    reach = np.abs(ritz_values[is_open]).min(initial=HIGHEST_FREQUENCY * shift)
    return Spectrum(modes, shift, float(reach), ritz_values, uncertainties, len(operator.linear.iterations))
