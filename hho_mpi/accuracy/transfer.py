"""A solution as a start for another degree or another mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.accuracy.readings import Reading
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import Exchange, Lookup, even_offsets, owners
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
    rows = np.zeros((problem.mesh.n_cells, d + d * d + problem.layout.cell_shape[0] * count))
    for batch in problem.batches:
        basis, cells = batch.element.cell_basis, batch.cells
        fields = np.zeros((len(cells), problem.layout.cell_shape[0], count))
        fields[:, : problem.mesh.vector_size], fields[:, -1, : problem.cell_modes] = (
            reading.velocity[cells],
            reading.state[PRESSURE].cells[cells],
        )
        for number, scalar in enumerate(reading.carried.modes.values(), problem.mesh.vector_size):
            fields[:, number] = scalar[cells]
        rows[cells, :d], rows[cells, d : d + d * d] = batch.origins + basis.centre, basis.frame.reshape(-1, d * d)
        rows[cells, d + d * d :] = (fields @ basis.coefficients).reshape(len(cells), -1)
    return rows


def unpacked(rows: Floats, degree: int, problem: Problem) -> State:
    """From rows that were packed at this degree."""
    state, fields = problem.at_rest(), _projected(rows, degree, problem, problem.scheme.degree)
    state[VELOCITY].cells[:], state[PRESSURE].cells[:] = fields[:, : problem.mesh.vector_size], fields[:, -1]
    for number, scalar in enumerate(problem.layout.scalars, problem.mesh.vector_size):
        state[scalar.name].cells[:] = scalar.measured(fields[:, number])
    state.faces[:] = _mean_traces(problem, state.cells[:, :-1])
    return state


def on_mesh(reading: Reading, source: Problem, target: Problem) -> State:
    """Collective. Onto cells with the same ids, which may be bent and shared out otherwise."""
    return unpacked(_by_id(packed(reading, source), source, target), reading.degree, target)


def brought(reading: Reading, source: Problem, target: Problem) -> Reading:
    """Collective. Likewise, with its cells' polynomials in the target's bases, so that they can be compared."""
    if source.mesh.points is target.mesh.points and source.mesh.bends is target.mesh.bends:
        return reading
    rows, state = _by_id(np.c_[reading.shear, packed(reading, source)], source, target), target.at_rest()
    fields = _projected(rows[:, (width := reading.shear.shape[1]) :], reading.degree, target, reading.degree + 1)
    state[PRESSURE].cells[:] = fields[:, -1, : target.cell_modes]
    scalars = dict(zip(reading.carried.modes, fields[:, target.mesh.vector_size : -1].swapaxes(0, 1)))
    reading = replace(reading, carried=replace(reading.carried, modes=scalars))
    return replace(reading, state=state, velocity=fields[:, : target.mesh.vector_size], shear=rows[:, :width])


def _by_id(rows: Floats, source: Problem, target: Problem) -> Floats:
    comm, ids = source.comm, source.part.cell_ids
    route = Exchange(comm, owners(blocks := even_offsets(source.part.total_cells, comm.size), ids))
    return Lookup(comm, blocks, target.part.cell_ids).fetch(route.send(rows)[np.argsort(route.send(ids))])


def _projected(rows: Floats, degree: int, problem: Problem, new_degree: int) -> Floats:
    """(cells, components, modes): the velocity, the scalars and the pressure."""
    d, count = problem.dimension, problem.layout.cell_shape[0]
    centres, frames, fields = np.split(rows, [d, d + d * d], axis=1)
    frames, fields = frames.reshape(-1, d, d), fields.reshape(-1, count, modes(degree + 1, d))
    projected = np.empty((len(rows), count, modes(new_degree, d)))
    for batch, samples in cell_samples(problem.batches, new_degree, new_degree + degree + 1):
        cells = batch.cells
        values = Basis(degree + 1, centres[cells], frames[cells], fields[cells])(samples.points)
        projected[cells] = samples.project(transposed(values))
    return projected


def _mean_traces(problem: Problem, cell_velocity: Floats) -> Floats:
    """Over this rank's cells, which will do for a start."""
    mesh = problem.mesh
    sums = np.zeros((2, mesh.n_faces, cell_velocity.shape[1], problem.face_modes))
    for batch in problem.batches:
        side = (batch.element.shapes.signs > 0).astype(np.intp)
        sums[side, batch.faces] = cell_velocity[batch.cells, None] @ transposed(batch.element.traces)
    return sums.sum(axis=0) / np.bincount(mesh.cell_faces.values, minlength=mesh.n_faces)[:, None, None]
