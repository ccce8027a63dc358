"""The shear on the walls of a 3D flow, as the fluid sees them: those that turn their backs to the eye are cut away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.numerics.arrays import Floats, Ints, ranges
from hho_mpi.results.cells.search import batch_bounds
from hho_mpi.results.fields.subdivision import lattice
from hho_mpi.results.pictures.raster import pixel_centres
from hho_mpi.results.pictures.view import View
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import collective_errors, reduced

TILT = np.radians(30)
"""Of the eye above the slice's normal, so that the floor shows as well as the back."""
PAIRS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class WallImage:
    view: View
    shear: Floats
    """(rows, columns): its magnitude, or NaN where there is no wall."""
    facing: Floats
    """The cosine between the wall's normal and the line of sight."""


def gather_walls(surface: Surface, shown: View, is_part: bool) -> WallImage | None:
    """Collective; rank 0 alone gets it, if any wall has shear. Of a part, it shows no more than `shown`."""
    comm, sticks = surface.comm, surface.is_wall & ~surface.is_slip
    corners = surface.facets.corners[sticks[surface.facets.owners]].reshape(-1, 3)
    right, up = shown.axes
    normal = np.cross(right, up)
    depths = bounding_box(comm, (corners - shown.point) @ normal[:, None])[:, 0]
    if depths[0] > depths[1]:
        return None
    normal *= -1 if depths.sum() > 0.5 * np.ptp(depths) else 1  # look through a plane of symmetry, from outside
    eye, up = np.cos(TILT) * normal + np.sin(TILT) * up, np.cos(TILT) * up - np.sin(TILT) * normal
    axes = np.array([right, up])
    box = bounding_box(comm, corners @ axes.T)
    if is_part:
        box = np.clip(box, *(shown.box - shown.box.mean(axis=0) + axes @ shown.placed(shown.box.mean(axis=0))))
    if not (box[1] > box[0]).all():
        return None
    view = View(axes, shown.point, box + [[-0.01], [0.01]] * np.ptp(box, axis=0))
    xs, ys = pixel_centres(view)
    origin, pixel = np.array([xs[0], ys[0]]), np.array([xs[1] - xs[0], ys[1] - ys[0]])

    nearest = np.full((3, len(ys) * len(xs)), -np.inf)  # the height towards the eye, the shear and the facing
    divisions = max(surface.degree + 1, 3)
    weights, pattern = lattice(2, divisions)
    with collective_errors(comm):
        for at in surface.stresses(weights[:, 1:] / divisions):
            heights, facing = at.points @ eye, -at.normals @ eye
            values = np.dstack(
                [(view.seen(at.points) - origin) / pixel, heights, np.linalg.norm(at.shear, axis=2), facing]
            )
            triangles = values[sticks[at.rows]][:, pattern].reshape(-1, 3, 5)
            _paint(nearest, triangles[triangles[..., 4].max(axis=1) > 0], (len(xs), len(ys)))
    is_hidden = nearest[0] < reduced(comm, nearest[0], MPI.MAX)
    image = reduced(comm, np.where(is_hidden, -np.inf, nearest[1:]), MPI.MAX).reshape(2, len(ys), len(xs))
    return WallImage(view, *np.where(image > -np.inf, image, np.nan)) if comm.rank == 0 and image[0].max() > 0 else None


def _paint(nearest: Floats, triangles: Floats, counts: tuple[int, int]) -> None:
    """Triangles (n, 3, 5) have their corners' column and row, and then the three values."""
    low = np.ceil(triangles[..., :2].min(axis=1)).clip(0, counts).astype(np.int64)
    spans: Ints = (np.floor(triangles[..., :2].max(axis=1)) + 1).clip(0, counts).astype(np.int64) - low
    sizes = spans.prod(axis=1)
    for first, end in batch_bounds(sizes, PAIRS_AT_ONCE):
        triangle = np.repeat(np.arange(first, end), sizes[first:end])
        rows, columns = np.divmod(ranges(0 * sizes[first:end], sizes[first:end]), spans[triangle, 0])
        pixels = low[triangle] + np.c_[columns, rows]
        spokes = (triangles[triangle, :, :2] - pixels[:, None]) @ [1, 1j]
        areas = (np.roll(spokes, -1, axis=1).conj() * np.roll(spokes, -2, axis=1)).imag
        totals = areas.sum(axis=1, keepdims=True)
        inside = np.flatnonzero((areas * totals >= -1e-9 * totals**2).all(axis=1) & (totals[:, 0] != 0))
        values = np.einsum("pc,pcv->vp", areas[inside] / totals[inside], triangles[triangle[inside], :, 2:])
        numbers = pixels[inside] @ [1, counts[0]]
        np.maximum.at(nearest[0], numbers, values[0])
        is_front = values[0] == nearest[0, numbers]
        nearest[1:, numbers[is_front]] = values[1:, is_front]
