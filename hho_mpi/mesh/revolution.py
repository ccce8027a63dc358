"""A plane mesh as the meridian of a body of revolution: x is the axis, and y the radius."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.geometry import CellGeometry, FaceGeometry, true_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints

ON_AXIS = 1e-8
"""Of a face's length: how far its ends may be from the axis."""
AXIS_RADIUS = 1e-30
"""Likewise: the radius that such a face is given, so that it has a mean and a basis, and next to no measure."""


def lie_on_axis(ends: Floats, offsets: Floats | float = 0.0) -> Bools:
    """Of faces (…, 2, 2), whose coordinates start at these radii."""
    lengths = np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)
    return np.abs(ends[..., 1] + np.asarray(offsets)[..., None]).max(axis=-1) <= ON_AXIS * lengths


def faces_on_axis(mesh: Mesh) -> Ints:
    return np.flatnonzero(lie_on_axis(mesh.points[mesh.face_points.values].reshape(-1, 2, 2)))


def face_circumferences(ends: Floats, radii: Floats, offsets: Floats | float = 0.0) -> Floats:
    """2πr at points (…, q) of those faces."""
    least = AXIS_RADIUS * np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1, keepdims=True)
    return 2 * np.pi * np.where(lie_on_axis(ends, offsets)[..., None], least, radii + np.asarray(offsets)[..., None])


def circumferences(mesh: Mesh, points: Floats) -> Floats:
    """The weight of each point in an integral over the whole body. It is 1 on any other mesh."""
    return 2 * np.pi * np.maximum(points[..., 1], 1e-100) if mesh.is_axisymmetric else np.ones(points.shape[:-1])


def whole_geometry(mesh: Mesh) -> tuple[FaceGeometry, CellGeometry]:
    """`true_geometry`, with the measures of the rings that an axisymmetric mesh sweeps."""
    faces, cells = true_geometry(mesh)
    if not mesh.is_axisymmetric:
        return faces, cells
    ends = mesh.points[mesh.face_points.values].reshape(-1, 2, 2)
    areas = faces.measures * face_circumferences(ends, faces.centroids[:, 1:])[:, 0]
    # A ring's volume is ∮ 2πr (x − x_T) n_x, which is split at each face's centroid.
    along, across = np.diff(ends, axis=1)[:, 0].T
    shadows, moments = 2 * np.pi * faces.centroids[:, 1] * across, np.pi / 6 * along * across**2
    for curved, patches in mesh.bends.patches(mesh.points, mesh.face_points) if mesh.bends else ():
        points, normals = patches.rule(4 * patches.order + 8)
        normals = normals * 2 * np.pi * points[..., 1:]
        areas[curved], shadows[curved] = np.linalg.norm(normals, axis=-1).sum(axis=1), normals[..., 0].sum(axis=1)
        moments[curved] = np.sum(normals[..., 0] * (points[..., 0] - faces.centroids[curved, :1]), axis=1)
    face, cell = mesh.cell_faces.values, mesh.cell_faces.rows
    shares = moments[face] + (faces.centroids[face, 0] - cells.centroids[cell, 0]) * shadows[face]
    return replace(faces, measures=areas), replace(cells, measures=mesh.cell_faces.sum(mesh.cell_face_signs * shares))
