"""A run's traffic by stage: from PETSc's log, and from the exchanges that the summary counts beside it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from hho_mpi.runtime.stopwatch import STAGES

SOLVE = "solve"


@dataclass(frozen=True)
class Traffic:
    """A rank's totals, PETSc's and our own: without MUMPS's messages, or the cells' flops."""

    messages: float
    bytes: float
    reductions: float
    flops: float


def read_stages(log: str, summary: dict[str, Any]) -> dict[str, Traffic]:
    """PETSc gives the mean rank's share of a stage, and the summary the busiest rank's.

    Whatever has no stage of its own, such as the multigrid cycle, counts as the solve.
    """
    table = log.partition("Summary of Stages")[2].partition("\n\n")[0]
    parts: dict[str, list[tuple[float, ...]]] = {}
    for name, columns in re.findall(r"^ *\d+: *(.+): (.+)$", table, re.MULTILINE):
        _, flops, messages, length, reductions = map(float, columns.split()[::2])
        share = messages / summary["ranks"]
        parts.setdefault(_stage(name), []).append((share, share * length, reductions, flops / summary["ranks"]))
    for phase, sent in summary.get("exchanges", {}).items() if parts else ():
        parts.setdefault(_stage(phase), []).append((sent["messages"], sent["bytes"], 0, 0))
    return {name: Traffic(*map(sum, zip(*parts[name]))) for name in STAGES if name in parts}


def _stage(name: str) -> str:
    return name if name in STAGES else SOLVE
