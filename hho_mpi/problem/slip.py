"""Slip walls: no flow through them, and no shear stress on them.

The gradient forms leave ν ∂u/∂n · t = 0 by themselves. Where u·n = 0 the shear stress is ν (∂u/∂n − S u)·t, with S the
surface gradient of the normal, so they need −ν ∫_F S u_F·v_F on a curved wall.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hho_mpi.mesh.bends import Patches, area_vectors, lattice, node_steps, patch_corners
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.face_terms import FaceJacobian, FaceTerm
from hho_mpi.runtime.parallel import Comm, Exchange
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.batch import Scheme
from hho_mpi.scheme.faces import Faces, curved_exactness
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.scheme.terms.term import Parameters

LARGEST_KINK = np.radians(10)
"""Two curved faces that meet at a larger angle meet at an edge."""


@dataclass(frozen=True)
class SlipWalls(FaceTerm):
    faces: Ints
    viscosity: Floats
    constraints: Floats
    """The means of (v_F·n) ψ_a, which must vanish: (faces, a, d, face modes)."""
    curvature: Floats
    """∫_F S u_F·v_F: (faces, d, face modes, d, face modes)."""

    def truncated(self, m: int) -> SlipWalls:
        return replace(self, constraints=self.constraints[:, :m, :, :m], curvature=self.curvature[:, :, :m, :, :m])

    @cached_property
    def tangential(self) -> Floats:
        """The projector on the velocities that are allowed, square in (d, face modes)."""
        faces, m, d, _ = self.constraints.shape
        rows = self.constraints.reshape(faces, m, d * m)
        return np.eye(d * m) - transposed(rows) @ np.linalg.solve(rows @ transposed(rows), rows)

    def jacobian(self, u: Floats, parameters: Parameters) -> FaceJacobian:
        viscosity = parameters.viscosity_factor * self.viscosity[:, None, None]
        return FaceJacobian(-viscosity * self.curvature.reshape(self.tangential.shape))


def slip_walls(part: MeshPart, boundary: Boundary, scheme: Scheme, viscosity: Floats) -> SlipWalls:
    """Collective."""
    mesh, faces = part.mesh, boundary.faces[boundary.is_slip]
    d, m = mesh.dimension, modes(scheme.degree, mesh.dimension - 1)
    size = mesh.vector_size
    constraints, curvature = np.zeros((len(faces), m, size, m)), np.zeros((len(faces), size, m, size, m))
    if len(faces):
        samples = face_samples(mesh, faces, scheme.degree)
        constraints = samples.project_products(samples.normals).swapaxes(1, 2)
    if scheme.viscous != "symmetric":
        groups = list(mesh.bends.take(faces).patches(mesh.points, mesh.face_points.take(faces))) if mesh.bends else []
        signs = boundary.signs[boundary.is_slip]
        normals = _smoothed_normals(part.comm, d, [(patches, signs[rows]) for rows, patches in groups])
        for (rows, patches), at_nodes in zip(groups, normals):
            samples = face_samples(mesh, faces[rows], scheme.degree)
            exactness = curved_exactness(Faces.of(mesh, faces[rows]), scheme.degree)
            shape = patches.surface_gradient(at_nodes, patches.places(exactness)[0])
            means = samples.project_products(shape.reshape(len(rows), -1, d * d)).reshape(-1, d, d, m, m)
            curvature[rows, :d, :, :d] = samples.measures[:, None, None, None, None] * means.swapaxes(2, 3)
    return SlipWalls(faces, viscosity[boundary.cells[boundary.is_slip]], constraints, curvature)


def _smoothed_normals(comm: Comm, d: int, groups: list[tuple[Patches, Ints]]) -> list[Floats]:
    """Outward, at each face's nodes, and continuous, as the kinks between faces hold some of the wall's curvature."""
    keys, normals = [np.zeros(0, np.uint64)], [np.zeros((0, d))]
    for patches, signs in groups:
        count, order = patches.corners.shape[1], patches.order
        own = area_vectors(patches.at(node_steps(patch_corners(count), order) / order)[1]) * signs[:, None, None]
        normals.append((own / np.linalg.norm(own, axis=-1, keepdims=True)).reshape(-1, d))
        # A node is known by its corners and their weights, which are the same to the bit on every face and rank.
        corner_keys = mixed(mixed((patches.corners + 0.0).view(np.uint64)) @ mixed(np.arange(d)))
        keys.append((corner_keys @ np.rint(lattice(count, order) * order**2 * 5040).astype(np.uint64).T).ravel())
    route = Exchange(comm, mixed(np.concatenate(keys)) % np.uint64(comm.size))
    arrived = route.send(np.concatenate(normals))
    _, node, counts = np.unique(route.send(np.concatenate(keys)), return_inverse=True, return_counts=True)
    others = Ragged.from_counts(counts, arrived[np.argsort(node, kind="stable")]).take(node)
    is_alike = np.sum(others.values * arrived[others.rows], axis=1, keepdims=True) > np.cos(LARGEST_KINK)
    sums = others.sum(is_alike * others.values)
    smooth = route.reply(sums / np.linalg.norm(sums, axis=1, keepdims=True))
    pieces = np.split(smooth, np.cumsum([len(each) for each in normals])[1:-1])
    return [piece.reshape(patches.shifts.shape) for piece, (patches, _) in zip(pieces, groups)]
