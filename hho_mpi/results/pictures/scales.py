"""The range, the level and the power of ten in which a quantity is shown, and the label that says so."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter

from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.pictures.view import power_of

ROUND_OFF = 1e-13
"""Of a field, relative to its largest value."""
WIDE = 30
"""The scale is logarithmic where a sixth of the values are this many times smaller than the top."""
MOST_DECADES = 4


@dataclass(frozen=True)
class Scale:
    name: str
    low: float
    high: float
    level: float = 0.0
    """Taken from the values, where it would hide their differences."""
    is_logarithmic: bool = False

    @classmethod
    def of(cls, name: str, values: Floats, from_zero: bool = False, noise: float = 0.0, wide: float = WIDE) -> Scale:
        low, high = colour_limits(values, from_zero, noise)
        values = values[np.isfinite(values)]
        if len(values) and values.min() >= 0:
            least, sixth, top = np.percentile(values, [2, 100 / 6, 99.5])
            if noise + ROUND_OFF * top < sixth < top / wide:
                return cls(name, max(least, high / 10**MOST_DECADES), high, is_logarithmic=True)
        return cls(name, low, high, level_of(low, high))

    @property
    def norm(self) -> Normalize:
        """Of the values less the level."""
        kind = LogNorm if self.is_logarithmic else Normalize
        return kind(self.low - self.level, self.high - self.level)

    def shown(self, values: Floats) -> Floats:
        return np.maximum(values, self.low / 2) if self.is_logarithmic else values - self.level

    def label(self, axis: Any) -> None:
        name = f"{self.name} {'−' if self.level > 0 else '+'} {abs(self.level):.12g}" if self.level else self.name
        if self.is_logarithmic:
            axis.set_label_text(name)
        else:
            label_axis(axis, name, power_of(max(abs(self.low - self.level), abs(self.high - self.level))))


def label_axis(axis: Any, name: str, power: int) -> None:
    """The ticks are in units of 10^power, which the label states."""
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{round(x / 10.0**power, 10) + 0.0:.11g}".replace("-", "−")))
    name = f"${name}$" if len(name) == 1 else name
    axis.set_label_text(name and f"{name}  ($\\times 10^{{{power}}}$)" if power else name)


def level_of(low: float, high: float, datum: float | None = None) -> float:
    """A round number near the datum, or else the low end, if the range is small beside it."""
    if not 0 < 10 * (high - low) < min(abs(low), abs(high)):
        return 0.0
    decimals = 1 - int(np.floor(np.log10(high - low)))
    if datum and abs(datum - low) < 10 * (high - low):  # which a user gave, to five or six digits
        return float(round(datum, max(decimals, min(0, 5 - int(np.floor(np.log10(abs(datum))))))))
    return float(round(low, decimals))


def colour_limits(values: Floats, from_zero: bool, noise: float = 0.0) -> tuple[float, float]:
    """The whole range, but for an end that a singularity stretches far beyond the rest."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return 0.0, 1.0
    least, low, high, most = np.percentile(values, [0, 0.5, 99.5, 100])
    if from_zero:
        least = low = 0.0
    noise += ROUND_OFF * max(abs(least), abs(most))
    if most - least <= noise:
        margin = 0.1 * abs(most) if abs(most) > noise else 1.0
        return (0.0 if from_zero else least - margin), most + margin
    if high - low <= noise:
        return least, most
    reach = high - low
    return (least if low - least < reach else low), (most if most - high < reach else high)
