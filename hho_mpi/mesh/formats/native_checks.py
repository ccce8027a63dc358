"""Checks that the arrays of an `.h5` file make a mesh. It gets no clean-up, and other programs may write it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hho_mpi.mesh.bulges import gained_measures
from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ints, Ragged

_CELLS_AT_ONCE = 2**13


class Damage(Exception):
    """What is wrong with a file, as a clause."""


def require(conditions: ArrayLike, fault: str) -> None:
    if not np.all(conditions):
        raise Damage(fault)


def check_face_uses(faces: Ints, signs: Ints, face_names: Ragged) -> None:
    """`faces` and `signs` hold every use, by any cell, of the faces that `face_names` has a row for."""
    outward, inward = (np.bincount(faces[signs == sign], minlength=len(face_names)) for sign in (1, -1))
    uses, named = outward + inward, face_names.sum(face_names.values >= 0) > 0
    require((uses == 1) | (uses == 2), "a face is in no cell, or in more than two")
    require((outward < 2) & (inward < 2), "a face has the same sign in both its cells")
    require(named[uses == 1], "a boundary face has no name")
    require(~named[uses == 2], "an interior face has a boundary name")
    require(uses[face_names.rows[face_names.values < 0]] == 2, "a boundary face has the name of inner faces")


def check_point_uses(points: Ints, size: int) -> None:
    """A stray point would move the bounding box."""
    require(np.bincount(points, minlength=size) > 0, "a point is in no face")


def check_cells(mesh: Mesh) -> None:
    """Each must be closed, and of positive measure. They are taken in runs, which bounds the memory."""
    for start in range(0, mesh.n_cells, _CELLS_AT_ONCE):
        run = _run_of_cells(mesh, start, min(start + _CELLS_AT_ONCE, mesh.n_cells))
        faces, cell_faces = face_geometry(run.points, run.face_points), run.cell_faces
        require(faces.measures > 0, "a face is flat")
        areas = faces.measures[:, None] * faces.normals
        for curved, patches in run.bends.patches(run.points, run.face_points) if run.bends else ():
            areas[curved] = patches.rule(2 * patches.order)[1].sum(axis=1)
        gaps = np.linalg.norm(cell_faces.sum(run.cell_face_signs[:, None] * areas[cell_faces.values]), axis=1)
        require(gaps <= 1e-3 * cell_faces.sum(faces.measures[cell_faces.values]), "a cell is not closed by its faces")
        # Bends can give a thin cell its inside, or take it away, which the run then mends.
        straight = cell_geometry(run, faces).measures
        require(np.maximum(straight, straight + gained_measures(run)) > 0, "a cell is flat or inside out")


def _run_of_cells(mesh: Mesh, start: int, stop: int) -> Mesh:
    offsets = mesh.cell_faces.offsets[start : stop + 1]
    sides = slice(offsets[0], offsets[-1])
    faces, local_faces = np.unique(mesh.cell_faces.values[sides], return_inverse=True)
    cell_faces = Ragged(offsets - offsets[0], local_faces)
    loops, bends = mesh.face_points.take(faces), mesh.bends and mesh.bends.take(faces)
    return Mesh(mesh.points, loops, cell_faces, mesh.cell_face_signs[sides], mesh.face_is_extra[faces], bends=bends)
