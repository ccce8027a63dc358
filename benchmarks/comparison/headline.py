"""The headline figures, each against its target: NGSolve in 2D and 3D, general cells, and start-up."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from comparison.runs import DIMENSIONS, NGSOLVE, OURS, ROOT, Bench, Run, execute, our_path

LIMIT = 1800
MOST_OF_NGSOLVE = {"kovasznay": 0.4, "beltrami": 0.15}
OUR_DEGREES = {"kovasznay": 3, "beltrami": 2}


@dataclass(frozen=True)
class Finding:
    name: str
    value: float
    most: float | None = None

    @property
    def is_missed(self) -> bool:
        return self.most is not None and self.value > self.most

    def __str__(self) -> str:
        verdict = "" if self.most is None else f"  at most {self.most:<4g}  {'MISSED' if self.is_missed else 'met'}"
        return f"{self.name:<62}{self.value:8.3f}{verdict}"


def against_ngsolve(bench: Bench, flow: str, our_size: int, their_size: int, repeats: int) -> Iterator[Finding]:
    ours, name = Run(OURS, flow, OUR_DEGREES[flow], our_size), f"{DIMENSIONS[flow]}D"
    theirs = [Run(NGSOLVE, flow, ours.degree + 1, their_size, 1, each) for each in bench.factorisations(NGSOLVE)]
    for run in [ours, *theirs] * repeats:
        bench.time(run, LIMIT)
    for run in theirs:
        most = MOST_OF_NGSOLVE[flow] if run.factorisation == "umfpack" else None
        ratio = bench.best[ours].seconds / bench.best[run].seconds
        yield Finding(f"{name}: our time over NGSolve's, with {run.factorisation}", ratio, most)
    yield Finding(f"{name}: our error over NGSolve's", bench.best[ours].error / bench.best[theirs[0]].error, 1)


def general_cells(bench: Bench, flow: str, mesh: str, grid_size: int, repeats: int) -> Iterator[Finding]:
    runs = [Run(OURS, flow, OUR_DEGREES[flow], size) for size in (mesh, grid_size)]
    for run in runs * repeats:
        bench.time(run, LIMIT)
    general, grid = (bench.best[run].seconds / bench.best[run].unknowns for run in runs)
    name = f"{DIMENSIONS[flow]}D: time an unknown on {Path(mesh).name} over a grid's"
    yield Finding(name, general / grid, 2 if flow == "kovasznay" else None)


def start_up(repeats: int) -> Iterator[Finding]:
    """Whole processes, from a copy of the package with nothing compiled and an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "hho_mpi", Path(folder, "hho_mpi"), ignore=shutil.ignore_patterns("__pycache__"))
        fresh = {"PYTHONPATH": our_path(Path(folder)), "XDG_CACHE_HOME": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def seconds(*arguments: str) -> float:
            began = perf_counter()
            execute([sys.executable, "-m", "hho_mpi.run", *arguments], 1, LIMIT, folder, **fresh)
            return perf_counter() - began

        yield Finding("seconds for the first run after installing", seconds(), 30)
        yield Finding("seconds for the default case", min(seconds() for _ in range(repeats)), 3)
        yield Finding("seconds for --help", min(seconds("--help") for _ in range(repeats)), 0.5)
