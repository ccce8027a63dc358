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

    def placed(self, coordinates: Floats) -> Floats:
        """In space."""
        return coordinates @ self.axes + (self.point - self.axes @ self.point @ self.axes)

    def axis_name(self, number: int) -> str:
        return _coordinate_name(self.axes[number]) or f"along {_rounded(self.axes[number])}"

    def plane_name(self) -> str:
        """Empty in 2D."""
        if (normal := self.normal) is None:
            return ""
        point = np.where(np.abs(self.point) < 1e-4 * np.ptp(self.box, axis=0).max(), 0, self.point)
        if name := _coordinate_name(np.abs(normal)):
            return f" at {name} = {point @ np.abs(normal):.4g}"
        return f" through {_rounded(point)}, normal to {_rounded(normal)}"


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
