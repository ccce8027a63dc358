"""A solution of a low degree as a start for a higher one."""

from __future__ import annotations

import numpy as np

from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.solver.system.unknowns import Unknowns


def lifted(state: State, lower: Problem, unknowns: Unknowns) -> State:
    """The reconstruction gives the velocity one more degree in each cell, and its mean trace one more on each face."""
    problem, n, m = unknowns.problem, lower.cell_modes, lower.face_modes
    result, traces = state.at_degree(problem.scheme.degree), problem.at_rest()
    for batch in lower.batches:
        excess = batch.reconstruct(state.on(batch)[VELOCITY])[..., n:]
        result[VELOCITY].cells[batch.cells, :, n : n + excess.shape[-1]] = excess
    for batch in problem.batches:
        x = result.on(batch)
        on_faces = x[VELOCITY][..., : problem.cell_modes] @ transposed(batch.element.all_traces)
        traces.add(x.tested(VELOCITY, np.dstack([x[VELOCITY][..., : problem.cell_modes], on_faces])))
    traces.faces[problem.part.face_neighbours >= 0] /= 2
    result.faces[..., m:] = unknowns.on_faces(unknowns.summed(traces.faces))[..., m:]
    return result
