"""Meshes whose faces are bent by a smooth map."""

from dataclasses import replace

import numpy as np

from hho_mpi.arrays import Ragged
from hho_mpi.mesh.bends import Bends, lattice


def mapped(mesh, function, order):
    """The image of a flat mesh, with every face curved."""
    points, loops = function(mesh.points), np.split(mesh.face_points.values, mesh.face_points.offsets[1:-1])
    weights = [lattice(len(loop), order) for loop in loops]
    shifts = [function(w @ mesh.points[loop]) - w @ points[loop] for w, loop in zip(weights, loops)]
    bends = Bends(order, Ragged.from_counts(np.array([len(s) for s in shifts]), np.concatenate(shifts)))
    return replace(mesh, points=points, bends=bends)
