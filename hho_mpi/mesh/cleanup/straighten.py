"""A curved mesh by its corners alone: what the clean-up gives for the same file without its high-order nodes."""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import equal_pairs, measure_loops
from hho_mpi.mesh.cleanup.tolerances import ROUND_OFF, Rounding
from hho_mpi.mesh.cleanup.warped import split_warped
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ragged, sum_by
from hho_mpi.numerics.vectors import dot, magnitudes


def straightened(mesh: Mesh) -> Mesh:
    """Curved faces that are warped without their bends are split. Cells keep their numbers."""
    if not mesh.bends:
        return mesh
    notes = [*mesh.notes, "Curvature was dropped, as asked: cells are used by their corners, with straight sides."]
    cell, face = mesh.cell_faces.rows, mesh.cell_faces.values
    owners, neighbours = np.full((2, mesh.n_faces), NONE)
    owners[face] = cell
    second = owners[face] != cell
    neighbours[face[second]] = cell[second]
    faces = Faces(mesh.points, mesh.face_points, owners, neighbours, owners, _thickness(mesh), Rounding(ROUND_OFF, 0))
    faces, parents = split_warped(faces, None, notes)
    side, pieces = equal_pairs(face, parents)
    return replace(
        mesh,
        points=faces.points,
        face_points=faces.loops,
        cell_faces=Ragged.from_counts(np.bincount(cell[side]), pieces),
        cell_face_signs=mesh.cell_face_signs[side],
        face_is_extra=mesh.face_is_extra[parents] | (np.diff(parents, prepend=-1) == 0),
        boundaries={name: equal_pairs(members, parents)[1] for name, members in mesh.boundaries.items()},
        inner_faces={name: equal_pairs(members, parents)[1] for name, members in mesh.inner_faces.items()},
        notes=tuple(notes),
        bends=None,
    )


def _thickness(mesh: Mesh) -> Floats:
    """Of each cell before any face was split, since it decides how a face is."""
    whole = np.maximum.accumulate(np.where(mesh.face_is_extra, 0, np.arange(mesh.n_faces)))
    areas = sum_by(whole, measure_loops(mesh.points, mesh.face_points)[0], mesh.n_faces)
    rows, corners = np.divmod(
        np.unique(whole[mesh.face_points.rows] * len(mesh.points) + mesh.face_points.values), len(mesh.points)
    )
    counts = np.maximum(np.bincount(rows, minlength=mesh.n_faces), 1)
    middles = sum_by(rows, mesh.points[corners], mesh.n_faces) / counts[:, None]
    sides, face = mesh.cell_faces, mesh.cell_faces.values
    spokes = middles[face] - middles[whole[face[sides.offsets[:-1]]]][sides.rows]
    measures = sides.sum(mesh.cell_face_signs * dot(areas[face], spokes)) / mesh.dimension
    return 2 * measures / sides.sum(magnitudes(areas[face]))
