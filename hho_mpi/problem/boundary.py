"""The boundary conditions' data, projected on the faces."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.conditions import AXIS
from hho_mpi.problem.measured import faces_by_exactness
from hho_mpi.problem.turning import Turning
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.interpolation import FaceSamples, face_samples

MODAL = ("normal_modes", "velocity", "traction")


@dataclass(frozen=True)
class Boundary:
    """The rank's faces on the edge of the mesh, periodic ones included. Each array has a row for each."""

    faces: Ints
    cells: Ints
    measures: Floats
    signs: Ints
    """+1 where the normal that the face's corners give points outward, else −1."""
    normal_modes: Floats
    """π_F n, outward: (faces, d, face modes)."""
    centroids: Floats
    is_fixed: Bools
    """The velocity is given."""
    is_slip: Bools
    has_friction: Bools
    """It slips, but not freely."""
    is_open: Bools
    """The traction is given."""
    velocity: Floats
    """π_F g where it is given: (faces, d, face modes)."""
    traction: Floats
    """∫_F t·v_F / ρ, likewise."""

    @property
    def normals(self) -> Floats:
        """Each face's mean, which on a curved one is shorter than 1."""
        return self.normal_modes[:, : self.centroids.shape[1], 0]

    def truncated(self, m: int) -> Boundary:
        return replace(self, **{name: getattr(self, name)[..., :m].copy() for name in MODAL})

    def rows(self, faces: Ints) -> Ints:
        return np.searchsorted(self.faces, faces)

    def fluxes(self, velocity: Floats) -> Floats:
        """∫_F u·n, from the modes of u on these faces."""
        return self.measures * np.sum(velocity * self.normal_modes, axis=(1, 2))

    def add_flux(self, rows: Ints | slice, fluxes: Floats) -> None:
        """To the given velocity, along the normal."""
        normals = self.normal_modes[rows]
        self.velocity[rows] += (fluxes / self.measures[rows] / np.sum(normals**2, axis=(1, 2)))[:, None, None] * normals

    def prescribe(self, rows: Ints, samples: FaceSamples, velocity: Floats) -> None:
        """π_F g from values (faces, q, d), with the flux of g itself, which the projection alters on a curved face."""
        self.velocity[rows] = samples.project(velocity)
        if samples.is_curved:
            lost = velocity - transposed(self.velocity[rows] @ samples.basis_values)
            means = np.einsum("fq,fqd,fqd->f", samples.mean_weights, lost, samples.normals)
            self.add_flux(rows, self.signs[rows] * samples.measures * means)


def project_boundary(case: Case, mesh: Mesh, assigned: dict[str, Ints], exactness: int | None = None) -> Boundary:
    """All but flow rates. Does not communicate, and may fail on one rank alone."""
    outer = np.concatenate([np.zeros(0, int), *assigned.values()])
    boundary = _without_conditions(mesh, outer, case.scheme.degree, exactness)
    boundary.is_slip[boundary.rows(assigned.get(AXIS, outer[:0]))] = True
    turning = Turning.of(case, mesh)
    for name, faces, rule in faces_by_exactness(case, mesh, assigned, exactness):
        condition, key = case.boundary[name], f"boundary.{name}"
        rows = boundary.rows(faces)
        boundary.is_fixed[rows] = condition.type in ("velocity", "wall")
        boundary.is_slip[rows] = condition.type == "slip"
        boundary.has_friction[rows] = condition.slip_length is not None
        boundary.is_open[rows] = condition.type == "outflow"
        if turning and len(faces) and condition.type == "wall":
            samples = face_samples(mesh, faces, case.scheme.degree, rule)
            boundary.prescribe(rows, samples, turning.velocity(boundary.cells[rows], samples.points))
        if not len(faces) or condition.type not in ("velocity", "outflow"):
            continue
        samples = face_samples(mesh, faces, case.scheme.degree, rule)
        outward = samples.normals * boundary.signs[rows, None, None]
        given = {
            entry: case.field(f"{key}.{entry}", value)(samples.points)
            for entry in ("velocity", "speed", "traction", "pressure", "total_pressure")
            if (value := getattr(condition, entry)) is not None
        }
        for values in given.values():  # one at most; a scalar acts along the inward normal
            vectors = values if values.ndim == 3 else -values[..., None] * outward
            if condition.type == "velocity":
                boundary.prescribe(rows, samples, vectors)
            else:
                boundary.traction[rows] = samples.project(vectors)
    boundary.traction[...] *= boundary.measures[:, None, None] / case.fluid.density
    return boundary


def _without_conditions(mesh: Mesh, faces: Ints, degree: int, exactness: int | None) -> Boundary:
    faces, d = np.sort(faces), mesh.dimension
    slots = np.empty(mesh.n_faces, dtype=np.int64)
    slots[mesh.cell_faces.values] = np.arange(len(mesh.cell_faces.values))
    geometry = face_geometry(mesh.points, mesh.face_points.take(faces))
    is_fixed, is_slip, has_friction, is_open = np.zeros((4, len(faces)), dtype=bool)
    normal_modes, velocity, traction = np.zeros((3, len(faces), mesh.vector_size, modes(degree, d - 1)))
    measures, signs, normal_modes[:, :d, 0] = geometry.measures, mesh.cell_face_signs[slots[faces]], geometry.normals
    if mesh.is_axisymmetric:
        measures = face_samples(mesh, faces, 0).measures
    if mesh.bends is not None and (is_curved := mesh.bends.is_curved[faces]).any():
        samples = face_samples(mesh, faces[is_curved], degree, exactness)
        measures[is_curved], normal_modes[is_curved] = samples.measures, samples.project(samples.normals)
    return Boundary(
        faces=faces,
        cells=mesh.cell_faces.rows[slots[faces]],
        measures=measures,
        signs=signs,
        normal_modes=normal_modes * signs[:, None, None],
        centroids=geometry.centroids,
        is_fixed=is_fixed,
        is_slip=is_slip,
        has_friction=has_friction,
        is_open=is_open,
        velocity=velocity,
        traction=traction,
    )
