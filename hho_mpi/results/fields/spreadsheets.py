"""Lines, contours and records as CSV, with every digit kept."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hho_mpi.results.quantities.lines import Profile
from hho_mpi.results.storage.shared_file import Layout
from hho_mpi.results.surface.contours import Contour
from hho_mpi.runtime.text import printable


def line_layout(profile: Profile) -> Layout:
    d = profile.points.shape[1]
    columns = np.column_stack(
        [profile.distances, profile.points, profile.velocity, profile.pressure, *profile.scalars.values()]
    )
    return _layout(
        ["s", *"xyz"[:d], *"uvw"[: profile.velocity.shape[1]], "p", *map(_as_text, profile.scalars)], columns.tolist()
    )


def contours_layout(contours: Iterable[Contour]) -> Layout:
    rows = []
    for contour in contours:
        vectors = contour.shear[..., None] * contour.tangents
        columns = np.dstack([contour.distances, contour.points, contour.pressure, contour.shear, vectors]) + 0.0
        name = _as_text(contour.name)
        rows += [[name, *values] for values in columns.reshape(-1, columns.shape[2]).tolist()]
    return _layout(["boundary", "s", "x", "y", "pressure", "wall_shear", "wall_shear_x", "wall_shear_y"], rows)


def records_text(records: Sequence[Mapping[str, Any]]) -> str:
    """A column for each name that any record has."""

    def cell(value: Any) -> Any:
        if isinstance(value, bool | list | dict):
            return json.dumps(value, ensure_ascii=False, default=repr)
        return _as_text(value) if isinstance(value, str) else value

    names = list(dict.fromkeys(name for record in records for name in record))
    return csv_text(list(map(_as_text, names)), ([cell(record.get(name)) for name in names] for record in records))


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    name = printable(name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _layout(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> Layout:
    return Layout.of_bytes(csv_text(head, rows).encode())


def csv_text(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([head, *rows])
    return text.getvalue()
