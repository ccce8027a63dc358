"""The flux through each named boundary, and the force of the fluid on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from hho_mpi.parallel import reduced
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import State
from hho_mpi.scheme.interpolation import face_samples


def boundary_loads(problem: Problem, state: State, viscosity_factor: float) -> dict[str, dict[str, Any]]:
    """The force on a face is minus the momentum residual tested with a constant there.

    That converges twice as fast as the integral of the stress.
    """
    boundary, named = problem.boundary, problem.mesh.boundaries
    loads = np.zeros((problem.mesh.n_faces, 1 + problem.dimension))
    loads[boundary.faces, 0] = boundary.fluxes(state.face_velocity[boundary.faces])
    for batch in problem.batches:
        u = batch.local(state.cell_velocity, state.face_velocity)
        residual = problem.viscous_force(batch, u, viscosity_factor)
        residual += batch.pressure_force(state.pressure[batch.cells])
        if not problem.is_stokes:
            residual += batch.convection.residual(u)
        loads[batch.faces, 1:] = -problem.density * batch.split(residual)[1][..., 0]
    if problem.rest_pressure and len(boundary.faces):
        samples = face_samples(problem.mesh, boundary.faces, problem.scheme.degree)
        pushes = samples.project(problem.rest_pressure(boundary.cells, samples.points)[..., None] * samples.normals)
        loads[boundary.faces, 1:] += problem.density * (boundary.signs * boundary.measures)[:, None] * pushes[..., 0]
    totals = reduced(problem.comm, np.array([loads[faces].sum(axis=0) for faces in named.values()])) + 0.0
    return {name: {"flux": flux, "force": force} for name, (flux, *force) in zip(named, totals.tolist())}
