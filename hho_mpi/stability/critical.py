"""The value of a key at which the leading eigenvalue crosses the imaginary axis."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from hho_mpi.accuracy.degrees import Solved, Unsolved
from hho_mpi.case import Case
from hho_mpi.case.mistakes import Mistake, suggest
from hho_mpi.case.settings import key_parts
from hho_mpi.errors import CaseError
from hho_mpi.stability.analysis import Analysis
from hho_mpi.stability.spectrum import Inconclusive, Spectrum

FIRST_STEP, LONGEST_STEP, TOLERANCE = 0.05, 0.4, 1e-5
"""In the logarithm of the value; or, where the case has zero, in its inverse hyperbolic sine."""
FARTHEST, MOST_TRIALS, MOST_FAILURES = np.log(30), 25, 3
NO_PHYSICS = ("version", "mesh", "scheme", "solver", "accuracy", "stability", "output")


@dataclass(frozen=True)
class Critical:
    value: float
    frequency: float
    """Angular."""
    growth_slope: float
    """Of the growth rate against the value."""
    solved: Solved
    spectrum: Spectrum
    """Those of the last trial, which is next to the value."""


def value_to_vary(case: Case, key: str) -> float:
    """The case's own. Refuses a key that is no number, or that the flow on this mesh does not follow."""
    try:
        parts, value = key_parts(key), case.to_dict()
    except Mistake as mistake:
        raise case.error("stability.critical", mistake.message) from None
    for part in parts:
        if not isinstance(value, dict) or part not in value:
            known = f"; {suggest(part, value)}" if isinstance(value, dict) and value else ""
            raise case.error("stability.critical", f"the case gives no {key}{known}")
        value = value[part]
    remedy = 'Put a number under [parameters], use it in an expression, and name it here, as "parameters.speed"'
    if isinstance(value, bool) or not isinstance(value, Real):
        raise case.error("stability.critical", f"{key} is not one number. {remedy}")
    if parts[0] in NO_PHYSICS or case.replace({key: value * (1 - 1e-6) or 1e-6}).mesh != case.mesh:
        raise case.error("stability.critical", f"{key} must be a property of the flow, and leave the mesh as it is")
    return float(value)


def find_critical(analysis: Analysis, solved: Solved, spectrum: Spectrum, key: str) -> Critical:
    """Collective. By secants on the fastest growth, within a bracket once there is one. Each trial searches afresh."""
    own = value_to_vary(solved.case, key)

    def value_at(place: float) -> float:
        return float(own * np.exp(place) if own else np.sinh(place))

    trials, here, failures = [(0.0, spectrum.leading)], 0.0, 0
    place = FIRST_STEP
    while len(trials) < MOST_TRIALS and abs(place) < FARTHEST * (1 if own else 5):
        try:
            case = solved.case.replace({key: value_at(place)})
            solved = analysis.solve(case, solved, solved.outcome.path.end.state)
        except (Unsolved, CaseError) as error:
            if (failures := failures + 1) > MOST_FAILURES or analysis.stop():
                raise Inconclusive(f"there is no flow at {key} = {value_at(place):.6g}: {error}") from None
            place = (here + place) / 2 if len(trials) > 1 else -place
            continue
        spectrum = analysis.spectrum(solved)
        trials.append((here := place, spectrum.leading))
        (before, earlier), (_, last) = trials[-2:]
        if abs(last.real - earlier.real) <= 1e-9 * spectrum.shift and len(trials) == 2:
            raise Inconclusive(f"the growth rate does not change with {key}")
        slope = (last - earlier) / (here - before)
        place = _next_place(trials, here - last.real / (slope.real or 1e-300))
        # A secant's error is about the product of the last two.
        is_same_mode = abs(last - earlier) < 0.2 * spectrum.shift and bool(last.imag) == bool(earlier.imag)
        if abs(place - here) * (max(10 * abs(place - before), 0.01) if is_same_mode else 1) < TOLERANCE:
            growth_slope = (last.real - earlier.real) / (value_at(here) - value_at(before))
            frequency = last.imag + is_same_mode * slope.imag * (place - here)
            return Critical(value_at(place), frequency, growth_slope, solved, spectrum)
    values, growths = sorted(value_at(place) for place, _ in trials), [value.real for _, value in trials]
    verdict = "is stable" if max(growths) < 0 else "is unstable" if min(growths) > 0 else "changes with a jump"
    raise Inconclusive(f"the flow {verdict} in the trials from {key} = {values[0]:.4g} to {values[-1]:.4g}")


def _next_place(trials: list[tuple[float, complex]], by_secant: float) -> float:
    here, last = trials[-1]
    across = [place for place, value in trials if (value.real > 0) != (last.real > 0)]
    if across:
        other = min(across, key=lambda place: abs(place - here))
        return by_secant if min(here, other) <= by_secant <= max(here, other) else (here + other) / 2
    # A decaying mode that is not the one to cross may point either way, so the search does not turn back.
    onward = np.sign(by_secant - here if len(trials) == 2 else here - trials[-2][0])
    step = (by_secant - here) * onward
    return float(here + onward * (step if 0 <= step < LONGEST_STEP else LONGEST_STEP))
