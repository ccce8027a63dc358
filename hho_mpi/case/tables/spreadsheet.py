"""Columns by name, from text as spreadsheets and instruments save it."""

from __future__ import annotations

import csv
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from hho_mpi.case.mistakes import Mistake, describe
from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.text import decode

POSITIONS = ("x", "y", "z", "t")
_SEPARATORS = "\t;,| "
_COMMENTS = ("#", "%", "//", "```")
_LINES_ABOVE = 200
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])]|(?:/|\sin\s)(.*))?", re.DOTALL)
_WORD = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|\S+')
# ParaView's and Fluent's names, and those that people type.
_ALIASES = {"time": "t"} | {
    spelling.format(axis=axis, index=index): names[index]
    for index, axis in enumerate("xyz")
    for names, spellings in (
        ("xyz", ("points{index}", "{axis}coordinate")),
        ("uvw", ("u{axis}", "v{axis}", "f{axis}", "u{index}", "velocity{index}", "velocity{axis}", "{axis}velocity")),
    )
    for spelling in spellings
}


@dataclass(frozen=True)
class Sheet:
    names: list[str]
    units: list[str]
    rows: list[list[str]]
    lines: list[int]
    """Where each row is in the file."""
    separator: str

    def numeric_names(self) -> list[str]:
        """Of the columns that are not just remarks."""
        return [
            name
            for column, name in enumerate(self.names)
            if name and any(_NUMBER.fullmatch(row[column]) for row in self.rows)
        ]

    def numbers(self, names: list[str]) -> Floats:
        """(rows, names). Anything but a finite number is refused, and so is a comma that may mark thousands."""
        for name in names:
            if self.names.count(name) > 1:
                raise Mistake(f"two columns are named {describe(name)}; rename one")
        columns = [self.names.index(name) for name in names]
        cells = [row[column] for row in self.rows for column in columns]

        def refuse(index: int, problem: str) -> Mistake:
            row, column = divmod(index, len(names))
            shown = describe(cells[index]) if cells[index] else "an empty cell"
            return Mistake(f"line {self.lines[row]}, column {describe(names[column])}: {shown} {problem}")

        spelling = str.maketrans(",dD", ".ee")
        values = np.array([float(cell.translate(spelling)) if _NUMBER.fullmatch(cell) else np.nan for cell in cells])
        for index in np.flatnonzero(~np.isfinite(values)):
            raise refuse(index, "is not a finite number; mend it, or remove the row")
        if commas := [index for index, cell in enumerate(cells) if "," in cell]:
            has_points = any("." in cell for cell in cells)
            if has_points or (self.separator != ";" and all(_THOUSANDS.fullmatch(cells[index]) for index in commas)):
                raise refuse(commas[0], "may have a decimal comma or mark thousands; write it with a point, or neither")
        return values.reshape(-1, len(names))


def read_sheet(path: str) -> Sheet:
    try:
        with open(path, "rb") as file:
            content = file.read()
    except (OSError, ValueError) as error:
        raise Mistake(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    text = decode(content)
    if "\0" in text:
        raise Mistake("is not text; in a spreadsheet, save it as CSV")
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    first, separator = _header(lines)
    names, units = map(list, zip(*map(name_and_unit, _cells(lines[first].lstrip("#%/"), separator))))
    rows: list[list[str]] = []
    numbers = []
    for number, line in enumerate(lines[first + 1 :], first + 2):
        if line.lstrip().startswith(_COMMENTS) and not re.match(r"\s*#[A-Z/0]+[!?]|\s*#N/A", line):
            continue
        if not any(row := _cells(line, separator)):
            continue
        if any(row[len(names) :]):
            remedy = "; with decimal commas, separate the columns by semicolons" * (separator == ",")
            raise Mistake(f"line {number} has {len(row)} cells, and the header has {len(names)}{remedy}")
        row += [""] * (len(names) - len(row))
        if rows or any(map(_NUMBER.fullmatch, row)):
            rows.append(row)
            numbers.append(number)
        else:
            units = [unit or cell.strip("[]() ") for unit, cell in zip(units, row)]
    if not rows:
        raise Mistake("has no rows of numbers below its header")
    return Sheet(names, units, rows, numbers, separator)


def name_and_unit(cell: str) -> tuple[str, str]:
    """Letter case counts for nothing, but that T is a temperature and t the time."""
    name, bracketed, trailing = _UNIT.fullmatch(cell).groups()  # type: ignore[union-attr]
    name = name if name == "T" else name.lower()
    return _ALIASES.get(re.sub(r"[\W_]", "", name), name), (bracketed or trailing or "").strip()


def _header(lines: list[str]) -> tuple[int, str]:
    """The last line that names a coordinate before the numbers begin, and its separator. A title may name one too."""
    found = None
    for number, line in enumerate(lines[:_LINES_ABOVE]):
        if found and sum(bool(_NUMBER.fullmatch(cell)) for cell in _cells(line, found[1])) > 1:
            break
        for separator in _SEPARATORS:
            names = [name_and_unit(cell)[0] for cell in _cells(line[:10_000].lstrip("#%/"), separator) if cell]
            if len(names) > 1 and set(names) & set(POSITIONS) and not any(map(_NUMBER.fullmatch, names)):
                found = number, separator
                break
    if found is None:
        raise Mistake('has no header; above the numbers, name some of x, y and z and then the values, as "y,u,v"')
    return found


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:  # a cell of absurd length
        return [line]
