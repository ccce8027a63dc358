"""A state as polynomials that can be sampled anywhere: the reconstructed velocity, and the pressure."""

from __future__ import annotations

import numpy as np

from hho_mpi.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import State
from hho_mpi.results.flow import Flow
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis, modes


def flow_of(problem: Problem, state: State) -> Flow:
    """It keeps nothing of the problem's operators alive."""
    d, k, cells = problem.dimension, problem.scheme.degree, problem.mesh.n_cells
    centres, frames, fields = np.empty((cells, d)), np.empty((cells, d, d)), np.empty((cells, d + 1, modes(k + 1, d)))
    density, rest_pressure = problem.density, problem.rest_pressure
    for batch in problem.batches:
        basis = batch.element.cell_basis
        centres[batch.cells], frames[batch.cells] = batch.origins + basis.centre, basis.frame
        velocity = batch.reconstruct(batch.local(state.cell_velocity, state.face_velocity))
        fields[batch.cells, :d] = velocity @ basis.coefficients
        fields[batch.cells, d:] = state.pressure[batch.cells, None] @ basis.coefficients[:, : problem.cell_modes]

    def sample(cells: Ints, points: Floats) -> tuple[Floats, Floats]:
        values = transposed(Basis(k + 1, centres[cells], frames[cells], fields[cells])(points))
        return values[..., :d], density * (values[..., d] + rest_pressure(cells, points))

    return Flow(problem.part, k, sample)
