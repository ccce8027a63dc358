"""The flow at the pixels of a picture: over the whole domain in 2D, and its middle plane in 3D."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Floats, Ints, sum_by
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.parallel import collective_errors
from hho_mpi.results.cells.simplices import face_simplices
from hho_mpi.results.flow import Flow
from hho_mpi.results.quantities.probes import containing_cells, sample_in_cells

PIXELS = 360_000
FEWEST_ACROSS = 16


@dataclass(frozen=True)
class Raster:
    box: Floats
    """(2, 2): the lowest x and y, then the highest."""
    velocity: Floats
    """(rows, columns, d) at the pixels' centres, with y rising by row; NaN outside the domain."""
    pressure: Floats
    outline: Floats
    """(segments, 2, 2) of the boundary."""
    z: float | None
    """Of the slice, in 3D."""


def gather_raster(flow: Flow) -> Raster | None:
    """Collective. Each rank samples the pixels in its own cells, and rank 0 alone gets the result."""
    part = flow.part
    box = part.bounding_box[:, :2]
    z = float(part.bounding_box[:, 2].mean()) if part.mesh.dimension == 3 else None
    extent = box[1] - box[0]
    counts = np.rint(np.sqrt(PIXELS * extent / extent[::-1]))
    columns, rows = np.clip(counts, FEWEST_ACROSS, PIXELS // FEWEST_ACROSS).astype(int)
    xs, ys = (low + (np.arange(n) + 0.5) / n * length for low, length, n in zip(box[0], extent, (columns, rows)))
    with collective_errors(part.comm):
        pixels, points = _nearby_pixels(part.mesh, xs, ys, z)
        cells, indices = containing_cells(part.mesh, points)
        local = pixels[indices], sample_in_cells(flow, cells, points[indices]), _outline(part, z)
    gathered = part.comm.gather(local)
    if gathered is None:
        return None
    pixels, values, outline = (np.concatenate(arrays) for arrays in zip(*gathered))
    hits = np.bincount(pixels, minlength=rows * columns)
    means = (sum_by(pixels, values, len(hits)) / np.where(hits, hits, np.nan)[:, None]).reshape(rows, columns, -1)
    return Raster(box, means[..., :-1], means[..., -1], outline, z)


def _nearby_pixels(mesh: Mesh, xs: Floats, ys: Floats, z: float | None) -> tuple[Ints, Floats]:
    """The numbers and centres of the pixels in the mesh's bounding box, and of those around it."""
    low, high = mesh.points.min(axis=0, initial=np.inf), mesh.points.max(axis=0, initial=-np.inf)
    spans = [
        np.arange(max(centres.searchsorted(first) - 1, 0), min(centres.searchsorted(last) + 1, len(centres)))
        for centres, first, last in zip((xs, ys), low, high)
    ]
    column, row = (index.ravel() for index in np.meshgrid(*spans))
    heights = [] if z is None else [np.full(len(row), z)]
    return row * len(xs) + column, np.column_stack([xs[column], ys[row], *heights])


def _outline(part: MeshPart, z: float | None) -> Floats:
    facets, _ = face_simplices(part.mesh, np.flatnonzero(part.face_neighbours < 0))
    if z is None:
        return facets
    # The plane cuts two edges of a triangle, or none.
    following = np.roll(facets, -1, axis=1)
    is_cut = (facets[..., 2] > z) != (following[..., 2] > z)
    starts, edges = facets[is_cut], (following - facets)[is_cut]
    return (starts + edges * (z - starts[:, 2:]) / edges[:, 2:])[:, :2].reshape(-1, 2, 2)
