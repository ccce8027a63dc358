"""The traction that the scheme itself puts on the boundary: minus its momentum residual there.

Its integrals converge twice as fast as those of the stress that is taken from the velocity's gradient.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.results.cells.convex import tangents
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis, cell_basis
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.scheme.quadrature import Rule
from hho_mpi.scheme.terms.term import Parameters

FACES_AT_ONCE = 2000


def residual_loads(problem: Problem, state: State, parameters: Parameters) -> tuple[Floats, Floats]:
    """Kinematic, by boundary face: ∫_F (t − p_T n)·ψ as (faces, d, face modes), and ∫_F t."""
    mesh, boundary = problem.mesh, problem.boundary
    row_of = np.full(mesh.n_faces, -1)
    row_of[boundary.faces] = np.arange(len(boundary.faces))
    friction, pushes = np.zeros((2, *boundary.velocity.shape))
    for batch in problem.batches:
        rows = row_of[batch.faces]
        if not (is_outer := rows >= 0).any():
            continue
        x = state.on(batch)
        for terms, loads in (
            ([problem.viscous.interior(), *problem.convection, *problem.forces], friction),
            ([problem.pressure, *problem.loads], pushes),
        ):
            residual = np.sum([term.residual(x, parameters)[VELOCITY] for term in terms], axis=0)
            loads[rows[is_outer]] = -batch.split(residual)[1][is_outer]
    return friction, (pushes + friction)[..., 0]


def pressure_drops(case: Case, problem: Problem, forces: Floats) -> dict[str, float]:
    """Across each periodic pair that has a flow rate: what the forces on its two sides leave. Collective."""
    boundary, drops = problem.boundary, {}
    pushes, areas = np.sum(forces * boundary.normals, axis=1), boundary.measures * np.sum(boundary.normals**2, axis=1)
    for name, condition in case.boundary.items():
        if condition.partner and condition.flow_rate is not None:
            entry, exit = (boundary.rows(problem.assigned[side]) for side in (name, condition.partner))
            push, area = reduced(problem.comm, np.array([pushes[entry].sum() - pushes[exit].sum(), areas[entry].sum()]))
            drops[name] = float(push / area)
    return drops


def face_polynomials(mesh: Mesh, faces: Ints, degree: int, coefficients: Floats) -> Basis:
    """Vectors that are given in the faces' bases, as polynomials of a point's shadow on each face."""
    d, flat = mesh.dimension, face_geometry(mesh.points, mesh.face_points.take(faces))
    result = Basis(degree, flat.centroids, tangents(flat.normals), np.empty_like(coefficients))
    for first in range(0, len(faces), FACES_AT_ONCE):
        rows = slice(first, first + FACES_AT_ONCE)
        samples, axes = face_samples(mesh, faces[rows], degree), result.frame[rows]
        shadows = (samples.points - result.centre[rows, None]) @ transposed(axes)
        basis, values = cell_basis(Rule(shadows, samples.mean_weights), degree, False)
        weighted = (coefficients[rows] @ samples.basis_values) * samples.mean_weights[:, None]
        result.coefficients[rows] = weighted @ transposed(values) @ basis.coefficients
        result.centre[rows] += (basis.centre[:, None] @ axes).reshape(-1, d)
        result.frame[rows] = basis.frame @ axes
    return result
