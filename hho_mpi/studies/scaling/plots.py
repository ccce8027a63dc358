"""A study's picture: times from the timed runs alone, and counts from all."""

from __future__ import annotations

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from hho_mpi.runtime.files import atomic
from hho_mpi.studies.scaling.measurements import TIMED
from hho_mpi.studies.scaling.table import Row

SOLVE_PHASES = ("mesh", "setup", "residual", "condensation", "assembly", "preconditioner", "krylov")
COUNTS = {
    "iterations_a_solve": "Iterations a linear solve",
    "peak_memory_mb": "Largest rank's peak memory, MB",
    "messages_an_iteration": "Busiest rank's messages an iteration",
}


def draw(kind: str, rows: list[Row], path: Path) -> None:
    """Speed-up needs two timed runs. Without them there is only the row of counts."""
    timed = [row for row in rows if row["status"] == TIMED]
    has_times = len(timed) > 1
    figure = Figure(figsize=(12, 7.2 if has_times else 3.8), layout="constrained")
    figure.suptitle(f"{kind.capitalize()} scaling")
    panels = figure.subplots(1 + has_times, 3, squeeze=False)
    if has_times:
        _speedup(panels[0, 0], timed, "Speed-up" if kind == "strong" else "Scaled speed-up")
        _efficiency(panels[0, 1], timed)
        _phases(panels[0, 2], timed)
    for axes, (column, title) in zip(panels[-1], COUNTS.items()):
        _count(axes, [row for row in rows if column in row], column, title)
    if len(timed) < len(rows):
        panels[-1, 0].legend(loc="lower right")
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=100)


def _speedup(axes: Axes, rows: list[Row], title: str) -> None:
    ranks = [row["ranks"] for row in rows]
    ideal = [count / ranks[0] for count in ranks]
    axes.plot(ranks, ideal, "--", color="grey", label="ideal")
    axes.plot(ranks, [row["speedup"] for row in rows], "o-", label="measured")
    axes.set_yscale("log", base=2)
    axes.set_yticks(ideal, [f"{value:g}" for value in ideal])
    axes.legend()
    _over_ranks(axes, ranks, title)


def _efficiency(axes: Axes, rows: list[Row]) -> None:
    ranks, values = [row["ranks"] for row in rows], [row["efficiency"] for row in rows]
    axes.axhline(1, linestyle="--", color="grey")
    axes.plot(ranks, values, "o-")
    axes.set_ylim(0, 1.1 * max(values))
    _over_ranks(axes, ranks, "Efficiency")


def _phases(axes: Axes, rows: list[Row]) -> None:
    labels, below = [str(row["ranks"]) for row in rows], [0.0] * len(rows)
    for phase in SOLVE_PHASES:
        seconds = [row.get(f"seconds_{phase}", 0.0) for row in rows]
        axes.bar(labels, seconds, bottom=below, label=phase)
        below = [low + height for low, height in zip(below, seconds)]
    axes.set(title="Seconds by phase, the slowest rank's", xlabel="ranks", ylim=(0, 1.05 * max(below)))
    handles, names = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _count(axes: Axes, rows: list[Row], column: str, title: str) -> None:
    ranks, values = [row["ranks"] for row in rows], [row[column] for row in rows]
    axes.plot(ranks, values, "o-", clip_on=False)
    for status in dict.fromkeys(row["status"] for row in rows if row["status"] != TIMED):
        marked = zip(*((row["ranks"], row[column]) for row in rows if row["status"] == status))
        axes.plot(*marked, "o", color="C0", markerfacecolor="white", label=f"{status}: counts only")
    axes.set_ylim(0, 1.15 * max([1, *values]))
    _over_ranks(axes, ranks, title)


def _over_ranks(axes: Axes, ranks: list[int], title: str) -> None:
    axes.set(title=title, xlabel="ranks")
    if ranks:
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, [str(count) for count in ranks])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.3)
