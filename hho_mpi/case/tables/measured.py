"""A table as a function of the coordinates."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hho_mpi.case.expressions import COORDINATES
from hho_mpi.case.mistakes import Mistake, describe, suggest
from hho_mpi.case.tables.spreadsheet import POSITIONS, Sheet, name_and_unit, read_sheet
from hho_mpi.numerics.arrays import Floats

if TYPE_CHECKING:
    from hho_mpi.case.tables.interpolation import Interpolant

_COLUMN_OF_KEY = {"pressure": "p", "total_pressure": "p0", "temperature": "T", "dynamic_viscosity": "mu"}
_NOT_SI = re.compile(r"([mcdkuμn]m|microns?|in|inch|ft)([/ ].*)?|m/(min|h)|[hkm]pa.*|m?bar|mmhg|psi|atm|cp|cst")


class TableFile(str):
    """An absolute path. The contents are read once and travel with it, so only one rank need see the file."""

    key = ""
    """The name of the key that it stands under."""

    @cached_property
    def sheet(self) -> Sheet:
        return read_sheet(self)


def anchor_tables(value: Any, folder: str, keys: tuple[str, ...] = ()) -> None:
    """In place, in a case's nested dictionaries: take each table's path from `folder`."""
    if isinstance(value, list):
        for item in value:
            anchor_tables(item, folder, keys)
    elif isinstance(value, dict):
        if len(keys) > 1 and type(name := value.get("table")) is str:
            path = os.path.abspath(os.path.join(folder, os.path.expanduser(name)))
            # A region may be called "table" too, and have an expression for its viscosity.
            if re.search(r"\.[A-Za-z]{2,}$", name) or os.path.isfile(path):
                value["table"] = TableFile(path)
                value["table"].key = keys[-1]
        for key, item in value.items():
            anchor_tables(item, folder, (*keys, key))


@dataclass(frozen=True)
class Measured:
    """Called as any function of a case is, with an array for each coordinate."""

    path: str
    column: str | None
    scale: float | None
    factor: float | None
    axes: tuple[int, ...] = field(compare=False)
    """The coordinates that it has columns for."""
    points: Floats = field(compare=False, repr=False)
    values: Floats = field(compare=False, repr=False)
    """(points, 1), or with a column for each component of a vector."""

    @classmethod
    def read(
        cls, file: TableFile, is_vector: bool, column: str | None, scale: float | None, factor: float | None
    ) -> Measured:
        axes, points, values = read_columns(file, is_vector, column, scale, factor)
        try:
            if "t" in file.sheet.names:
                raise Mistake("has the column t, for the time, and this case is steady; add [time], or remove it")
            rows = distinct_rows(points, values, file.sheet.lines)
        except Mistake as mistake:
            raise Mistake(f"{file}: {mistake.message}") from None
        return cls(str(file), column, scale, factor, axes, points[rows], values[rows])

    def written(self) -> dict[str, Any]:
        return {"table": self.path, "column": self.column, "scale": self.scale, "factor": self.factor}

    def check_dimension(self, dimension: int, may_swirl: bool = False) -> None:
        """A plane mesh takes a column z that is constant, and a column w of zeros, as viewers export them."""
        if dimension == 2 and 2 in self.axes and (len(self.axes) == 1 or np.ptp(self.points[:, -1]) > 0):
            raise Mistake(f"{self.path}: its points differ in z, and the mesh is 2D")
        if dimension == 2 and self.values[:, 2:].any() and not may_swirl:
            raise Mistake(f"{self.path}: its column w is not zero, and the mesh is 2D")
        if dimension == 3 and self.values.shape[1] == 2:
            raise Mistake(f"{self.path}: it has no column w, and the mesh is 3D")

    def __call__(self, *coordinates: Floats) -> Any:
        points = np.stack(coordinates, axis=-1)
        values, distances = self._interpolant(self._in_columns(points))
        if distances.max(initial=0) > self._interpolant.reach:
            low, high = self.points.min(axis=0), self.points.max(axis=0)
            spans = ", ".join(
                f"{COORDINATES[axis]} from {a:.6g} to {b:.6g}" for axis, a, b in zip(self.axes, low, high)
            )
            place = ", ".join(f"{x:.6g}" for x in points[distances.argmax()])
            raise Mistake(
                f"{self.path}: a value is needed at ({place}), which is {distances.max():.3g} from its points. "
                f"They have {spans}. Add points, give its `scale`, or remove a coordinate that the values do not follow"
            )
        return (
            values[:, 0]
            if values.shape[1] == 1
            else tuple(values.T[: 3 if self.values[:, 2:].any() else len(coordinates)])
        )

    def shares_spanned(self, corners: Floats) -> Floats:
        """Of the table's extent, by each of some sets of points (n, corners, d), in the direction where it is most."""
        interpolant = self._interpolant
        extents = np.ptp(self._in_columns(corners) @ interpolant.axes.T, axis=1)
        return np.minimum((extents / np.ptp(interpolant.box, axis=0)).max(axis=1), 1)

    def _in_columns(self, points: Floats) -> Floats:
        if points.shape[-1] == 2 and 2 in self.axes:
            points = np.insert(points, 2, self.points[0, -1], axis=-1)
        return points[..., list(self.axes)]

    @cached_property
    def _interpolant(self) -> Interpolant:
        from hho_mpi.case.tables.interpolation import Interpolant  # SciPy is heavy, and few ranks need it

        return Interpolant(self.points, self.values)


