"""A study as rows: speed-up and efficiency beside the counts, as CSV and as text."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.stopwatch import STAGES
from hho_mpi.studies.scaling.measurements import Measurement

Row = dict[str, Any]

HEADINGS = {
    "ranks": "ranks",
    "unknowns": "unknowns",
    "status": "status",
    "seconds_solve": "seconds",
    "speedup": "speed-up",
    "efficiency": "efficiency",
    "newton_iterations": "Newton",
    "iterations_a_solve": "iterations",
    "imbalance": "imbalance",
    "halo_faces": "halo",
    "messages_an_iteration": "messages",
    "peak_memory_mb": "MB",
}


def rows_of(runs: list[Measurement]) -> list[Row]:
    """Speed-up is in unknowns solved a second, over the first timed run: in a weak study, the scaled speed-up."""
    base = next((run for run in runs if run.seconds), None)
    rows = []
    for run in runs:
        row = _counts(run)
        if base and run.seconds:
            speedup = run.unknowns / base.unknowns * base.seconds["solve"] / run.seconds["solve"]
            row |= {"speedup": round(speedup, 3), "efficiency": round(speedup * base.ranks / run.ranks, 3)}
            row |= {f"seconds_{phase}": seconds for phase, seconds in run.seconds.items()}
        rows.append(row)
    return rows


def write_csv(rows: list[Row], path: Path) -> None:
    columns = dict.fromkeys([*HEADINGS, *(name for row in rows for name in row)])
    with atomic(path) as temporary, temporary.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def as_text(rows: list[Row]) -> str:
    return aligned([list(HEADINGS.values()), *([_shown(row.get(name)) for name in HEADINGS] for row in rows)])


def stages_as_text(runs: list[Measurement]) -> str:
    lines = [["stage", "ranks", "messages", "bytes", "reductions", "flops"]]
    for stage in STAGES:
        counted = [(run.ranks, vars(run.stages[stage]).values()) for run in runs if stage in run.stages]
        lines += [[stage, *(f"{round(count):,}" for count in (ranks, *counts))] for ranks, counts in counted]
    return aligned(lines)


def aligned(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(word.rjust(width) for word, width in zip(line, widths)) for line in lines)


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if value < 10 else f"{value:.1f}"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def _counts(run: Measurement) -> Row:
    row: Row = {
        "ranks": run.ranks,
        "unknowns": run.unknowns,
        "status": run.status,
        "linear_solver": run.linear_solver,
        "newton_iterations": run.newton_iterations,
        "linear_iterations": run.total_iterations,
        "iterations_a_solve": round(run.iterations_a_solve, 2),
        "imbalance": round(run.imbalance, 3),
        "halo_faces": run.halo_faces,
        "neighbours": run.neighbours,
        "peak_memory_mb": run.peak_memory_mb,
    }
    if run.traffic:
        row |= {f"{name}_an_iteration": round(n / run.total_iterations, 1) for name, n in vars(run.traffic).items()}
    if run.coarsest:
        row["coarsest_unknowns"] = run.coarsest.unknowns
    for stage, traffic in run.stages.items():
        row |= {f"{name}_{stage}": round(count) for name, count in vars(traffic).items()}
    row["bytes_written"] = run.written
    return row
