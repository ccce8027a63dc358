"""The results at every step, as one table."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.fields.spreadsheets import csv_text
from hho_mpi.runtime.text import printable

Path = tuple[str | int, ...]
"""Where a number is in the summary."""
CONSTANT = ("area", "volume", "point")


class History:
    """The first column is the time. A result that only some steps have is NaN at the others."""

    def __init__(self, columns: Sequence[Sequence[str | int]] = (("t",),), rows: Floats | None = None) -> None:
        self.columns: list[Path] = list(map(tuple, columns))
        self._values = array("d", b"" if rows is None else rows.tobytes())

    def __len__(self) -> int:
        return len(self._values) // len(self.columns)

    @property
    def rows(self) -> Floats:
        return np.array(self._values).reshape(-1, len(self.columns))

    @property
    def names(self) -> list[str]:
        return [".".join(map(str, column)) for column in self.columns]

    def add(self, time: float, results: dict[str, Any]) -> bool:
        """Says whether the columns are as they were."""
        row = {("t",): time} | dict(_numbers((), results))
        if added := sorted(row.keys() - set(self.columns), key=list(row).index):
            self._values = array("d", np.pad(self.rows, [(0, 0), (0, len(added))], constant_values=np.nan).tobytes())
            self.columns += added
        self._values.extend(row.get(column, np.nan) for column in self.columns)
        return not added

    def text(self) -> str:
        return csv_text(list(map(printable, self.names)), map(_cells, self.rows.tolist()))

    def last_line(self) -> str:
        return ",".join(map(str, _cells(self._values[-len(self.columns) :]))) + "\n"


def _cells(values: Sequence[float]) -> list[float | str]:
    return [value if value == value else "" for value in values]


def _numbers(path: Path, value: Any) -> Iterator[tuple[Path, float]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, dict) or key not in CONSTANT:
                yield from _numbers((*path, key), item)
    elif value is not None:
        yield path, value
