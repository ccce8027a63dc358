"""The forces on the walls against the time, with the other results that change most."""

from __future__ import annotations

import io
import re

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from hho_mpi.results.pictures.page import DOTS_PER_INCH, STYLE, plain
from hho_mpi.results.timeline.history import History

MOST_GRAPHS, MOST_CURVES = 5, 4
_KINDS = {
    **{f"force {axis}": rf"boundaries\.(.*)\.force\.{number}" for number, axis in enumerate("xyz")},
    "outward heat flow": r"boundaries\.(.*)\.heat_flow",
    "outward flux": r"boundaries\.(.*)\.flux",
    "mean pressure": r"boundaries\.(.*)\.mean_pressure",
    "velocity at probes": r"probes\.(\d+\.velocity\.\d)",
}


def draw(history: History, start: float, title: str) -> bytes:
    """`start` is that of the statistics."""
    columns = dict(zip(history.names, history.rows.T))
    times, graphs = columns["t"], _graphs(columns)
    is_shown = times >= 0.02 * times[-1]  # the forces of a sudden start would dwarf all others
    with style.context(["default", STYLE]):
        figure = Figure(figsize=(8, 0.8 + 1.9 * max(len(graphs), 1)), layout="constrained")
        figure.suptitle(plain(title))
        column = figure.subplots(max(len(graphs), 1), sharex=True, squeeze=False)[:, 0]
        for axes, (label, curves) in zip(column, graphs.items()):
            for name, values in curves.items():
                axes.plot(times, values, linewidth=1, label=" " + plain(name[:40]))
            low, high = np.nanpercentile([values[is_shown] for values in curves.values()], [0, 100])
            if high > low:
                axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
            if start:
                axes.axvspan(start, max(times[-1], start), color="0.95", zorder=0)
            axes.set(ylabel=label, xlim=(0, times[-1]))
            axes.grid(linewidth=0.3, color="0.85")
            axes.legend(fontsize=7, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        column[-1].set_xlabel("t" + " (the statistics cover the shaded part)" * bool(start))
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
    return image.getvalue()


def _graphs(columns: dict[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """Forces are those on walls, if there are any, and fluxes and pressures those on the other boundaries."""
    is_whole = {name: np.isfinite(values).mean() > 0.5 for name, values in columns.items()}
    walls = {
        name.split(".", 1)[1].removesuffix(".wall_shear.mean")
        for name in columns
        if is_whole[name] and name.endswith(".wall_shear.mean")
    }
    graphs = {}
    for label, pattern in _KINDS.items():
        found = {
            match[1]: columns[name] for name in columns if is_whole[name] and (match := re.fullmatch(pattern, name))
        }
        if label.startswith("force") and walls:
            found = {name: values for name, values in found.items() if name in walls}
        elif label in ("outward flux", "mean pressure"):
            found = {name: values for name, values in found.items() if name not in walls}
        spans = {name: np.nanmax(values) - np.nanmin(values) for name, values in found.items()}
        chosen = [name for name in found if spans[name] > 1e-9 * np.nanmax(np.abs(list(found.values())))]
        if chosen := sorted(chosen, key=lambda name: -spans[name])[:MOST_CURVES]:
            graphs[label] = {name: found[name] for name in sorted(chosen)}
    return dict(list(graphs.items())[:MOST_GRAPHS])
