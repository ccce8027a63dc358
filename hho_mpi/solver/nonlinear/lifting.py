"""A solution of a low degree as a start for a higher one."""

from __future__ import annotations

import numpy as np

from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import State
from hho_mpi.scheme.algebra import transposed
from hho_mpi.solver.system.unknowns import Unknowns


def lifted(state: State, lower: Problem, unknowns: Unknowns) -> State:
    """The reconstruction gives one more degree in each cell, and its mean trace one more on each face."""
    problem = unknowns.problem
    result = state.at_degree(problem.scheme.degree)
    for batch in lower.batches:
        excess = batch.reconstruct(batch.local(state.cell_velocity, state.face_velocity))[..., lower.cell_modes :]
        result.cell_velocity[batch.cells, :, lower.cell_modes : lower.cell_modes + excess.shape[-1]] = excess

    sides, shares = unknowns.new_sides(), np.where(problem.part.face_neighbours < 0, 1.0, 0.5)
    for batch in problem.batches:
        traces = result.cell_velocity[batch.cells, None] @ transposed(batch.element.traces)
        unknowns.put_sides(sides, batch, shares[batch.faces, None, None] * traces)
    result.face_velocity[..., lower.face_modes :] = unknowns.on_faces(unknowns.summed(sides))[..., lower.face_modes :]
    return result
