"""The rectangle of a plane that a picture shows, and the lines in which that plane cuts faces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.results.cells.simplices import face_facets
from hho_mpi.results.fields.subdivision import lattice

ARC_PIECES = {2: 12, 3: 6}
"""Along each edge of a curved facet, by dimension."""
LONGEST = 48
"""A view that is longer than this many times its height is stretched upwards."""


@dataclass(frozen=True)
class View:
    axes: Floats
    """(2, d): the directions to the right and upwards. A point's coordinates here are its parts along them."""
    point: Floats
    """Of the plane."""
    box: Floats
    """(2, 2): the lowest coordinates, then the highest."""

    @property
    def normal(self) -> Floats | None:
        return np.cross(*self.axes) if len(self.point) == 3 else None

    @property
    def aspect(self) -> float:
        """Width over height, on the page."""
        width, height = self.box[1] - self.box[0]
        return float(np.clip(width / height, 1 / 16, LONGEST))

    @property
    def power(self) -> int:
        """Of ten, in which all lengths are given."""
        return power_of(np.ptp(self.box, axis=0).max())

    def placed(self, coordinates: Floats) -> Floats:
        """In space."""
        return coordinates @ self.axes + (self.point - self.axes @ self.point @ self.axes)

    def seen(self, points: Floats) -> Floats:
        """The coordinates of points in space."""
        return points @ self.axes.T

    def rates(self, coordinates: Floats, velocity: Floats) -> Floats:
        """At which the fluid at these coordinates changes them."""
        return velocity @ self.axes.T

    def drawn(self, segments: Floats) -> Floats:
        """Segments as `cut_faces` gives them, in this view's coordinates."""
        return segments

    def axis_name(self, number: int) -> str:
        return _coordinate_name(self.axes[number]) or f"along {_rounded(self.axes[number])}"

    def axis_power(self, number: int) -> int:
        return self.power

    def remark(self) -> str:
        """On a shape that is not the true one."""
        stretch = np.divide(*np.ptp(self.box, axis=0)) / self.aspect
        return "" if abs(stretch - 1) < 1e-9 else f", with {'heights' if stretch > 1 else 'widths'} stretched"

    def plane_name(self) -> str:
        """Empty in 2D."""
        if (normal := self.normal) is None:
            return ""
        point = np.where(np.abs(self.point) < 1e-4 * np.ptp(self.box, axis=0).max(), 0, self.point)
        if name := _coordinate_name(np.abs(normal)):
            return f" at {name} = {point @ np.abs(normal):.4g}"
        return f" through {_rounded(point)}, normal to {_rounded(normal)}"


@dataclass(frozen=True)
class Unrolled(View):
    """A thin ring laid flat. The coordinates are the angle about `point` in degrees, and the height above `radius`."""

    radius: float = 0.0

    @property
    def aspect(self) -> float:
        return 4.0

    def placed(self, coordinates: Floats) -> Floats:
        spokes = (self.radius + coordinates[..., 1]) * np.exp(1j * np.radians(coordinates[..., 0]))
        return self.point + np.stack([spokes.real, spokes.imag], axis=-1) @ self.axes

    def seen(self, points: Floats) -> Floats:
        spokes, seam = (points - self.point) @ self.axes.T @ [1, 1j], self.box[:, 0].mean() - 180
        return np.stack([(np.angle(spokes, deg=True) - seam) % 360 + seam, abs(spokes) - self.radius], axis=-1)

    def rates(self, coordinates: Floats, velocity: Floats) -> Floats:
        polar = velocity @ self.axes.T @ [1, 1j] * np.exp(-1j * np.radians(coordinates[..., 0]))
        return np.stack([np.degrees(polar.imag / (self.radius + coordinates[..., 1])), polar.real], axis=-1)

    def drawn(self, segments: Floats) -> Floats:
        flat = self.seen(super().placed(segments))
        return flat[np.ptp(flat[..., 0], axis=1) < 180]

    def axis_name(self, number: int) -> str:
        return ("angle in degrees", f"radius − {self.radius:.6g}")[number]

    def axis_power(self, number: int) -> int:
        return (0, power_of(np.ptp(self.box[:, 1])))[number]

    def remark(self) -> str:
        return ", unrolled"


def power_of(size: float) -> int:
    """A multiple of three, over which numbers of this size are short."""
    return 0 if not (0 < size < 0.1 or 1e4 <= size < np.inf) else 3 * int(np.floor(np.log10(size * 1.001) / 3))


def cut_faces(mesh: Mesh, faces: Ints, axes: Floats, point: Floats) -> Floats:
    """Segments (n, 2, 2) in the coordinates of a view: the faces themselves in 2D, and in 3D their cut by its plane."""
    facets, d = face_facets(mesh, faces), mesh.dimension
    is_curved = facets.bulges > 0
    if d == 3:
        normal = np.cross(*axes)
        heights = (facets.corners - point) @ normal
        is_curved &= (heights.min(axis=1) <= facets.bulges) & (heights.max(axis=1) >= -facets.bulges)
    pieces = facets.corners[~is_curved]
    if is_curved.any():
        weights, pattern = lattice(d - 1, ARC_PIECES[d])
        points = facets.take(np.flatnonzero(is_curved)).at(weights[:, 1:] / ARC_PIECES[d])[0]
        pieces = np.concatenate([pieces, points[:, pattern].reshape(-1, d, d)])
    if d == 2:
        return pieces @ axes.T
    # The plane cuts two edges of a triangle, or none.
    heights = (pieces - point) @ normal
    following, next_heights = np.roll(pieces, -1, axis=1), np.roll(heights, -1, axis=1)
    is_cut = (heights > 0) != (next_heights > 0)
    shares = heights[is_cut] / (heights - next_heights)[is_cut]
    return ((pieces[is_cut] + shares[:, None] * (following - pieces)[is_cut]) @ axes.T).reshape(-1, 2, 2)


def _coordinate_name(direction: Floats) -> str:
    return "xyz"[direction.argmax()] if np.count_nonzero(direction) == 1 and direction.max() > 0 else ""


def _rounded(vector: Floats) -> str:
    vector = np.where(np.abs(vector) < 1e-3 * np.abs(vector).max(), 0, vector)
    return "(" + ", ".join(f"{x:.3g}" for x in vector) + ")"
