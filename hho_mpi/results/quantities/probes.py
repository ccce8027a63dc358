"""The flow at given points: the mean over the cells that hold each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.rounded import SIX_DIGITS
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.results.cells.holding import containing_cells
from hho_mpi.results.flow import Flow, Sampler, sampled
from hho_mpi.runtime.parallel import collective_errors, reduced


@dataclass(frozen=True)
class Located:
    points: Floats
    """(n, d), the same on all ranks."""
    cells: Ints
    """With `indices`, the pairs of a local cell and a point in it, sorted by cell."""
    indices: Ints
    found: Bools
    """(n,): whether any rank's cell holds the point."""


def locate(part: MeshPart, points: Floats) -> Located:
    """Collective; every rank gives the same points."""
    with collective_errors(part.comm):
        points = np.asarray(points, dtype=np.float64)
        if points.size == 0:
            points = points.reshape(0, part.mesh.dimension)
        if points.shape[1:] != (part.mesh.dimension,):
            raise ValueError(f"points must have the shape (n, {part.mesh.dimension}), not {points.shape}")
        cells, indices = containing_cells(part.mesh, points, part.face_neighbours < 0)
    counts = reduced(part.comm, np.bincount(indices, minlength=len(points)), MPI.SUM)
    if len(missed := np.flatnonzero(counts == 0)):  # a point on a wall may miss it by the rounding of either
        blur = SIX_DIGITS * float(np.abs(part.bounding_box).max())
        with collective_errors(part.comm):
            holders, near = containing_cells(part.mesh, points[missed], part.face_neighbours < 0, blur)
        counts[missed] = reduced(part.comm, np.bincount(near, minlength=len(missed)), MPI.SUM)
        order = np.argsort(cells := np.append(cells, holders), kind="stable")
        cells, indices = cells[order], np.append(indices, missed[near])[order]
    return Located(points, cells, indices, counts > 0)


def evaluate(flow: Flow, located: Located) -> tuple[Floats, Floats]:
    """The velocity (n, d) and the pressure (n,) on all ranks; NaN outside the mesh."""
    means = mean_values(flow.part, flow.primitive, located)
    return means[:, :-1], means[:, -1]


def mean_values(part: MeshPart, field: Sampler, located: Located) -> Floats:
    with collective_errors(part.comm):
        values = sampled(field, located.cells, located.points[located.indices])
        sums = sum_by(located.indices, np.column_stack([values, np.ones(len(values))]), len(located.points))
    sums = reduced(part.comm, sums)
    means = sums[:, :-1] / np.where(located.found, sums[:, -1], np.nan)[:, None]
    return means.reshape(len(means), *field.shape)
