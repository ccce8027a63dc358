"""The pressure and the viscous stress anywhere on the boundary.

The residual gives t = p n − μ ∂u/∂n by the gradient forms, and t = p n − 2μ ∇ₛu n by the symmetric one. As div u = 0,
what else is needed takes only the gradient ∇_Γ u along the boundary, which on a wall at rest is zero:

    n·∂u/∂n = −div_Γ u,    ∇uᵀ n = (∇_Γ u)ᵀ n − n div_Γ u
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.bends import area_vectors, lagrange
from hho_mpi.mesh.distribution.cutting import SOLID_SIDES
from hho_mpi.mesh.revolution import circumferences
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.results.cells.simplices import face_facets
from hho_mpi.results.polynomials import Polynomials
from hho_mpi.results.scalars import ScalarField
from hho_mpi.results.surface.motion import axis_rows, find_walls, nodal_velocity
from hho_mpi.results.surface.tractions import face_polynomials, pressure_drops, residual_loads
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.scheme.terms.term import Parameters

POINTS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Stresses:
    """At the same places of some facets: each array is (facets, q, …). Tractions are those of the fluid.

    With a swirl, `velocity`, `viscous` and `shear` have a third component.
    """

    rows: Ints
    """The boundary face of each facet."""
    points: Floats
    normals: Floats
    jacobians: Floats
    velocity: Floats
    rest_pressure: Floats
    excess_pressure: Floats
    viscous: Floats
    transposed_part: Floats
    """What `viscous` holds of −μ ∇uᵀ n that the residual did not."""
    shear: Floats
    """The part of `viscous` along a wall; zero where there is no wall, or it slips."""

    @property
    def pressure(self) -> Floats:
        return self.rest_pressure + self.excess_pressure

    @property
    def traction(self) -> Floats:
        traction = self.viscous.copy()
        traction[..., : self.normals.shape[2]] += self.pressure[..., None] * self.normals
        return traction


class Surface:
    """A rank's boundary faces, in the rows of `problem.boundary`. Making it is collective."""

    def __init__(
        self, case: Case, problem: Problem, state: State, parameters: Parameters, fields: Polynomials, noise: float
    ) -> None:
        boundary, k = problem.boundary, problem.scheme.degree
        self.comm, self.degree, self.density, self.noise = problem.comm, k, problem.density, noise
        self.named = {name: boundary.rows(faces) for name, faces in problem.mesh.boundaries.items()}
        self.named.pop(SOLID_SIDES, None)
        self.cells = boundary.cells
        self.scalars: dict[str, ScalarField] = {}
        self.is_wall, self.is_slip = find_walls(case, problem), boundary.is_slip & ~boundary.has_friction
        self.is_slip |= problem.solids.faces[boundary.faces]  # where no fluid shears
        self.fluxes = boundary.fluxes(state[VELOCITY].faces[boundary.faces])
        self.by_face: dict[str, Floats] = {}
        """Further fields for the files, such as means over the time."""
        self.labels = np.zeros(len(boundary.faces), np.int32)
        """Of a face's names, the number of the one that has a table in the case, or else of the first."""
        for number, name in sorted(enumerate(self.named), key=lambda item: (item[1] in case.boundary, -item[0])):
            self.labels[self.named[name]] = number

        facets = face_facets(problem.mesh, boundary.faces)
        self.facets = facets.turned_over(boundary.signs[facets.owners] < 0)
        geometry_order = max(self.comm.allgather(facets.order))
        self.exactness = max(2 * k + 4, 3 * geometry_order) * (2 if problem.dimension == 2 else 1)
        self._order = max(k + 3, geometry_order)
        self._velocity = nodal_velocity(case, problem, self.facets, self._order, fields)
        self._fields, self._cells, self._normals = fields, boundary.cells, boundary.normals
        self.mesh = problem.mesh
        self._is_symmetric = problem.scheme.viscous == "symmetric"

        friction, forces = residual_loads(problem, state, parameters)
        axis = axis_rows(problem)
        friction[axis], forces[axis], self.fluxes[axis] = 0, 0, 0
        self.residual_forces = self.density * forces[:, : problem.dimension]
        self.pressure_drops = pressure_drops(case, problem, self.residual_forces)
        friction *= self.density / boundary.measures[:, None, None]
        self._friction = face_polynomials(problem.mesh, boundary.faces, k, friction)

    @property
    def dimension(self) -> int:
        return self.facets.corners.shape[2]

    def stresses(self, places: Floats) -> Iterator[Stresses]:
        """At these places (q, d − 1) of every facet, a run of facets at a time. Local."""
        shapes, step = lagrange(self.dimension, self._order, places), max(1, POINTS_AT_ONCE // len(places))
        for first in range(0, len(self.facets.owners), step):
            yield self._stresses(slice(first, first + step), places, *shapes)

    def _stresses(self, span: slice, places: Floats, values: Floats, slopes: Floats) -> Stresses:
        facets, fields, friction = self.facets.take(span), self._fields, self._friction
        rows, cells = facets.owners, self._cells[facets.owners]
        points, tangents = facets.at(places)
        areas = area_vectors(tangents)
        # A fan over a polygon that is not convex folds back, and those parts count against it.
        jacobians = np.copysign(np.linalg.norm(areas, axis=2), (areas @ self._normals[rows, :, None]).sum(axis=1))
        n = areas / np.where(jacobians == 0, 1, jacobians)[..., None]
        viscous = transposed(
            Basis(self.degree, friction.centre[rows], friction.frame[rows], friction.coefficients[rows])(points)
        )

        stretching, transposed_part = np.zeros_like(jacobians), np.zeros_like(n)
        d, velocity = self.dimension, values @ self._velocity[span]
        nodal = self._velocity[span, :, :d]
        is_strained = nodal.any(axis=(1, 2)) if self.mesh.is_axisymmetric else np.ptp(nodal, axis=1).any(axis=1)
        if len(moving := np.flatnonzero(is_strained & jacobians.all(axis=1))):
            along, viscosity = (
                slopes @ nodal[moving, None],
                fields.viscosity(cells[moving], points[moving], for_stress=True),
            )
            gradient = transposed(along) @ _dual_basis(tangents[moving], n[moving])
            gradient *= viscosity[..., None, None]
            stretching[moving] = np.trace(gradient, axis1=2, axis2=3)
            if self.mesh.is_axisymmetric:
                radii = points[moving, :, 1]
                is_near = radii <= 1e-6 * np.linalg.norm(tangents[moving, :, 0], axis=2)
                hoop = viscosity * velocity[moving, :, 1] / np.where(is_near, 1, radii)
                stretching[moving] += np.where(is_near, gradient[..., 1, 1], hoop)
            if not self._is_symmetric:
                turning = np.einsum("fqi,fqij->fqj", n[moving], gradient) - n[moving] * stretching[moving, :, None]
                transposed_part[moving] = -turning * self.is_wall[rows[moving], None, None]

        correction = np.sum(viscous[..., :d] * n, axis=2) - (2 if self._is_symmetric else 1) * stretching
        viscous[..., :d] += transposed_part - correction[..., None] * n
        shear = viscous.copy()
        shear[..., :d] -= np.sum(viscous[..., :d] * n, axis=2, keepdims=True) * n
        viscous[self.is_slip[rows]] -= shear[self.is_slip[rows]]
        shear[(~self.is_wall | self.is_slip)[rows]] = 0
        excess = fields.velocity_and_excess(cells, points)[1] + correction
        rest = fields.rest_pressure(cells, points)
        jacobians = jacobians * circumferences(self.mesh, points)
        return Stresses(rows, points, n, jacobians, velocity, rest, excess, viscous, transposed_part, shear)


def _dual_basis(tangents: Floats, normals: Floats) -> Floats:
    """The gradients (…, d − 1, d) of a facet's own coordinates."""
    if tangents.shape[-1] == 2:
        return tangents / np.sum(tangents**2, axis=-1, keepdims=True)
    turned = np.cross(tangents[..., ::-1, :] * [[1], [-1]], normals[..., None, :])
    return turned / np.sum(turned * tangents, axis=-1, keepdims=True)
