"""The lines that a run prints: plain text, which reads the same in a terminal and in a job's log."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TextIO

from hho_mpi.text import printable

WARNING = "Warning:"


class Log:
    def __init__(self, stream: TextIO | None, warnings: TextIO | None = None) -> None:
        self.stream, self.warnings = stream, warnings

    def say(self, message: str) -> None:
        _write(self.stream, message)

    def warn(self, message: str) -> None:
        _write(self.warnings, f"warning: {message}")

    def note(self, note: str) -> None:
        """What reading the mesh had to say."""
        write = self.warn if note.startswith(WARNING) else self.say
        write(f"mesh: {one_line(note.removeprefix(WARNING).strip())}")


def one_line(name: str) -> str:
    return printable(name).replace("\n", "\\n")


def _write(stream: TextIO | None, message: str) -> None:
    if stream is not None:
        with suppress(OSError):  # a closed pipe or a full log is no reason to lose the run
            print(printable(message), file=stream, flush=True)


def table(rows: Iterable[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    lines = [list(map(one_line, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join(
        "  " + "   ".join([name.ljust(widths[0]), *map(str.rjust, values, widths[1:])]) for name, *values in lines
    )


def closing_tables(summary: dict[str, Any]) -> str:
    axes = "xyz"[: summary["mesh"]["dimension"]]

    def numbers(*values: float) -> list[str]:
        return [f"{value:.6e}" for value in values]

    named = summary["boundaries"].items()
    loads = [[name, *numbers(load["flux"], *load["force"], load["mean_pressure"])] for name, load in named]
    walls = [(name, load) for name, load in named if "wall_shear" in load]
    shears = [[name, *numbers(*load["wall_shear"].values())] for name, load in walls if load["wall_shear"]["max"]]
    coefficients = [
        [name, *numbers(*load["force_coefficients"])] for name, load in walls if "force_coefficients" in load
    ]
    reversals = [[name, *numbers(*point)] for name, load in walls for point in load.get("shear_reversals", ())]
    probes = [
        ["(" + ", ".join(f"{x:g}" for x in probe["point"]) + ")", *numbers(*probe["velocity"], probe["pressure"])]
        for probe in summary["probes"]
    ]
    errors = [[name, *numbers(value)] for name, value in summary.get("errors", {}).items()]
    sections = [
        (["boundary", "outward flux", *(f"force {axis}" for axis in axes), "mean pressure"], loads),
        (["wall", "mean shear", "largest shear"], shears),
        (["shear reverses on", *axes], reversals),
        (["wall", *(f"coefficient {axis}" for axis in axes)], coefficients),
        (["probe", *(f"velocity {axis}" for axis in axes), "pressure"], probes),
        (["error", "norm"], errors),
        (["phase", "seconds"], [[name, f"{value:.2f}"] for name, value in summary["seconds"].items()]),
    ]
    return "".join(f"\n{table([head, *rows[:40]])}\n{_more(len(rows) - 40)}" for head, rows in sections if rows)


def _more(count: int) -> str:
    return f"  and {count} more in summary.json\n" if count > 0 else ""
