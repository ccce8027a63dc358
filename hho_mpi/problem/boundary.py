"""The boundary conditions' data, projected on the faces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Bools, Floats, Ints
from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.interpolation import face_samples


@dataclass(frozen=True)
class Boundary:
    """The rank's faces on the edge of the mesh, periodic ones included. Each array has a row for each."""

    faces: Ints
    cells: Ints
    measures: Floats
    normals: Floats
    """Outward."""
    centroids: Floats
    is_fixed: Bools
    """The velocity is given."""
    is_slip: Bools
    is_open: Bools
    """The traction is given."""
    velocity: Floats
    """π_F g where it is given: (faces, d, face modes)."""
    traction: Floats
    """∫_F t·v_F, likewise."""

    def rows(self, faces: Ints) -> Ints:
        return np.searchsorted(self.faces, faces)

    def fluxes(self, velocity: Floats) -> Floats:
        """∫_F u·n, from the modes of u on these faces."""
        return self.measures * np.sum(velocity[:, :, 0] * self.normals, axis=1)


def project_boundary(case: Case, mesh: Mesh, assigned: dict[str, Ints], exactness: int | None = None) -> Boundary:
    """Does not communicate, and may fail on one rank alone."""
    boundary = _without_conditions(mesh, np.concatenate([np.zeros(0, int), *assigned.values()]), case.scheme.degree)
    for name, condition in case.boundary.items():
        faces, key = assigned[name], f"boundary.{name}"
        rows = boundary.rows(faces)
        boundary.is_fixed[rows] = condition.type in ("velocity", "wall")
        boundary.is_slip[rows] = condition.type == "slip"
        boundary.is_open[rows] = condition.type == "outflow"
        if not len(faces) or condition.type not in ("velocity", "outflow"):
            continue
        samples = face_samples(mesh, faces, case.scheme.degree, exactness)
        if condition.type == "velocity":
            boundary.velocity[rows] = samples.project(case.field(f"{key}.velocity", condition.velocity)(samples.points))
        elif condition.traction is not None:
            boundary.traction[rows] = samples.project(case.field(f"{key}.traction", condition.traction)(samples.points))
        elif condition.pressure is not None:
            pressure = case.field(f"{key}.pressure", condition.pressure)(samples.points)
            boundary.traction[rows] = samples.project(-pressure[..., None] * boundary.normals[rows, None])
    boundary.traction[...] *= boundary.measures[:, None, None]
    return boundary


def _without_conditions(mesh: Mesh, faces: Ints, degree: int) -> Boundary:
    faces, d = np.sort(faces), mesh.dimension
    slots = np.empty(mesh.n_faces, dtype=np.int64)
    slots[mesh.cell_faces.values] = np.arange(len(mesh.cell_faces.values))
    geometry = face_geometry(mesh.points, mesh.face_points.take(faces))
    is_fixed, is_slip, is_open = np.zeros((3, len(faces)), dtype=bool)
    velocity, traction = np.zeros((2, len(faces), d, modes(degree, d - 1)))
    return Boundary(
        faces=faces,
        cells=mesh.cell_faces.rows[slots[faces]],
        measures=geometry.measures,
        normals=geometry.normals * mesh.cell_face_signs[slots[faces], None],
        centroids=geometry.centroids,
        is_fixed=is_fixed,
        is_slip=is_slip,
        is_open=is_open,
        velocity=velocity,
        traction=traction,
    )
