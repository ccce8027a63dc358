"""When a case's data are large, and when they change: from their values at many times and a few points."""

from __future__ import annotations

import numpy as np

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats

TIMES, POINTS = 2001, 64
LARGEST_CHANGE = 0.3
"""Of any datum's range: what its steepest slope within a step may come to over that step."""


class Schedule:
    """It is the same on all ranks, and for any number of them."""

    def __init__(self, case: Case, bounding_box: Floats) -> None:
        assert case.time is not None
        low, high = bounding_box
        shares = np.random.default_rng(0).uniform(-0.2, 1.2, (POINTS, len(low))).clip(0, 1)  # some on the sides
        self.times = np.linspace(0, case.time.end, TIMES)
        self.peaks: dict[str, float] = {}
        """By the key of each datum that changes, the time at which it is largest."""
        changes, sizes = np.zeros(TIMES - 1), np.zeros(TIMES)
        for key, value in case.timed_values():
            if not key.startswith(("exact.", "initial.")):
                course = value.signal(self.times, low + shares * (high - low))
                course = np.nan_to_num(course, posinf=0, neginf=0)
                size = np.abs(course).max(axis=1)
                self.peaks[key] = float(self.times[size.argmax()])
                sizes += size / (size.max() or 1)
                span = max(np.ptp(course, axis=0).max(), 1e-9 * size.max()) or 1
                changes = np.maximum(changes, np.abs(np.diff(course, axis=0)).max(axis=1) / span)
        self.typical = float(self.times[sizes.argmax()])
        """The time whose data set the scales of the flow."""
        self._changes = changes

    def longest_step(self, time: float) -> float:
        """A flow that has settled takes long steps, which must not leap over a pulse."""
        steepest = np.maximum.accumulate(self._changes[int(time / self.times[1]) :])
        (too_far,) = np.nonzero(steepest * np.arange(1, len(steepest) + 1) > LARGEST_CHANGE)
        return float(max(too_far[0] - 1, 1) * self.times[1]) if len(too_far) else np.inf
