"""The plots of Di Pietro and Krell: errors against the mesh size, a panel for each series."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from hho_mpi.runtime.files import atomic
from hho_mpi.studies.convergence import Series

CURVES = {
    "velocity_h1": (r"velocity, $\|u_h - I u\|_{1,h}$", "o", "#0072B2"),
    "pressure_l2": (r"pressure, $\|p_h - \pi p\|$", "^", "#009E73"),
    "velocity_l2": (r"velocity, $\|u_h - \pi u\|$", "s", "#D55E00"),
    "reconstruction_l2": (r"reconstruction, $\|r u_h - u\|$", "D", "#CC79A7"),
}
PANEL_INCHES = (2.6, 2.7)
MOST_COLUMNS = 4


def plot_study(study: Sequence[Series], path: Path) -> None:
    columns = min(len(study), MOST_COLUMNS)
    rows = -(-len(study) // columns)
    with style.context(["default", {"font.size": 9}]):
        size = (max(columns * PANEL_INCHES[0], 5), rows * PANEL_INCHES[1] + 0.6)
        figure = Figure(figsize=size, dpi=130)
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, series in zip(panels, study):
            _draw(axes, series)
        for axes in panels[len(study) :]:
            axes.remove()
        for axes in panels[::columns]:
            axes.set_ylabel("error")
        legend_columns = 4 if columns > 3 else 2
        figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncol=legend_columns, frameon=False)
        figure.tight_layout(rect=(0, 1.1 / legend_columns / size[1], 1, 1))
        with atomic(path) as temporary:
            figure.savefig(temporary)


def _draw(axes: Axes, series: Series) -> None:
    sizes = [level.size for level in series.levels]
    for name, (label, marker, colour) in CURVES.items():
        if name in series.error_names:
            errors = [level.errors[name] or float("nan") for level in series.levels]
            axes.loglog(sizes, errors, marker=marker, color=colour, label=label, markersize=4, linewidth=1.2)
    if len(sizes) > 1:
        _draw_slope(axes, series, "velocity_h1", 4)
        _draw_slope(axes, series, "reconstruction_l2", 1 / 4)
    axes.set_title(series.title.replace("$", r"\$"), fontsize=9)
    axes.set_xlabel("$h$")
    axes.set_xticks(sizes, [f"{size:.2g}" for size in sizes])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(linewidth=0.3)


def _draw_slope(axes: Axes, series: Series, error: str, offset: float) -> None:
    """The slope of theory, beside the last stretch of a curve."""
    coarse, fine = series.levels[-2:]
    order, low = series.order(error), offset * fine.errors[error]
    high = low * (coarse.size / fine.size) ** order
    axes.plot([fine.size, coarse.size], [low, high], "--", color="0.3", linewidth=0.8)
    axes.annotate(
        f"$h^{{{order}}}$",
        ((fine.size * coarse.size) ** 0.5, (low * high) ** 0.5),
        ha="right" if offset > 1 else "left",
        va="bottom" if offset > 1 else "top",
    )
