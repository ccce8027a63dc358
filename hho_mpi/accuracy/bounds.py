"""From the changes between three degrees on one mesh to a bound on the error of the higher two."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hho_mpi.numerics.arrays import Floats

Path = tuple[str, ...]
"""Of a quantity in the summary."""

SAFETY = 2.0
USUAL_RATE, SLOWEST_RATE = 0.35, 0.72
"""Of one change over the one before: where there are only two degrees, and at a singularity."""
LEAST_TAIL = 0.2
FROM_DEGREE_0 = 1.2
"""Times the rate. Degree 0 is so poor that any flow seems to settle fast after it."""


@dataclass(frozen=True)
class Change:
    """From one degree to the next."""

    degree: int
    """The higher."""
    sizes: dict[Path, Floats]
    """Of each quantity's change. That of the velocity is the L² norm of the difference."""
    nearby: dict[Path, Floats]
    """Local changes, which cannot cancel: over a probe's cell, and in the shear from face to face of a wall."""
    pressure: float
    """The L² norm of the change in the pressure."""
    scalars: dict[Path, float] = field(default_factory=dict)
    """For each result of the temperature or of a species, the L² norm of the change in that field."""

    def guarded(self, path: Path) -> Floats:
        """A change may be small by chance, so it is held against those around it, or of its other components."""
        size = self.sizes[path]
        if path in self.nearby:
            return np.fmax(size, self.nearby[path])
        return np.maximum(size, np.linalg.norm(size) / 5) if size.ndim else size


def shrinking(last: Change, earlier: Change | None) -> float:
    """How fast the changes of the whole flow shrink. The pressure is the first to show a singularity."""
    if earlier is None:
        return USUAL_RATE
    velocity = _quotient(last.sizes["velocity",], earlier.sizes["velocity",])
    return float(velocity + min(max(_quotient(last.pressure, earlier.pressure), velocity), 2 * velocity)) / 2


def bounds(last: Change, earlier: Change | None, of_highest: bool) -> dict[Path, Floats]:
    """The changes still to come are taken as a geometric series, whose rate is raised for lying at a low degree."""
    overall, result = shrinking(last, earlier), {}
    flattery = FROM_DEGREE_0 if earlier and earlier.degree == 1 else 1
    for path in last.sizes:
        size, rate = last.guarded(path), np.array(overall)
        if earlier and path in last.scalars:
            rate = _quotient(last.scalars[path], earlier.scalars.get(path, 0))
        if earlier and path in last.nearby:
            rate = np.maximum(_quotient(last.nearby[path], earlier.nearby[path]), 0.8 * rate)
        if earlier:  # two changes in a row are hardly small by chance
            slowest = SLOWEST_RATE
            if path[-1] in ("force", "mean_pressure"):  # nor that of the whole pressure, as in a lubricating film
                slowest = min(slowest, 10 * float(_quotient(last.pressure, earlier.pressure)))
            size = np.maximum(size, np.minimum(rate, slowest) * earlier.sizes.get(path, 0) / 2)
        if path[-1].startswith("moment"):  # each component of a traction's error enters two of its components
            size = np.maximum(size, np.linalg.norm(size) / 1.5)
        rate = np.minimum(rate * (1 + 0.6 / last.degree) * flattery, SLOWEST_RATE)
        tail = np.maximum(rate / (1 - rate), LEAST_TAIL)
        result[path] = SAFETY * size * (tail if of_highest else 1 + tail)
    return result


def _quotient(last: Floats | float, earlier: Floats | float) -> Floats:
    return np.minimum(last, earlier) / np.maximum(earlier, 1e-300)
