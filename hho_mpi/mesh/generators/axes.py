"""What all generators share: the names of the unit box's sides, and the gradings along its axes."""

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, Ragged

GRADINGS = ("uniform", "cosine")


def graded(coordinates: Floats, grading: str) -> Floats:
    """Map [0, 1] onto itself. The ends stay exact."""
    return np.sin(np.pi / 2 * coordinates) ** 2 if grading == "cosine" else coordinates


def side_name(axis: int, side: int) -> str:
    return "xyz"[axis] + ("min", "max")[side]


def box_sides(points: Floats, face_points: Ragged) -> dict[str, Ints]:
    """The faces that lie exactly on each side of the unit box."""
    return {
        side_name(axis, side): np.flatnonzero(
            np.logical_and.reduceat((points[:, axis] == side)[face_points.values], face_points.offsets[:-1])
        )
        for axis in range(points.shape[1])
        for side in (0, 1)
    }
