"""The main results of a sweep against the key that it varies."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from hho_mpi.results.pictures.page import DOTS_PER_INCH, STYLE, plain

MOST_GRAPHS = 6
_KINDS = (
    r"boundaries\..*\.(mean_pressure|pressure_drop)",
    r"boundaries\..*\.force\.\d",
    r"(boundaries|sections)\..*\.flux",
    r"boundaries\..*\.heat_flow",
    r"stability\.eigenvalues\.0\.0",
    r"probes\.\d+\.velocity\.\d",
    r"errors\..*",
    r"boundaries\..*\.wall_shear\.mean",
)


def draw(rows: list[dict[str, Any]], keys: list[str], title: str) -> bytes:
    """Against the key with the most values, with a curve for each combination of the others."""
    abscissa = max(reversed(keys), key=lambda key: len({repr(row[key]) for row in rows}), default="run")
    is_numeric = all(type(row[abscissa]) in (int, float) for row in rows)
    positions = np.array([row[abscissa] if is_numeric else plain(str(row[abscissa])[-24:]) for row in rows])
    labels = np.array([", ".join(f"{key} = {row[key]}" for key in keys if key != abscissa) for row in rows])
    columns = _most_telling(rows) or ["newton_iterations"]
    with style.context(["default", STYLE]):
        across, down = min(len(columns), 2), (len(columns) + 1) // 2
        figure = Figure(figsize=(4.5 * across, 0.4 + 2.8 * down), layout="constrained")
        figure.suptitle(plain(title))
        for number, column in enumerate(columns, 1):
            axes, values = figure.add_subplot(down, across, number), _values(rows, column)
            bars = np.nan_to_num(_values(rows, f"estimates.{column}"))
            for label in dict.fromkeys(labels):
                chosen = np.flatnonzero(labels == label)
                chosen = chosen[np.argsort(positions[chosen])] if is_numeric else chosen
                curve = positions[chosen], values[chosen], bars[chosen]
                axes.errorbar(*curve, marker="o", markersize=4, linewidth=1, label=" " + plain(label))
            axes.set(xlabel=plain(abscissa), ylabel=plain(column))
            for each, set_scale in (
                (positions if is_numeric else np.zeros(1), axes.set_xscale),
                (values, axes.set_yscale),
            ):
                if len(each := each[np.isfinite(each)]) and 0 < 30 * each.min() < each.max():
                    set_scale("log")
            axes.grid(linewidth=0.3, color="0.85")
        if 1 < len(set(labels)) <= 10:
            figure.axes[0].legend(fontsize=7)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
    return image.getvalue()


def _most_telling(rows: list[dict[str, Any]]) -> list[str]:
    """Of each kind the one that changes most, and then the second; but none that is constant or another's opposite."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    ranked: list[tuple[int, str]] = []
    walls = {name.removesuffix(".wall_shear.mean") for name in names if name.endswith(".wall_shear.mean")}
    # It is the force on a wall that people ask for, and the pressure on an inlet.
    names = [name for name in names if name.removesuffix(".mean_pressure") not in walls]
    names = [name for name in names if ".force." not in name or name.rpartition(".force.")[0] in walls]
    for kind in _KINDS:
        found = {name: _values(rows, name) for name in names if re.fullmatch(kind, name)}
        found = {name: values[np.isfinite(values)] for name, values in found.items() if np.isfinite(values).any()}
        spans = {name: np.ptp(found[name]) for name in sorted(found, key=lambda name: found[name].sum())}
        least = max((max(1e-8 * np.abs(found[name]).max(), 1e-3 * spans[name]) for name in found), default=0)
        by_span = {f"{span:.4e}": name for name, span in spans.items() if span > least}
        ranked += enumerate(sorted(by_span.values(), key=lambda name: -spans[name])[:2])
    return [name for _, name in sorted(ranked, key=lambda item: item[0])[:MOST_GRAPHS]]


def _values(rows: list[dict[str, Any]], column: str) -> Any:
    return np.array([row.get(column) for row in rows], dtype=float)
