"""The image of a flat mesh under a smooth map."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends, lattice
from hho_mpi.mesh.blending import zero_shifts
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats


def mapped(mesh: Mesh, function: Callable[[Floats], Floats], order: int) -> Mesh:
    """With every face curved. The function takes and gives points (n, d)."""
    loops, d, points = mesh.face_points, mesh.dimension, function(mesh.points)
    shifts = zero_shifts(loops.counts, order, d)
    for count in np.unique(loops.counts):
        faces, weights = np.flatnonzero(loops.counts == count), lattice(count, order)
        before, after = ((weights @ corners[loops.padded(faces)]).reshape(-1, d) for corners in (mesh.points, points))
        shifts.values[shifts.positions(faces)] = function(before) - after
    return replace(mesh, points=points, bends=Bends(order, shifts))
