"""The four errors against an exact solution."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, State
from hho_mpi.scheme.interpolation import Field, cell_samples, face_samples

NAMES = ("velocity_h1", "velocity_l2", "pressure_l2", "reconstruction_l2")
FACES_AT_ONCE = 2000


def error_norms(problem: Problem, state: State, velocity: Field, pressure: Field | None) -> dict[str, float]:
    k, n, measures = problem.scheme.degree, problem.cell_modes, problem.cells.measures
    error, pressure_error = state.moved(state, 0), problem.density * state[PRESSURE].cells
    cell_error, face_error = error[VELOCITY]
    h1 = l2 = reconstruction = 0.0
    with collective_errors(problem.comm):
        for first in range(0, problem.mesh.n_faces, FACES_AT_ONCE):
            faces = np.arange(first, min(first + FACES_AT_ONCE, problem.mesh.n_faces))
            on_faces = face_samples(problem.mesh, faces, k)
            face_error[faces] -= on_faces.project(velocity(on_faces.points))

        for batch, samples in cell_samples(problem.batches, k + 1):
            exact = velocity(samples.points)
            cell_error[batch.cells] -= samples.project(exact)[..., :n]
            if pressure is not None:
                excess = pressure(samples.points) - problem.density * problem.rest_pressure(batch.cells, samples.points)
                pressure_error[batch.cells] -= samples.project(excess[..., None])[:, 0, :n]
            computed = problem.velocity(batch, state) @ samples.basis_values
            misfit = np.sum((transposed(computed) - exact) ** 2, axis=-1)
            reconstruction += measures[batch.cells] @ np.sum(samples.mean_weights * misfit, axis=-1)
            h1 += _squared_h1_norm(batch, error.on(batch)[VELOCITY])
        l2 = measures @ np.sum(cell_error**2, axis=(1, 2))

    pressure_error[:, 0] -= problem.components.means(pressure_error[:, 0], problem.components.is_closed)
    squares = reduced(problem.comm, np.array([h1, l2, measures @ np.sum(pressure_error**2, axis=1), reconstruction]))
    errors = dict(zip(NAMES, np.sqrt(np.abs(squares)).tolist()))
    if pressure is None:
        del errors["pressure_l2"]
    return errors


def _squared_h1_norm(batch: Batch, e: Floats) -> float:
    """Σ_T ‖∇e_T‖² + Σ_F h_F⁻¹ ‖e_F − e_T‖²_F"""
    element = batch.element
    in_cell, on_faces = batch.split(e)
    gradient = in_cell[:, None] @ transposed(element.derivatives)
    jumps = on_faces - in_cell[:, None] @ transposed(element.traces)
    return float(
        np.sum(element.measures * np.sum(gradient**2, axis=(1, 2, 3)))
        + np.sum(element.jump_weights() * np.sum(jumps**2, axis=(2, 3)))
    )
