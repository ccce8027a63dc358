"""The mean, the extremes and the frequency of each column of a history, from a cubic spline through its steps."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.timeline.history import History, Path

ROUNDING = 1e-9
"""Of the largest result of a kind. One that varies by less has no frequency."""


def statistics(history: History, start: float, tolerance: float) -> dict[str, Any]:
    """Shaped as the results are. A result that most steps lack has none."""
    rows, largest, tree = history.rows, dict[str | int, float](), dict[Any, Any]()
    times = rows[:, 0]
    if not len(times) or times[-1] <= start:
        return {}
    rows = rows[max(int(np.searchsorted(times, start)) - 4, 0) :]
    for column, values in zip(history.columns, rows.T):
        largest[_kind(column)] = max(largest.get(_kind(column), 0.0), np.abs(np.nan_to_num(values)).max())
    for column, values in list(zip(history.columns, rows.T))[1:]:
        if (is_known := np.isfinite(values)).mean() > 0.5:
            noise = max(ROUNDING * largest[_kind(column)], 0.01 * tolerance * np.abs(values[is_known]).max())
            branch = tree
            for key in column[:-1]:
                branch = branch.setdefault(key, {})
            branch[column[-1]] = _of_signal(rows[is_known, 0], values[is_known], start, noise)
    return dict(_with_lists(tree))


def _of_signal(times: Floats, values: Floats, start: float, noise: float) -> dict[str, float]:
    if len(times) < 2 or times[-1] <= start or not np.ptp(values):
        return dict.fromkeys(("mean", "min", "max"), float(values[-1])) | {"frequency": 0.0}
    spline, end = _spline(times, values), times[-1]
    turns = np.r_[start, times, spline.derivative().roots(extrapolate=False), end]
    turns = np.sort(turns[turns >= start])
    heights = spline(turns)
    return {
        "mean": float(spline.integrate(start, end) / (end - start)),
        "min": float(heights.min()),
        "max": float(heights.max()),
        "frequency": _frequency(spline, turns, heights) if np.ptp(heights) > noise else 0.0,
    }


def _spline(times: Floats, values: Floats) -> CubicHermiteSpline:
    """Its slopes are held to those of the steps on either side, so it does not ring beside a pulse or a jump."""
    chords = np.pad(np.abs(np.diff(values) / np.diff(times)), 2, constant_values=np.inf)
    steeper = np.maximum(chords[:-1], chords[1:])
    most = 3 * np.minimum(steeper[:-2], steeper[2:])
    return CubicHermiteSpline(times, values, np.clip(CubicSpline(times, values)(times, 1), -most, most))


def _frequency(spline: CubicHermiteSpline, turns: Floats, heights: Floats) -> float:
    """From the times at which it crosses its middle on a swing, so that ripples do not count. 0 with no whole cycle."""
    middle, half = (heights.min() + heights.max()) / 2, np.ptp(heights) / 2
    is_far = np.abs(heights - middle) > 0.3 * half
    swings = np.flatnonzero(np.diff(heights[is_far] > middle))
    crossings, beyond, was_above = turns[is_far][swings], turns[is_far][swings + 1], heights[is_far][swings] > middle
    for _ in range(40):  # bisection, on all the swings at once
        halfway = (crossings + beyond) / 2
        is_before = (spline(halfway) > middle) == was_above
        crossings, beyond = np.where(is_before, halfway, crossings), np.where(is_before, beyond, halfway)
    cycles = (len(crossings) - 1) // 2
    return float(cycles / (crossings[-1] - crossings[-1 - 2 * cycles])) if cycles > 0 else 0.0


def _kind(column: Path) -> str | int:
    return column[-2] if isinstance(column[-1], int) or column[-1] in ("mean", "max") else column[-1]


def _with_lists(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    if tree and all(isinstance(key, int) for key in tree):
        return [_with_lists(tree.get(index, {})) for index in range(max(tree) + 1)]
    return {key: _with_lists(item) for key, item in tree.items()}
