"""When two places are the same. Lengths are judged against a cell's thickness, 2 × measure / surface."""

import numpy as np

from hho_mpi.arrays import Bools, Floats

ROUND_OFF = 4 * float(np.finfo(np.float64).eps)
COINCIDENT = 1e-6
"""Points this near, in thicknesses, are one even in a file that is stored exactly."""
NEVER_COINCIDENT = 2e-2
"""Points this far apart are two, however coarsely the file is stored."""
PLANAR = 1e-10
"""A face that is warped by less, in thicknesses, does not disturb the scheme."""
FLAT = 1e-11
"""The least ratio of a cell's thickness to its width."""


def magnitudes(points: Floats) -> Floats:
    """The size of the coordinates, which their rounding is proportional to."""
    return np.sqrt(np.einsum("...d,...d->...", points, points))


def coincidence(points: Floats, thickness: Floats, precision: float) -> Floats:
    """The distance within which another point is the same as each of these."""
    return np.clip(4 * precision * magnitudes(points), COINCIDENT * thickness, NEVER_COINCIDENT * thickness)


def have_no_area(corners: Floats, area_vectors: Floats) -> Bools:
    """Whether loops in 3D, (corners, loops, 3), have no more area than round-off gives."""
    widths = magnitudes(corners[1:] - corners[0]).max(axis=0)
    return magnitudes(area_vectors) <= ROUND_OFF * widths * (magnitudes(corners[0]) + widths)
