"""A digest of a mesh's numbering and geometry. Checkpoints store it, so its value for a mesh must never change.

It is made of sums of integers modulo 2⁶⁴, which are the same in any order and on any partition. Coordinates enter
through one randomly weighted sum for each axis, rounded to about 1e-6 of the mesh's extent. Rounding a few sums
rather than each coordinate leaves last-bit differences only a few chances to carry a value across a step.
"""

from __future__ import annotations

import hashlib
import math

import numpy as np

from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.numerics.hashing import mixed
from hho_mpi.runtime.parallel import Comm, reduced

_FRACTION_BITS = 44
_KEPT_BITS = 20
_STEP_OFFSET = (math.sqrt(5) - 1) / 2  # keeps round numbers away from the steps


def identity(comm: Comm, piece: Piece, counted_faces: Bools, bounding_box: Floats) -> str:
    """`counted_faces` must select each face on exactly one rank."""
    mesh, low, extent = piece.mesh, bounding_box[0], bounding_box[1] - bounding_box[0]
    face_keys = mixed(piece.face_ids)
    sides = np.repeat(2 * piece.cell_ids, mesh.cell_faces.counts) + (mesh.cell_face_signs > 0)
    sums = [mixed(face_keys[mesh.cell_faces.values] + sides.astype(np.uint64)).sum()]

    loops = mesh.face_points
    places = np.arange(len(loops.values)) - np.repeat(loops.offsets[:-1], loops.counts)
    corner_keys = mixed(np.repeat(face_keys, loops.counts) + places.astype(np.uint64))
    weights = corner_keys.view(np.int64) * np.repeat(counted_faces * 2.0 ** (_FRACTION_BITS - 63), loops.counts)
    for axis in range(mesh.dimension):
        fractions = (mesh.points[:, axis] - low[axis]) / extent[axis]
        sums.append(np.rint(weights * fractions[loops.values]).astype(np.int64).view(np.uint64).sum())

    topology, *moments = reduced(comm, np.array(sums, dtype=np.uint64)).view(np.int64).tolist()
    rounded = [moment >> _FRACTION_BITS - _KEPT_BITS for moment in moments]
    placement = [math.floor(value * 2**_KEPT_BITS + _STEP_OFFSET) for value in (*np.log(extent), *(low / extent))]
    return hashlib.sha256(" ".join(map(str, [topology, *rounded, *placement])).encode()).hexdigest()[:32]