def read_columns(
    file: TableFile, is_vector: bool, column: str | None, scale: float | None, factor: float | None
) -> tuple[tuple[int, ...], Floats, Floats]:
    """The axes that it has, and each row's point and values in the case's units."""
    try:
        sheet = file.sheet
        positions = [name for name in COORDINATES if name in sheet.names]
        names = _components(sheet) if is_vector else [_value_column(sheet, column, file.key)]
        _check_units(sheet, positions, "scale", scale)
        _check_units(sheet, names, "factor", factor)
        points, values = np.hsplit(sheet.numbers(positions + names), [len(positions)])
    except Mistake as mistake:
        raise Mistake(f"{file}: {mistake.message}") from None
    return tuple(map(COORDINATES.index, positions)), points * (scale or 1), values * (1 if factor is None else factor)


def _components(sheet: Sheet) -> list[str]:
    for name in "uv":
        if name not in sheet.names:
            raise Mistake(
                f"has no column {name}, and a vector needs u, v and in 3D w; "
                'for one component, write [{ table = "..." }, 0]'
            )
    return [name for name in "uvw" if name in sheet.names]


def _value_column(sheet: Sheet, column: str | None, key: str) -> str:
    names = [name for name in sheet.numeric_names() if name not in POSITIONS]
    if not names:
        raise Mistake("has no column of values beside the coordinates")
    if column is not None:
        if (name := name_and_unit(column)[0]) not in names:
            raise Mistake(f"has no column of numbers named {describe(column)}; {suggest(name, names)}")
        return name
    likely = [name for name in names if name in (key.lower(), _COLUMN_OF_KEY.get(key))] or names
    if len(likely) > 1:
        raise Mistake(f"has the columns {', '.join(likely)}; choose one, as column = {describe(likely[0])}")
    return likely[0]


def _check_units(sheet: Sheet, names: list[str], key: str, given: float | None) -> None:
    """The case's own units are not known, so none is converted unasked."""
    units = {name: sheet.units[sheet.names.index(name)] for name in names}
    for name, unit in units.items():
        if _NOT_SI.fullmatch(unit.lower()):
            if len(set(units.values()) - {""}) > 1:
                raise Mistake(f"the columns {', '.join(names)} have different units; give them one")
            if given is None:
                raise Mistake(
                    f"the column {name} is in {unit}; beside `table`, add the {key} that turns it into the case's "
                    f"units, as {key} = 1e-3, or {key} = 1 if they are the same"
                )


def distinct_rows(points: Floats, values: Floats, lines: list[int]) -> Any:
    _, rows, point = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    first = rows[point.ravel()]
    for row in np.flatnonzero((np.abs(values - values[first]) > 1e-6 * np.abs(values).max()).any(axis=1)):
        raise Mistake(
            f"lines {lines[first[row]]} and {lines[row]} give different values at one point; "
            "remove one, or add the coordinate that tells them apart"
        )
    if len(rows) < 2:
        raise Mistake("has only one point; give two or more, or write the value in the case")
    return rows
