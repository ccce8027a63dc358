"""A solution as a start for another degree, or for a finer mesh."""

from __future__ import annotations

import numpy as np

from hho_mpi.accuracy.readings import Reading
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis, modes
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, State
from hho_mpi.scheme.interpolation import cell_samples


def at_degree(reading: Reading, problem: Problem) -> State:
    """On the same mesh. The reconstruction gives one more degree in the cells, and its traces one more on the faces."""
    state = reading.state.at_degree(problem.scheme.degree)
    if problem.scheme.degree > reading.degree:
        known, on_faces = reading.velocity.shape[-1], reading.state[VELOCITY].faces.shape[-1]
        state[VELOCITY].cells[..., :known] = reading.velocity
        state[VELOCITY].faces[..., on_faces:] = _mean_traces(problem, state[VELOCITY].cells)[..., on_faces:]
    return state


def packed(reading: Reading, problem: Problem) -> Floats:
    """Each cell's polynomials as a row that can travel with its children: a centre, a frame, and coefficients."""
    d, count = problem.dimension, reading.velocity.shape[-1]
    rows = np.zeros((problem.mesh.n_cells, d + d * d + (d + 1) * count))
    for batch in problem.batches:
        basis, cells = batch.element.cell_basis, batch.cells
        fields = np.zeros((len(cells), d + 1, count))
        fields[:, :d], fields[:, d, : problem.cell_modes] = (
            reading.velocity[cells],
            reading.state[PRESSURE].cells[cells],
        )
        rows[cells, :d], rows[cells, d : d + d * d] = batch.origins + basis.centre, basis.frame.reshape(-1, d * d)
        rows[cells, d + d * d :] = (fields @ basis.coefficients).reshape(len(cells), -1)
    return rows


def unpacked(rows: Floats, degree: int, problem: Problem) -> State:
    """From rows that were packed at this degree."""
    d, k, state = problem.dimension, problem.scheme.degree, problem.at_rest()
    centres, frames, fields = np.split(rows, [d, d + d * d], axis=1)
    frames, fields = frames.reshape(-1, d, d), fields.reshape(-1, d + 1, modes(degree + 1, d))
    for batch, samples in cell_samples(problem.batches, k, k + degree + 1):
        cells = batch.cells
        values = Basis(degree + 1, centres[cells], frames[cells], fields[cells])(samples.points)
        projected = samples.project(transposed(values))
        state[VELOCITY].cells[cells], state[PRESSURE].cells[cells] = projected[:, :d], projected[:, d]
    state[VELOCITY].faces[:] = _mean_traces(problem, state[VELOCITY].cells)
    return state


def _mean_traces(problem: Problem, cell_velocity: Floats) -> Floats:
    """Over this rank's cells, which will do for a start."""
    mesh = problem.mesh
    sums = np.zeros((2, mesh.n_faces, problem.dimension, problem.face_modes))
    for batch in problem.batches:
        side = (batch.element.shapes.signs > 0).astype(np.intp)
        sums[side, batch.faces] = cell_velocity[batch.cells, None] @ transposed(batch.element.traces)
    return sums.sum(axis=0) / np.bincount(mesh.cell_faces.values, minlength=mesh.n_faces)[:, None, None]
