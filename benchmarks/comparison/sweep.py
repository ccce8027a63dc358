"""Finer and finer meshes for each solver and degree, as far as the time allows."""

from dataclasses import replace
from itertools import product
from time import monotonic

from comparison.runs import DIMENSIONS, DOLFINX, OURS, Bench, Run, RunFailed

PEER_DEGREES = {"kovasznay": (3, 4, 5), "beltrami": (2, 3)}
SIZES = {"kovasznay": (12, 24, 48, 96, 192, 384), "beltrami": (3, 5, 8, 12, 18, 27)}


def sweep(bench: Bench, flows: list[str], core_counts: list[int], repeats: int, seconds: float) -> None:
    """The first round chooses the runs, and the others repeat them, so that the solvers take turns."""
    settings = [(solver, each) for solver in (OURS, *bench.pythons) for each in bench.factorisations(solver)]
    firsts = [
        Run(solver, flow, degree - (solver == OURS), SIZES[flow][0], cores, factorisation)
        for flow, cores in product(flows, core_counts)
        for degree in PEER_DEGREES[flow]
        for solver, factorisation in settings
    ]
    for run in firsts:
        if run.solver == DOLFINX and run.cores == core_counts[0]:
            print(f"{run}  compiling its forms, untimed", flush=True)
            bench.perform(run, 600)
    deadline = monotonic() + seconds
    _climb(bench, firsts, seconds / repeats)
    for run in list(bench.best) * (repeats - 1):
        # A little overtime is better than leaving the largest runs with fewer timings.
        if (left := deadline + 0.05 * seconds - monotonic()) > bench.best[run].seconds:
            _try(bench, run, left)


def _climb(bench: Bench, firsts: list[Run], seconds: float) -> None:
    """Always the run that promises to be the shortest, so that all curves end at about the same time."""
    deadline, expected = monotonic() + seconds, dict.fromkeys(firsts, 0.0)
    while expected:
        run = min(expected, key=expected.__getitem__)
        left = deadline - monotonic()
        if expected.pop(run) + 1 > left:
            return
        sizes = SIZES[run.flow]
        if _try(bench, run, left) and run.size != sizes[-1]:
            place = sizes.index(run.size)
            growth = (sizes[place + 1] / sizes[place]) ** (1.15 * DIMENSIONS[run.flow])
            expected[replace(run, size=sizes[place + 1])] = growth * bench.best[run].seconds


def _try(bench: Bench, run: Run, limit: float) -> bool:
    try:
        bench.time(run, limit)
    except RunFailed as failure:
        print(f"{run}  {failure}", flush=True)
        return False
    return True
