"""Errors over a family of meshes, and the rates at which they fall."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from hho_mpi.case import Case
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.parallel import Comm
from hho_mpi.simulation import solve
from hho_mpi.simulation.log import table

ORDERS_ABOVE_DEGREE = {"velocity_h1": 1, "velocity_l2": 2, "pressure_l2": 1, "reconstruction_l2": 2}


@dataclass(frozen=True)
class Level:
    mesh: str
    cells: int
    unknowns: int
    size: float
    """h = (measure / cells)^(1/d). On irregular meshes it falls more steadily than the largest diameter."""
    errors: dict[str, float]


@dataclass(frozen=True)
class Series:
    """One case and scheme on a family of meshes, from coarse to fine."""

    case: Case
    family: str
    levels: list[Level]

    @property
    def title(self) -> str:
        return f"{self.family}, k = {self.case.scheme.degree}, {self.case.scheme.convection}"

    @property
    def error_names(self) -> list[str]:
        return list(self.levels[0].errors)

    def order(self, error: str) -> int:
        """The rate that theory gives."""
        return self.case.scheme.degree + ORDERS_ABOVE_DEGREE[error]

    def rates(self, error: str) -> list[float]:
        """From the level before to each level; NaN where there is none to tell."""
        return [math.nan, *(_rate(coarse, fine, error) for coarse, fine in pairwise(self.levels))]


def solve_series(comm: Comm, case: Case, meshes: Sequence[str]) -> Series:
    """Collective. The case must have an exact solution."""
    levels = [_solve_level(comm, case, mesh) for mesh in meshes]
    return Series(case, family_name(meshes), sorted(levels, key=lambda level: -level.size))


def family_name(meshes: Sequence[str]) -> str:
    """What the names share before their sizes: `cartesian` for `cartesian:8x8`, `hexa1` for `hexa1_3.typ2`."""
    stems = [Path(mesh).stem.partition(":")[0].rstrip("0123456789x").rstrip("_-. ") for mesh in meshes]
    return stems[0] if stems[0] and len(set(stems)) == 1 else f"{Path(meshes[0]).name} …"


def series_table(series: Series) -> str:
    names = series.error_names
    rows = [["mesh", "h", "unknowns", *(word for name in names for word in (name, "rate"))]]
    for index, level in enumerate(series.levels):
        rows.append([Path(level.mesh).name, f"{level.size:.4g}", str(level.unknowns)])
        for name in names:
            rows[-1] += [f"{level.errors[name]:.3e}", _rate_text(series.rates(name)[index]) or "-"]
    rows.append(["theory", "", "", *(word for name in names for word in ("", str(series.order(name))))])
    return f"{series.title}\n{table(rows)}\n"


def write_csv(study: Iterable[Series], path: Path) -> None:
    rows = [_csv_row(series, index) for series in study for index in range(len(series.levels))]
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _solve_level(comm: Comm, case: Case, source: str) -> Level:
    solution = solve(case.replace({"mesh.source": source}), comm)
    mesh = solution.summary["mesh"]
    size = (mesh["measure"] / mesh["cells"]) ** (1 / mesh["dimension"])
    return Level(source, mesh["cells"], solution.unknowns, size, solution.errors)


def _rate(coarse: Level, fine: Level, error: str) -> float:
    if math.isclose(coarse.size, fine.size) or not (coarse.errors[error] and fine.errors[error]):
        return math.nan
    return math.log(coarse.errors[error] / fine.errors[error]) / math.log(coarse.size / fine.size)


def _rate_text(rate: float) -> str:
    return "" if math.isnan(rate) else f"{rate:.2f}"


def _csv_row(series: Series, index: int) -> dict[str, object]:
    level, scheme = series.levels[index], series.case.scheme
    return {
        "case": series.case.name,
        "family": series.family,
        "degree": scheme.degree,
        "viscous": scheme.viscous,
        "convection": scheme.convection,
        "eta": scheme.eta,
        "mesh": level.mesh,
        "cells": level.cells,
        "unknowns": level.unknowns,
        "h": level.size,
        **level.errors,
        **{f"{name}_rate": _rate_text(series.rates(name)[index]) for name in series.error_names},
    }
