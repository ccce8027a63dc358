"""From the changes between three degrees on one mesh to a bound on the error of the higher two."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Floats

Path = tuple[str, ...]
"""Of a quantity in the summary."""

SAFETY = 2.0
USUAL_RATIO, SLOWEST_RATIO = 0.4, 0.75


@dataclass(frozen=True)
class Change:
    """From one degree to the next."""

    sizes: dict[Path, Floats]
    """Of each quantity's change. That of the velocity is the L² norm of the difference."""
    nearby: dict[Path, Floats]
    """For probes, the root mean square of the change in their cells."""
    pressure: float


def ratio(last: Change, earlier: Change | None) -> float:
    if earlier is None:
        return USUAL_RATIO
    return float(min(last.sizes["velocity",] / max(earlier.sizes["velocity",], 1e-300), SLOWEST_RATIO))


def bounds(last: Change, earlier: Change | None, of_highest: bool) -> dict[Path, Floats]:
    rate = ratio(last, earlier)
    result = {}
    for path, size in last.sizes.items():
        size = np.maximum(size, last.nearby.get(path, 0))
        if earlier:
            size = np.maximum(size, 0.5 * rate * earlier.sizes[path])
        result[path] = SAFETY * size * (max(rate, 0.2) if of_highest else 1) / (1 - rate)
    return result
