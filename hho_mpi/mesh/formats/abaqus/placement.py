"""Where an instance lies in its assembly, and nodes in their coordinate system."""

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.formats.abaqus.keywords import Unsupported
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Floats

_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Placement:
    axes: Floats
    """A row for each local axis."""
    origin: Floats

    def of(self, points: Floats) -> Floats:
        return points if self is IN_PLACE else _checked(points) @ self.axes + self.origin


IN_PLACE = Placement(np.eye(3), np.zeros(3))


def of_instance(lines: list[Floats]) -> Placement:
    """A translation, and then a rotation: two points of its axis, and its angle in degrees."""
    if len(lines) > 2 or any(len(line) not in sizes for line, sizes in zip(lines, ((1, 2, 3), (7,)))):
        raise damaged("the placement of an instance is not a translation and then a rotation")
    shift = _filled(lines[0], 3) if lines else np.zeros(3)
    if len(lines) < 2 or lines[1][6] == 0:
        return Placement(np.eye(3), shift)
    start, end, angle = np.split(_checked(lines[1]), [3, 6])
    axis, (cosine, sine) = _unit(end - start), _cosine_and_sine(angle)
    axes = cosine * np.eye(3) + sine * np.cross(axis, np.eye(3)) + (1 - cosine) * np.outer(axis, axis)
    return Placement(axes, start + (shift - start) @ axes)


def of_system(lines: list[Floats]) -> Placement:
    """The origin and a point on the x axis, and then a point in the plane of x and y. Without that, z stays."""
    if not lines:
        return IN_PLACE
    origin, on_x = _filled(lines[0], 6).reshape(2, 3)
    if len(lines[0]) <= 3:
        return Placement(np.eye(3), origin)
    x = _unit((on_x - origin) * [1, 1, len(lines) > 1])
    z = _unit(np.cross(x, _filled(lines[1], 3) - origin)) if len(lines) > 1 else np.eye(3)[2]
    return Placement(np.array([x, np.cross(z, x), z]), origin)


def cartesian(points: Floats, system: str) -> Floats:
    """From rectangular, cylindrical (r, θ, z) or spherical (r, θ, φ above the plane) coordinates."""
    if (system := system.upper()) == "R":
        return points
    if system not in ("C", "S"):
        raise Unsupported("its nodes are in an unknown SYSTEM. Use R, C or S.")
    radius, angle, third = points.T
    if system == "S":
        radius, third = radius * _cosine_and_sine(third)
    return np.column_stack([*(radius * _cosine_and_sine(angle)), third])


def _cosine_and_sine(degrees: Floats) -> Floats:
    """Exact at right angles."""
    both = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    return np.where(degrees % 90 == 0, np.rint(both), both)


def _filled(numbers: Floats, size: int) -> Floats:
    return _checked(np.append(numbers, np.zeros(size))[:size])


def _checked(numbers: Floats) -> Floats:
    if (np.abs(numbers) > _LARGEST).any():
        raise damaged("a coordinate is enormous")
    return numbers


def _unit(vector: Floats) -> Floats:
    if (length := np.linalg.norm(vector)) == 0:
        raise damaged("the points of an axis coincide")
    return vector / length
