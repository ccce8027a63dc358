"""The flow at the pixels of a view."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.results.cells.facets import OVERSHOOT
from hho_mpi.results.cells.holding import containing_cells
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures.view import View, cut_faces
from hho_mpi.runtime.parallel import collective_errors

PIXELS = 360_000
FEWEST_ACROSS = 16


@dataclass(frozen=True)
class Raster:
    view: View
    velocity: Floats
    """(rows, columns, d) at the pixels' centres, with the rows going up; NaN outside the domain."""
    pressure: Floats
    outline: Floats
    """(segments, 2, 2) of the boundary."""
    edges: Floats
    """Likewise of the cells, if they are to be shown."""


def gather_raster(flow: Flow, view: View, show_mesh: bool = False, coarsening: int = 1) -> Raster | None:
    """Collective. Each rank samples the pixels in its own cells, and rank 0 alone gets the result."""
    part, extent, most = flow.part, view.box[1] - view.box[0], PIXELS // coarsening**2
    columns, rows = np.clip(np.rint(np.sqrt(most * extent / extent[::-1])), FEWEST_ACROSS, most // FEWEST_ACROSS)
    columns, rows = int(columns), int(rows)
    xs, ys = (low + (np.arange(n) + 0.5) / n * length for low, length, n in zip(view.box[0], extent, (columns, rows)))
    with collective_errors(part.comm):
        pixels, points = _nearby_pixels(part.mesh, xs, ys, view)
        cells, indices = containing_cells(part.mesh, points)
        shown = part.face_neighbours < 0, (part.face_neighbours >= part.comm.rank) & show_mesh
        lines = [cut_faces(part.mesh, np.flatnonzero(faces), view.axes, view.point) for faces in shown]
        local = pixels[indices], flow.values_at(cells, points[indices]), *(_within(view, each) for each in lines)
    gathered = part.comm.gather(local)
    if gathered is None:
        return None
    pixels, values, outline, edges = (np.concatenate(arrays) for arrays in zip(*gathered))
    hits = np.bincount(pixels, minlength=rows * columns)
    means = (sum_by(pixels, values, len(hits)) / np.where(hits, hits, np.nan)[:, None]).reshape(rows, columns, -1)
    return Raster(view, means[..., :-1], means[..., -1], outline, edges)


def _nearby_pixels(mesh: Mesh, xs: Floats, ys: Floats, view: View) -> tuple[Ints, Floats]:
    """The numbers and centres of the pixels in the mesh's bounding box, and of those around it."""
    bulge = 0 if mesh.bends is None else OVERSHOOT * np.linalg.norm(mesh.bends.shifts.values, axis=1).max(initial=0)
    seen = mesh.points @ view.axes.T
    low, high = seen.min(axis=0, initial=np.inf) - bulge, seen.max(axis=0, initial=-np.inf) + bulge
    spans = [
        np.arange(max(centres.searchsorted(first) - 1, 0), min(centres.searchsorted(last) + 1, len(centres)))
        for centres, first, last in zip((xs, ys), low, high)
    ]
    column, row = (index.ravel() for index in np.meshgrid(*spans))
    return row * len(xs) + column, view.placed(np.column_stack([xs[column], ys[row]]))


def _within(view: View, segments: Floats) -> Floats:
    low, high = view.box + [[-1e-6], [1e-6]] * np.ptp(view.box, axis=0)
    return segments[((segments.max(axis=1) >= low) & (segments.min(axis=1) <= high)).all(axis=1)]
