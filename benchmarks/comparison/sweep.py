"""Finer and finer meshes for each solver and degree, as far as the time allows."""

from dataclasses import replace
from time import monotonic

from comparison.runs import DIMENSIONS, DOLFINX, NGSOLVE, OURS, PUBLISHED, Bench, Result, Run, RunFailed

DEGREES = {
    "kovasznay": {OURS: (3, 5, 7, 9), NGSOLVE: (4, 6, 9, 12), DOLFINX: (3, 5)},
    "beltrami": {OURS: (2, 4, 6, 8), NGSOLVE: (3, 4, 5, 7), DOLFINX: (2, 3)},
    "dfg2d": {OURS: (2, 3, 4, 5, 6, 7, 8), NGSOLVE: (3, 4, 6, 8)},
    "dfg3d": {OURS: (1, 2, 3), NGSOLVE: (2, 3, 4)},
}
SIZES: dict[str, tuple[int | str, ...]] = {
    "kovasznay": (2, 3, 5, 8, 12, 24, 48, 96),
    "beltrami": (1, 2, 3, 4, 6, 8, 12, 18),
    "dfg2d": ("0.2/0.04", "0.12/0.02", "0.07/0.01"),
    "dfg3d": ("0.25/0.07", "0.15/0.04"),
}
"""On the cylinders these are NGSolve's. We keep the case's mesh, and raise the degree."""
ROUND_OFF = 1e-10


def sweep(bench: Bench, flows: list[str], core_counts: list[int], repeats: int, seconds: float) -> None:
    """The first round chooses the runs, and the others repeat those on a front, so that the solvers take turns."""
    factorisations = {solver: bench.factorisations(solver) for solver in (OURS, *bench.pythons)}
    firsts = [
        Run(solver, flow, degree, "" if solver == OURS and flow in PUBLISHED else SIZES[flow][0], cores, factorisation)
        for flow in flows
        for cores in (core_counts if flow not in PUBLISHED else [1])
        for solver, degrees in DEGREES[flow].items()
        for factorisation in factorisations.get(solver, [])[: 1 if flow in PUBLISHED else None]
        for degree in degrees
    ]
    for run in firsts:
        if run.solver == DOLFINX and run.cores == core_counts[0]:
            print(f"{run}  compiling its forms, untimed", flush=True)
            bench.perform(run, 600)
    deadline = monotonic() + seconds
    _climb(bench, firsts, seconds / (1 + (repeats - 1) / 2))
    for run in front(bench.best) * (repeats - 1):
        # A little overtime is better than leaving the largest runs with fewer timings.
        if (left := deadline + 0.05 * seconds - monotonic()) > bench.best[run].seconds:
            _try(bench, run, left)


def front(results: dict[Run, Result]) -> list[Run]:
    """The runs that no other of the same solver, flow and cores beats in both time and error, the quickest first."""
    least: dict[tuple[str, str, int], float] = {}
    runs = []
    for run in sorted(results, key=lambda run: results[run].seconds):
        if results[run].error < least.get(key := (run.solver, run.flow, run.cores), float("inf")):
            least[key] = results[run].error
            runs.append(run)
    return runs


def _climb(bench: Bench, firsts: list[Run], seconds: float) -> None:
    """Always the run that promises to be the shortest, so that all curves end at about the same time."""
    deadline, expected = monotonic() + seconds, dict.fromkeys(firsts, 0.0)
    while expected:
        run = min(expected, key=expected.__getitem__)
        left = deadline - monotonic()
        if expected.pop(run) + 1 > left:
            return
        sizes = SIZES[run.flow]
        limit = min(left, seconds / 8)  # or one run could take the time of all that are left
        if _try(bench, run, limit) and run.size in sizes[:-1] and bench.best[run].error > ROUND_OFF:
            growth = 1.6 ** (1.15 * DIMENSIONS[run.flow])
            expected[replace(run, size=sizes[sizes.index(run.size) + 1])] = growth * bench.best[run].seconds


def _try(bench: Bench, run: Run, limit: float) -> bool:
    try:
        bench.time(run, limit)
    except RunFailed as failure:
        print(f"{run}  {failure}", flush=True)
        return False
    return True
