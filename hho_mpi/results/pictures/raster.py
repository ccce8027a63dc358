"""The flow at the pixels of a view."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.results.cells.facets import OVERSHOOT
from hho_mpi.results.cells.holding import containing_cells
from hho_mpi.results.flow import Flow, Sampler, sampled
from hho_mpi.results.pictures.view import Unrolled, View, cut_faces
from hho_mpi.runtime.parallel import collective_errors

PIXELS, BLOCK = 360_000, 3
FEWEST_ACROSS = 16
SHOWN_BY_STREAMLINES = ("vorticity",)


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
    others: Mapping[str, Floats] = field(default_factory=dict)
    """The flow's other fields by name; of a vector, the magnitude."""
    is_meridian: bool = False
    """The flow is axisymmetric, and `velocity` lacks its swirl."""

    @property
    def speed(self) -> Floats:
        return np.linalg.norm(self.velocity, axis=2)

    @property
    def coordinates(self) -> Floats:
        """(rows, columns, 2) of the pixels' centres, in the view."""
        shares = (np.indices(self.pressure.shape)[::-1].transpose(1, 2, 0) + 0.5) / self.pressure.shape[::-1]
        return self.view.box[0] + shares * np.ptp(self.view.box, axis=0)

    @property
    def rates(self) -> Floats:
        """(rows, columns, 2): the velocity in the view's coordinates."""
        return self.view.rates(self.coordinates, self.velocity)


def pixel_centres(view: View, coarsening: int = 1) -> tuple[Floats, Floats]:
    """Of the columns, and of the rows."""
    most = PIXELS // coarsening**2
    counts = np.clip(np.rint(np.sqrt(most * view.aspect ** np.array([1, -1]))), FEWEST_ACROSS, most // FEWEST_ACROSS)
    xs, ys = (low + (np.arange(n) + 0.5) / n * (high - low) for low, high, n in zip(*view.box, counts))
    return xs, ys


def gather_raster(flow: Flow, view: View, show_mesh: bool = False, coarsening: int = 1) -> Raster | None:
    """Collective. Each rank samples the pixels in its own cells, and rank 0 alone gets the result."""
    part, (xs, ys) = flow.part, pixel_centres(view, coarsening)
    others = {name: sampler for name, sampler in flow.derived.items() if name not in SHOWN_BY_STREAMLINES}
    others = {name: sampler for name, sampler in others.items() if not name.endswith("_imaginary")}
    if part.mesh.has_swirl:
        others = {"swirl": Sampler((), lambda cells, points: flow.sample(cells, points)[0][..., 2]), **others}
    with collective_errors(part.comm):
        pixels, points = _nearby_pixels(part.mesh, xs, ys, view)
        cells, indices = _holders(part.mesh, points.reshape(*pixels.shape, points.shape[1]))
        fields = [sampled(sampler, cells, points[indices]) for sampler in others.values()]
        fields = [values if values.ndim == 1 else np.linalg.norm(values, axis=1) for values in fields]
        shown = part.face_neighbours < 0, (part.face_neighbours >= part.comm.rank) & show_mesh
        lines = [view.drawn(cut_faces(part.mesh, np.flatnonzero(faces), view.axes, view.point)) for faces in shown]
        lines = [_as_visible(view, each, (len(xs), len(ys))) for each in lines]
        of_fluid = flow.values_at(cells, points[indices])[:, [*range(points.shape[1]), -1]]
        of_fluid[[] if flow.is_solid is None else flow.is_solid[cells]] = np.nan
        local = pixels.ravel()[indices], np.column_stack([*fields, of_fluid]), *lines
    gathered = part.comm.gather(local)
    if gathered is None:
        return None
    pixels, values, outline, edges = (np.concatenate(arrays) for arrays in zip(*gathered))
    hits = np.bincount(pixels, minlength=len(xs) * len(ys))
    means = (sum_by(pixels, values, len(hits)) / np.where(hits, hits, np.nan)[:, None]).reshape(len(ys), len(xs), -1)
    named = dict(zip(others, np.moveaxis(means, 2, 0)))
    return Raster(view, means[..., len(others) : -1], means[..., -1], outline, edges, named, part.mesh.is_axisymmetric)


def _nearby_pixels(mesh: Mesh, xs: Floats, ys: Floats, view: View) -> tuple[Ints, Floats]:
    """The numbers (rows, columns) and centres of the pixels in the mesh's bounding box, and of those around it."""
    bulge = 0 if mesh.bends is None else OVERSHOOT * np.linalg.norm(mesh.bends.shifts.values, axis=1).max(initial=0)
    seen = view.box if isinstance(view, Unrolled) and mesh.n_cells else view.seen(mesh.points)
    low, high = seen.min(axis=0, initial=np.inf) - bulge, seen.max(axis=0, initial=-np.inf) + bulge
    spans = [
        np.arange(max(centres.searchsorted(first) - 1, 0), min(centres.searchsorted(last) + 1, len(centres)))
        for centres, first, last in zip((xs, ys), low, high)
    ]
    column, row = np.meshgrid(*spans)
    return row * len(xs) + column, view.placed(np.column_stack([xs[column.ravel()], ys[row.ravel()]]))


def _holders(mesh: Mesh, grid: Floats) -> tuple[Ints, Ints]:
    """As `containing_cells`. A small block of pixels whose corners are all in one cell needs no search."""
    corners, d = grid[::BLOCK, ::BLOCK], grid.shape[2]
    cells, indices = containing_cells(mesh, corners.reshape(-1, d))
    sole, is_alone = np.full(corners.shape[:2], -1), np.bincount(indices)[indices] == 1
    sole.flat[indices[is_alone]] = cells[is_alone]
    first = sole[:-1, :-1]
    blocks = np.where((first == sole[1:, :-1]) & (first == sole[:-1, 1:]) & (first == sole[1:, 1:]), first, -1)
    known = np.full(grid.shape[:2], -1)
    known[: BLOCK * len(blocks), : BLOCK * blocks.shape[1]] = blocks.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)
    rest, found = np.flatnonzero(known < 0), np.flatnonzero(known >= 0)
    cells, indices = containing_cells(mesh, grid.reshape(-1, d)[rest])
    cells, indices = np.append(cells, known.flat[found]), np.append(rest[indices], found)
    order = np.argsort(cells, kind="stable")
    return cells[order], indices[order]


def _as_visible(view: View, segments: Floats, counts: tuple[int, int]) -> Floats:
    """Those in view, to an eighth of a pixel: so the raster bounds their number, however fine the mesh is."""
    low, high = view.box + [[-1e-6], [1e-6]] * np.ptp(view.box, axis=0)
    segments = segments[((segments.max(axis=1) >= low) & (segments.min(axis=1) <= high)).all(axis=1)]
    step = np.ptp(view.box, axis=0) / counts / 8
    ticks = np.rint((segments - view.box[0]) / step)
    return view.box[0] + step * np.unique(ticks[np.ptp(ticks, axis=1).any(axis=1)], axis=0)
