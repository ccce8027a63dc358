"""Measures, centroids and normals of all faces and cells at once. They hold for non-convex shapes too."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ragged
from hho_mpi.numerics.vectors import magnitudes


@dataclass(frozen=True)
class FaceGeometry:
    measures: Floats
    normals: Floats
    centroids: Floats


@dataclass(frozen=True)
class CellGeometry:
    measures: Floats
    centroids: Floats


def face_geometry(points: Floats, face_points: Ragged) -> FaceGeometry:
    corners = points[face_points.values]
    middles = face_points.sum(corners) / face_points.counts[:, None]
    if points.shape[1] == 2:
        tangents = corners[1::2] - corners[::2]
        measures, normals = _length_and_direction(np.stack([tangents[:, 1], -tangents[:, 0]], axis=1))
        return FaceGeometry(measures, normals, middles)

    face = face_points.rows
    spokes = corners - middles[face]
    next_spokes = spokes[face_points.successors()]
    triangles = np.cross(spokes, next_spokes) / 2
    measures, normals = _length_and_direction(face_points.sum(triangles))
    signed_areas = np.einsum("td,td->t", triangles, normals[face])
    moments = face_points.sum(signed_areas[:, None] * (spokes + next_spokes) / 3)
    return FaceGeometry(measures, normals, middles + _ratio(moments, measures))


def cell_geometry(mesh: Mesh, faces: FaceGeometry | None = None) -> CellGeometry:
    """By signed cones over the faces."""
    faces = faces or face_geometry(mesh.points, mesh.face_points)
    cell_faces, face, d = mesh.cell_faces, mesh.cell_faces.values, mesh.dimension
    apexes = cell_faces.sum(faces.centroids[face]) / cell_faces.counts[:, None]
    spokes = faces.centroids[face] - apexes[cell_faces.rows]
    cones = mesh.cell_face_signs * faces.measures[face] * np.einsum("fd,fd->f", spokes, faces.normals[face]) / d
    measures = cell_faces.sum(cones)
    moments = cell_faces.sum(cones[:, None] * spokes * d / (d + 1))
    return CellGeometry(measures, apexes + _ratio(moments, measures))


def true_geometry(mesh: Mesh) -> tuple[FaceGeometry, CellGeometry]:
    """With the measures of the curved faces and cells. Centroids and normals stay those of their flat parents."""
    faces = face_geometry(mesh.points, mesh.face_points)
    cells = cell_geometry(mesh, faces)
    if mesh.bends is None:
        return faces, cells
    # |T| = Σ ∫_F (x − x_T)·n / d, split at each face's centroid so that one pass over the faces serves both sides.
    measures, excess, shadows = faces.measures.copy(), np.zeros(mesh.n_faces), np.zeros_like(faces.normals)
    for curved, patches in mesh.bends.patches(mesh.points, mesh.face_points):
        points, areas = patches.rule(3 * patches.order + 4)
        sides = np.einsum("fqd,fd->fq", areas, faces.normals[curved])
        measures[curved] = np.copysign(magnitudes(areas), sides).sum(axis=1)
        excess[curved] = np.einsum("fqd,fqd->f", points - faces.centroids[curved, None], areas)
        shadows[curved] = areas.sum(axis=1) - faces.measures[curved, None] * faces.normals[curved]
    face, cell = mesh.cell_faces.values, mesh.cell_faces.rows
    gains = excess[face] + np.einsum("fd,fd->f", faces.centroids[face] - cells.centroids[cell], shadows[face])
    volumes = cells.measures + mesh.cell_faces.sum(mesh.cell_face_signs * gains) / mesh.dimension
    return replace(faces, measures=measures), replace(cells, measures=volumes)


def _length_and_direction(vectors: Floats) -> tuple[Floats, Floats]:
    lengths = magnitudes(vectors)
    return lengths, _ratio(vectors, lengths)


def _ratio(vectors: Floats, measures: Floats) -> Floats:
    """Zero where the measure is, so that the checks can go on to name the flat face or cell."""
    return np.divide(vectors, measures[:, None], out=np.zeros_like(vectors), where=measures[:, None] != 0)
