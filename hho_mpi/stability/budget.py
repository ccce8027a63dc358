"""The check that costs no more than the solve did. It is reckoned from counts, so that all ranks and runs agree."""

from __future__ import annotations

from dataclasses import replace

from hho_mpi.problem.problem import Problem
from hho_mpi.solver.sizing import Size, first_solver
from hho_mpi.solver.steady import Outcome
from hho_mpi.stability.spectrum import Effort

# The unit of work is one solve with a finished factorisation, or about one iteration of fieldsplit.
RUN_SET_UP, CHECK_SET_UP, NEWTON_STEP, ITERATIVE_SOLVE = 16, 8, 2.5, 12
OVERHEAD = 5000
"""What a solve costs on no cells, in entries of the faces' diagonal blocks."""
VECTORS, AMPLE_SOLVES, MOST_SOLVES = 40, 75, 150
STEPS_FROM_REST, MOST_STEPS = 8, 25
"""Any more than that were mostly made at a lower degree, or on a coarser mesh."""


def affordable(problem: Problem, outcome: Outcome, had_head_start: bool) -> tuple[int, Effort] | None:
    """Collective. The highest degree that leaves ample solves, or else degree 1 if that leaves any hope.

    A solve with a head start, such as a restart or a heated fluid at rest, is allowed what one from rest would be.
    """
    part = problem.part
    size = Size(problem.dimension, problem.scheme.degree, part.total_cells, part.total_faces, ranks=part.comm.size)
    counts = outcome.linear_iterations[-MOST_STEPS:]
    steps = max(len(counts), STEPS_FROM_REST * had_head_start)
    iterations = max(sum(counts), 6 * steps) if outcome.linear_solver != "direct" else 0
    budget = (RUN_SET_UP + NEWTON_STEP * steps + iterations) * _work(size)
    for degree in range(size.degree, 0, -1):
        lower = replace(size, degree=degree)
        is_direct = first_solver(problem.comm, lower, problem.case.solver.linear) == "direct"
        solves = (budget / _work(lower) - CHECK_SET_UP) / (1 if is_direct else ITERATIVE_SOLVE)
        if solves >= (AMPLE_SOLVES if degree > 1 else VECTORS):
            return degree, Effort(1e-4, ((VECTORS, int(min(solves, MOST_SOLVES))),), is_content_with_growth=True)
    return None


def _work(size: Size) -> float:
    return OVERHEAD + size.faces * size.block**2
