"""The lines that a run prints: plain text, which reads the same in a terminal and in a job's log."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, TextIO

import numpy as np

from hho_mpi.runtime.text import printable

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


def with_estimate(value: float, estimate: float) -> str:
    """As 5.57954 ± 2e-5: one digit of the estimate, rounded up, and the value as far as that digit."""
    if not (0 < estimate < math.inf and math.isfinite(value)):
        return f"{value:.6g} ± {estimate:g}"
    power = math.floor(math.log10(estimate))
    digit = math.ceil(estimate / 10.0**power - 1e-9)
    digit, power = (1, power + 1) if digit == 10 else (digit, power)
    if (rounded := round(float(value), -power)) == 0:
        return f"0 ± {digit}e{power}"
    lead = math.floor(math.log10(abs(rounded)))
    text = f"{rounded:.{max(-power, 0)}f}" if -4 <= lead < 7 else f"{rounded:.{max(lead - power, 0)}e}"
    return f"{text} ± {digit}e{power}"


def closing_tables(summary: dict[str, Any]) -> str:
    axes = "xyz"[: summary["mesh"]["dimension"]]

    def numbers(*values: float) -> list[str]:
        return [f"{value:.6e}" for value in values]

    def estimated(results: dict[str, Any], bounds: dict[str, Any] | None, *keys: str) -> list[str]:
        values = np.hstack([results[key] for key in keys])
        return (
            list(map(with_estimate, values, np.hstack([bounds[key] for key in keys]))) if bounds else numbers(*values)
        )

    named, estimates = summary["boundaries"].items(), summary.get("estimates", {})
    on_boundary = estimates.get("boundaries", {}).get
    loads = [[name, *estimated(load, on_boundary(name), "flux", "force", "mean_pressure")] for name, load in named]
    walls = [(name, load) for name, load in named if "wall_shear" in load]
    shears = [
        [name, *estimated(load["wall_shear"], on_boundary(name, {}).get("wall_shear"), "mean", "max")]
        for name, load in walls
        if load["wall_shear"]["max"]
    ]
    drops = [
        [f"{start} to {end}", *estimated(ends, estimates.get("pressure_drops", {}).get(start), end)]
        for start, ends in summary.get("pressure_drops", {}).items()
        for end in ends
    ]
    coefficients = [
        [name, *estimated(load, on_boundary(name), "force_coefficients")]
        for name, load in walls
        if "force_coefficients" in load
    ]
    reversals = [[name, *numbers(*point)] for name, load in walls for point in load.get("shear_reversals", ())]
    probes = [
        ["(" + ", ".join(f"{x:g}" for x in probe["point"]) + ")", *estimated(probe, bounds, "velocity", "pressure")]
        for probe, bounds in zip_longest(summary["probes"], estimates.get("probes", ()))
    ]
    cuts, regions = (
        [
            [name, *estimated(row, estimates.get(kind, {}).get(name), *keys)]
            for name, row in summary.get(kind, {}).items()
        ]
        for kind, *keys in (("sections", "area", "flux", "mean_pressure"), ("regions", "mean_velocity", "dissipation"))
    )
    errors = [[name, *numbers(value)] for name, value in summary.get("errors", {}).items()]
    errors += [["velocity, as estimated", f"{estimates['velocity']:.1e}"]] if estimates else []
    sections = [
        (["boundary", "outward flux", *(f"force {axis}" for axis in axes), "mean pressure"], loads),
        (["from", "pressure drop"], drops),
        (["wall", "mean shear", "largest shear"], shears),
        (["shear reverses on", *axes], reversals),
        (["wall", *(f"coefficient {axis}" for axis in axes)], coefficients),
        (["section", "area", "flux", "mean pressure"], cuts),
        (["region", *(f"mean velocity {axis}" for axis in axes), "dissipation"], regions * (len(regions) > 1)),
        (["probe", *(f"velocity {axis}" for axis in axes), "pressure"], probes),
        (
            ["fluid", "share of the volume"],
            [["unyielded", f"{summary.get('unyielded', 0):.1%}"]] * ("unyielded" in summary),
        ),
        (["heat and species", "value"], [[name, *estimated(*row)] for name, *row in _transport_rows(summary)]),
        (["error", "norm"], errors),
        (["phase", "seconds"], [[name, f"{value:.2f}"] for name, value in summary["seconds"].items()]),
    ]
    return "".join(f"\n{table([head, *rows[:40]])}\n{_more(len(rows) - 40)}" for head, rows in sections if rows)


def _transport_rows(summary: dict[str, Any]) -> Iterator[Any]:
    """A title, the table that holds the result, that of its estimate, and its key."""
    keys = (
        "heat_flow",
        "bulk_temperature",
        "mean_temperature",
        "max_temperature",
        "temperature",
        "flow",
        "bulk",
        "variance",
    )

    def rows(title: str, results: dict[str, Any], bounds: dict[str, Any]) -> Iterator[Any]:
        for key, value in results.items():
            if isinstance(value, dict):
                yield from rows(f"{title}.{key}", value, bounds.get(key, {}))
            elif key in keys or title.endswith("].species"):
                yield f"{title}.{key}", results, bounds if key in bounds else None, key

    estimates = summary.get("estimates", {})
    for kind in ("boundaries", "sections", "regions") if "ranges" in summary else ():
        yield from rows(kind, summary[kind], estimates.get(kind, {}))
    for number, (probe, bounds) in enumerate(zip_longest(summary["probes"], estimates.get("probes", ()))):
        yield from rows(f"probes[{number}]", probe, bounds or {})


def _more(count: int) -> str:
    return f"  and {count} more in summary.json\n" if count > 0 else ""
