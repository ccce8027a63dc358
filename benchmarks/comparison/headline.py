"""The headline figures, each against its target: the peers at their best, general cells, two ranks, and start-up."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

from comparison.runs import DIMENSIONS, HERE, NGSOLVE, OPENFOAM, OURS, ROOT, Bench, Run, execute, our_path, our_result
from hho_mpi import Case

LIMIT = 1800
OUR_DEGREES = {"kovasznay": 3, "beltrami": 2}
UNEQUAL_CELLS, DFG_BLOCKS = "unequal.h5", "dfg-blocks.msh"


@dataclass(frozen=True)
class Duel:
    ours: Run
    theirs: Run
    most: float
    """Of our time over theirs."""
    error: float | None = None
    """That we must reach, where it is not the peer's own."""


_HIGH_ORDER_3D = Run(NGSOLVE, "beltrami", 7, 2, 1, "umfpack")
DUELS = {
    "kovasznay": Duel(Run(OURS, "kovasznay", 10, 6), Run(NGSOLVE, "kovasznay", 12, 5, 1, "umfpack"), 0.12),
    "beltrami": Duel(Run(OURS, "beltrami", 6, 4), _HIGH_ORDER_3D, 0.1),
    "few-cells": Duel(Run(OURS, "beltrami", 8, 2), _HIGH_ORDER_3D, 0.2),
    "unequal-cells": Duel(Run(OURS, "beltrami", 8, UNEQUAL_CELLS), _HIGH_ORDER_3D, 0.2),
    "equal-order-2d": Duel(Run(OURS, "kovasznay", 3, 80), Run(NGSOLVE, "kovasznay", 4, 64, 1, "umfpack"), 0.18),
    "equal-order-3d": Duel(Run(OURS, "beltrami", 2, 10), Run(NGSOLVE, "beltrami", 3, 8, 1, "umfpack"), 0.05),
    "dfg2d": Duel(Run(OURS, "dfg2d", Case("dfg2d").scheme.degree, ""), Run(NGSOLVE, "dfg2d", 8, "0.2/0.04"), 0.5),
    "dfg3d": Duel(Run(OURS, "dfg3d", 4, DFG_BLOCKS), Run(OPENFOAM, "dfg3d", 1, 32), 0.1, error=1.5e-3),
}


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


def against_peers(bench: Bench, names: list[str], repeats: int, peer_repeats: int) -> Iterator[Finding]:
    """Each round times every run once, so that a slow minute falls on both sides."""
    with tempfile.TemporaryDirectory() as folder:
        duels = {name: replace(DUELS[name], ours=_with_mesh(DUELS[name].ours, Path(folder))) for name in names}
        for duel in duels.values():
            bench.perform(replace(duel.ours, degree=1), LIMIT)  # which warms the file cache
        for round in range(repeats):
            for run in dict.fromkeys(run for duel in duels.values() for run in (duel.ours, duel.theirs)):
                if run.solver != OPENFOAM or round < peer_repeats:
                    bench.time(run, LIMIT)
    for name, duel in duels.items():
        ours, theirs = bench.best[duel.ours], bench.best[duel.theirs]
        yield Finding(f"{name}: our time over {duel.theirs.solver}'s", ours.seconds / theirs.seconds, duel.most)
        yield Finding(f"{name}: our error over the one to reach", ours.error / (duel.error or theirs.error), 1)


def against_checkout(checkout: Path, repeats: int) -> Iterator[Finding]:
    """Our side of each duel, by this code and by another release in turn."""
    with tempfile.TemporaryDirectory() as folder:
        for name, duel in DUELS.items():
            run = _with_mesh(duel.ours, Path(folder))
            our_result(replace(run, degree=1), LIMIT, checkout)  # in which it may compile its kernels
            pairs = [[our_result(run, LIMIT, each) for each in (ROOT, checkout)] for _ in range(repeats)]
            for measure in ("seconds", "peak_mb"):
                new, old = (min(getattr(result, measure) for result in side) for side in zip(*pairs))
                yield Finding(f"{name}: {measure}, {new:.3g} over {old:.3g}", new / old, 1.1)


def _with_mesh(run: Run, folder: Path) -> Run:
    path = folder / str(run.size)
    if run.size == DFG_BLOCKS:
        blocks = ["3", path, "--cells", 3, "--layers", 4, "--order", 4]
        execute([sys.executable, HERE / "dfg_mesh.py", *blocks], 1, LIMIT, str(folder))
    elif run.size == UNEQUAL_CELLS:
        _write_unequal_cells(path)
    return replace(run, size=str(path)) if path.is_file() else run


def _write_unequal_cells(path: Path) -> None:
    """2³ boxes, no two alike, so that they share no operator."""
    import numpy as np

    from hho_mpi.mesh.formats.native import write_mesh
    from hho_mpi.mesh.load import load_mesh

    mesh = load_mesh("cartesian:2x2x2")
    write_mesh(replace(mesh, points=np.where(mesh.points == 0.5, [0.49, 0.505, 0.515], mesh.points)), path)


def two_ranks(bench: Bench, repeats: int) -> Iterator[Finding]:
    runs = [Run(OURS, "dfg3d", Case("dfg3d").scheme.degree, "", cores) for cores in (1, 2)]
    for run in runs * repeats:
        bench.time(run, LIMIT)
    one, two = (bench.best[run].seconds for run in runs)
    yield Finding("dfg3d: time on two ranks over that on one", two / one, round(1 / 1.7, 3))


def general_cells(bench: Bench, flow: str, mesh: str, grid_size: int, repeats: int) -> Iterator[Finding]:
    runs = [Run(OURS, flow, OUR_DEGREES[flow], size) for size in (mesh, grid_size)]
    for run in runs * repeats:
        bench.time(run, LIMIT)
    general, grid = (bench.best[run].seconds / bench.best[run].unknowns for run in runs)
    name = f"{DIMENSIONS[flow]}D: time an unknown on {Path(mesh).name} over a grid's"
    yield Finding(name, general / grid, 2)


def start_up(repeats: int) -> Iterator[Finding]:
    """Whole processes, from a copy of the package that has never run."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "hho_mpi", Path(folder, "hho_mpi"), ignore=shutil.ignore_patterns("__pycache__"))
        fresh = {"PYTHONPATH": our_path(Path(folder)), "PYTHONDONTWRITEBYTECODE": ""}

        def seconds(*arguments: str) -> float:
            began = perf_counter()
            execute([sys.executable, "-m", "hho_mpi.run", *arguments], 1, LIMIT, folder, **fresh)
            return perf_counter() - began

        yield Finding("seconds for the first run after installing", seconds(), 30)
        yield Finding("seconds for the default case", min(seconds() for _ in range(repeats)), 3)
        yield Finding("seconds for --help", min(seconds("--help") for _ in range(repeats)), 0.5)
