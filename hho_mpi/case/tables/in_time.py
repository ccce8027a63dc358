"""A table with a column t: linear between its times, each of which has points of its own, or none."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hho_mpi.case.mistakes import Mistake
from hho_mpi.case.tables.measured import Measured, TableFile, distinct_rows, read_columns
from hho_mpi.case.timed import Timed
from hho_mpi.numerics.arrays import Floats


@dataclass(frozen=True)
class MeasuredInTime(Measured, Timed):
    times: Floats = field(compare=False, repr=False)
    moments: tuple[Measured, ...] = field(compare=False, repr=False)
    time: float = 0.0

    @classmethod
    def read(
        cls, file: TableFile, is_vector: bool, column: str | None, scale: float | None, factor: float | None
    ) -> MeasuredInTime:
        axes, points, values = read_columns(file, is_vector, column, scale, factor)
        try:
            if (unit := file.sheet.units[file.sheet.names.index("t")]).lower() not in ("", "s", "sec", "-"):
                raise Mistake(f"the column t is in {unit}; give it in the case's unit of time, or with no unit")
            stamps = file.sheet.numbers(["t"])
            rows = distinct_rows(np.c_[stamps, points], values, file.sheet.lines)
            times, firsts, counts = np.unique(stamps[rows], return_index=True, return_counts=True)
            if axes and counts.min() < 2:
                raise Mistake(f"has only one point at t = {times[counts.argmin()]:g}; give more, or no coordinates")
        except Mistake as mistake:
            raise Mistake(f"{file}: {mistake.message}") from None
        head = str(file), column, scale, factor, axes
        moments = tuple(Measured(*head, points[some], values[some]) for some in np.split(rows, firsts[1:]))
        return cls(*head, points[rows], values[rows], times, moments)

    def check_span(self, end: float) -> None:
        first, last = self.times[[0, -1]]
        if first > 1e-6 * end or last < (1 - 1e-6) * end:
            raise Mistake(f"{self.path}: its times run from {first:g} to {last:g}, and the run from 0 to {end:g}")

    def at(self, time: float) -> MeasuredInTime:
        return replace(self, time=time)

    def __call__(self, *coordinates: Floats) -> Any:
        count = 1 if self.values.shape[1] == 1 else 3 if self.values[:, 2:].any() else len(coordinates)

        def values(moment: Measured) -> Floats:
            rows = np.atleast_2d(moment(*coordinates)) if self.axes else moment.values.T + 0 * coordinates[0]
            return np.pad(rows, [(0, 2), (0, 0)])[:count]  # a swirl may be zero at some of the times

        place = float(np.interp(self.time, self.times, np.arange(len(self.times))))
        before = min(int(place), len(self.times) - 2)
        first, second = map(values, self.moments[before : before + 2])
        blend = first + (place - before) * (second - first)
        return blend[0] if count == 1 else tuple(blend)

    def signal(self, times: Floats, points: Floats) -> Floats:
        extremes = np.array([np.r_[each.values.min(axis=0), each.values.max(axis=0)] for each in self.moments])
        return np.column_stack([np.interp(times, self.times, column) for column in extremes.T])

    def shares_spanned(self, corners: Floats) -> Floats:
        return self.moments[0].shares_spanned(corners) if self.axes else np.zeros(len(corners))
