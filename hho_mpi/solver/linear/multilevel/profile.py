"""The weight w of the linear functions on merged faces: a flow's profile, which rises from zero at the walls.

A merged face may span a whole duct. A plain linear function would slip along the wall there, which costs the more
energy the thinner the wall's cells are, and the coarse levels would then be far too stiff.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.numerics.vectors import dot, magnitudes
from hho_mpi.solver.system.skeleton import Skeleton
from hho_mpi.solver.system.unknowns import Unknowns

RISE = 0.25
"""Of the domain's width: the distance from a wall over which the profile levels off."""
AT_WALL = 0.02
"""The profile's least value, which keeps every face's flux in the coarse levels."""


class Profile:
    def __init__(self, unknowns: Unknowns) -> None:
        problem, skeleton, layout = unknowns.problem, unknowns.skeleton, unknowns.layout
        boundary, self._rise = problem.boundary, RISE * problem.width()
        # A scalar need not vanish at a wall, and a flow through a porous medium hardly feels one.
        is_viscous = not (layout.scalars or problem.comm.allreduce(bool(problem.resistance.any()), MPI.LOR))
        is_wall = is_viscous & boundary.is_fixed & ~boundary.velocity.any(axis=(1, 2))
        faces, loops = boundary.faces[is_wall], problem.mesh.face_points.take(boundary.faces[is_wall])
        centres = problem.faces.centroids[faces]
        radii = np.zeros(len(faces))
        np.maximum.at(radii, loops.rows, magnitudes(problem.mesh.points[loops.values] - centres[loops.rows]))
        discs = np.c_[centres, problem.faces.normals[faces], radii]
        self._discs = _nearest_discs(skeleton, problem.cells.centroids, boundary.cells[is_wall], discs)

    def at(self, faces: slice, points: Floats) -> Floats:
        """(faces, points), on these faces of the skeleton."""
        discs, d = self._discs[faces, :, None], points.shape[-1]
        offsets = points[:, None] - discs[..., :d]
        heights = dot(offsets, discs[..., d:-1])
        beyond = magnitudes(offsets - heights[..., None] * discs[..., d:-1]) - discs[..., -1]
        distances = np.fmin.reduce(np.hypot(heights, np.maximum(beyond, 0)), axis=1)
        return AT_WALL + np.nan_to_num(np.tanh(distances / self._rise), nan=1)


def _nearest_discs(skeleton: Skeleton, centres: Floats, cells: Ints, discs: Floats) -> Floats:
    """For each face, the wall's discs that are nearest to its two cells, or NaN where no wall can be reached.

    A disc is a centre, a normal and a radius. A front carries them from cell to cell, and then from rank to rank.
    """
    nearest, distances = np.full((len(centres), discs.shape[1]), np.nan), np.full(len(centres), np.inf)
    at_border, sides = skeleton.face_cells[skeleton.shared, 0], skeleton.face_cells

    def accepted(cells: Ints, discs: Floats) -> Ints:
        offered = magnitudes(centres[cells] - discs[:, : centres.shape[1]])
        nearer = np.flatnonzero(offered < distances[cells])
        nearer = nearer[np.argsort(offered[nearer], kind="stable")]
        front, first = np.unique(cells[nearer], return_index=True)
        nearest[front], distances[front] = discs[nearer[first]], offered[nearer[first]]
        return front

    front = accepted(cells, discs)
    while True:
        while len(front):
            faces = skeleton.cell_faces.take(front)
            givers = front[faces.rows]
            front = accepted(sides[faces.values].sum(axis=1) - givers, nearest[givers])
        across = skeleton.swap(nearest[at_border])
        front = accepted(at_border, across)
        if not skeleton.comm.allreduce(len(front) > 0, MPI.LOR):
            on_faces = nearest[sides]
            on_faces[skeleton.shared, 1] = across
            return on_faces
