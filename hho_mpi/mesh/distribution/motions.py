"""The rigid motion that takes one periodic side to the other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats

PARALLEL = 1e-7
"""The sine of an angle that rounding alone may give."""


@dataclass(frozen=True)
class Motion:
    rotation: Floats
    shift: Floats

    def __call__(self, points: Floats) -> Floats:
        return points @ self.rotation.T + self.shift

    @property
    def inverse(self) -> Motion:
        return Motion(self.rotation.T, -self.shift @ self.rotation)

    @property
    def is_turn(self) -> bool:
        return self.angle > 0

    @property
    def angle(self) -> float:
        """Its size, in radians."""
        return 2 * float(np.arcsin(min(np.linalg.norm(self.rotation - np.eye(len(self.shift))) / np.sqrt(8), 1)))

    @property
    def centre(self) -> Floats:
        """The point of a turn's axis that is nearest to the origin."""
        return np.linalg.lstsq(np.eye(len(self.shift)) - self.rotation, self.shift, rcond=1e-6)[0]


def turn_between(first: Floats, second: Floats) -> Motion | None:
    """From each side's centroid and mean outward normal, (2, d). None if they show no turn.

    A turn moves no point or vector along its axis. So the axis is square to the change in both, and the normal's part
    across the axis gives the angle. This holds for twisted sides too, and for half a turn.
    """
    d = first.shape[1]
    (start, normal), (end, turned) = np.pad([first, second * [[1], [-1]]], [(0, 0), (0, 0), (0, 3 - d)])
    axis = np.cross(end - start, turned - normal)
    if np.linalg.norm(axis) <= PARALLEL * np.linalg.norm(end - start):
        return None
    axis /= np.linalg.norm(axis)
    angle = np.arctan2(np.cross(normal, turned) @ axis, normal @ turned - (normal @ axis) * (turned @ axis))
    spin = np.cross(np.eye(3), axis)
    rotation = np.eye(3) + np.sin(angle) * spin + (1 - np.cos(angle)) * spin @ spin
    return Motion(rotation[:d, :d], (end - rotation @ start)[:d])
