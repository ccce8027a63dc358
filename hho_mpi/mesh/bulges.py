"""What curved faces add to the measures that the corners alone give."""

import numpy as np

from hho_mpi.mesh.bends import Patches
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, sum_by


def gained_measures(mesh: Mesh) -> Floats:
    """By cell: the curved cones from one of its corners, less the straight ones."""
    if not mesh.bends:
        return np.zeros(mesh.n_cells)
    d, order = mesh.dimension, mesh.bends.order
    areas, cones = np.zeros((mesh.n_faces, d)), np.zeros(mesh.n_faces)
    for faces, curved in mesh.bends.patches(mesh.points, mesh.face_points):
        corners = curved.corners - curved.corners[:, :1]
        for sign, shifts in ((1, curved.shifts), (-1, 0 * curved.shifts)):
            points, vectors = Patches(corners, shifts, order).rule(d * order)
            areas[faces] += sign * vectors.sum(axis=1)
            cones[faces] += sign * np.einsum("fqd,fqd->f", points, vectors)
    sides = np.flatnonzero(mesh.bends.is_curved[mesh.cell_faces.values])
    face, cell = mesh.cell_faces.values[sides], mesh.cell_faces.rows[sides]
    first_corners = mesh.points[mesh.face_points.values[mesh.face_points.offsets[:-1]]]
    spokes = first_corners[face] - first_corners[mesh.cell_faces.values[mesh.cell_faces.offsets[cell]]]
    gains = mesh.cell_face_signs[sides] * (cones[face] + (spokes * areas[face]).sum(axis=1)) / d
    return sum_by(cell, gains, mesh.n_cells)
