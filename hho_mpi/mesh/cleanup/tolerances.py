"""When two places are the same. Lengths are judged against a cell's thickness, 2 × measure / surface."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.numerics.vectors import magnitudes

ROUND_OFF = 4 * float(np.finfo(np.float64).eps)
COINCIDENT = 1e-6
"""Points this near, in thicknesses, are one even in a file that is stored exactly."""
NEVER_COINCIDENT = 2e-2
"""Points this far apart are two, however coarsely the file is stored."""
PLANAR = 1e-10
"""A face that is warped by less, in thicknesses, does not disturb the scheme."""
STRAIGHT = 1e-9
"""An edge that bulges by less, in its own lengths, is straight even in a file that is stored exactly."""
NEVER_STRAIGHT = 2e-3
"""An edge that bulges by more is curved, however coarsely the file is stored."""
FLAT = 1e-11
"""The least ratio of a cell's thickness to its width."""


@dataclass(frozen=True)
class Rounding:
    """Of stored coordinates: in proportion to their size, but no less than `least`."""

    relative: float
    least: float

    @classmethod
    def of(cls, points: Floats, precision: float) -> Rounding:
        """Text with a fixed number of decimals is rounded as coarsely near the origin as far from it."""
        sample = points[:: 1 + len(points) // 2000].clip(-1e100, 1e100)  # an unused point may lie anywhere
        if precision > ROUND_OFF:
            for decimals in range(15):
                steps = sample * 10.0**decimals
                if (np.abs(steps - np.rint(steps)) <= ROUND_OFF * np.abs(steps)).all():
                    return cls(precision, min(10.0**-decimals, precision * np.abs(sample).max(initial=0)))
        return cls(precision, 0.0)

    def at(self, points: Floats) -> Floats:
        return np.maximum(self.relative * magnitudes(points), self.least)


def coincidence(points: Floats, thickness: Floats, rounding: Rounding) -> Floats:
    """The distance within which another point is the same as each of these."""
    return np.clip(4 * rounding.at(points), COINCIDENT * thickness, NEVER_COINCIDENT * thickness)


def straightness(points: Floats, lengths: Floats, rounding: Rounding) -> Floats:
    """The bulge that rounding alone may give to edges or faces of these lengths at these points."""
    return np.clip(4 * rounding.at(points), STRAIGHT * lengths, NEVER_STRAIGHT * lengths)


def have_no_area(corners: Floats, area_vectors: Floats) -> Bools:
    """Whether loops in 3D, (corners, loops, 3), have no more area than round-off gives."""
    widths = magnitudes(corners[1:] - corners[0]).max(axis=0)
    return magnitudes(area_vectors) <= ROUND_OFF * widths * (magnitudes(corners[0]) + widths)
