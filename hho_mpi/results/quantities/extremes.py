"""The least and the greatest values of a scalar, and the warning that they pass the bounds that its data set."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.conditions import place
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.scalars import FLUX
from hho_mpi.results.flow import Flow
from hho_mpi.results.scalars import ScalarField
from hho_mpi.scheme.interpolation import cell_samples

NOTABLE_OVERSHOOT = 0.02
"""Of the scalar's range."""
CANDIDATES = 12


def extremes_by_cell(problem: Problem, field: ScalarField) -> Floats:
    """(2, cells), over the corners and a rule's points."""
    extremes = np.empty((2, problem.mesh.n_cells))
    for batch, samples in cell_samples(problem.batches, 0, field.degree):
        corners = _corners(problem, batch.faces)
        values = field(batch.cells, np.concatenate([samples.points, corners], axis=1))
        extremes[:, batch.cells] = values.min(axis=1), values.max(axis=1)
    return extremes


def peak(problem: Problem, field: ScalarField, cells: Ints, highest: Floats) -> float:
    """Collective. In the likeliest of these cells, a point climbs by ever shorter steps towards the corners."""
    best = float(highest[cells].max(initial=-np.inf))
    if len(cells):
        cells = cells[np.argsort(highest[cells])[-CANDIDATES:]]
        corners, points = _corners(problem, problem.mesh.cell_faces.padded(cells)), problem.cells.centroids[cells, None]
        for step in np.repeat(0.5 ** np.arange(14), 4):
            trials = np.concatenate([points, points + step * (corners - points)], axis=1)
            values = field(cells, trials)
            points = np.take_along_axis(trials, values.argmax(axis=1)[:, None, None], axis=1)
        best = max(best, float(values.max()))
    return problem.comm.allreduce(best, MPI.MAX)


def scalar_ranges(problem: Problem, flow: Flow, may_warn: bool) -> dict[str, dict[str, float]]:
    """Collective. Each one's `min` and `max`, and its `overshoot` as a share of its range."""
    comm, ranges = problem.comm, {}
    for name, field in flow.scalars.items():
        scalar, (low, high) = field.scalar, extremes_by_cell(problem, field)
        cells = np.flatnonzero(scalar.capacity)
        least, most = comm.allreduce(float(low[cells].min(initial=np.inf)), MPI.MIN), peak(problem, field, cells, high)
        floor, ceiling = _bounds(problem, field)
        span = ceiling - floor if np.isfinite(ceiling - floor) else most - least
        beyond = np.maximum(floor - low, high - ceiling)[cells]
        share = max(floor - least, most - ceiling, 0) / span if span > 1e-6 * max(abs(least), abs(most)) else 0.0
        ranges[name] = {"min": least, "max": most, "overshoot": share}
        if may_warn and share > NOTABLE_OVERSHOOT:
            own = (beyond.max(), *problem.cells.centroids[cells[beyond.argmax()]]) if len(cells) else (-np.inf,)
            problem.warnings.add(
                "overshoot",
                f"the {name} runs from {least:.6g} to {most:.6g}, which passes the bounds that its data set by "
                f"{share:.0%} of its range. A front near {place(np.array(max(comm.allgather(own))[1:]))} is "
                "thinner than the cells. Flows and bulk values suffer far less; accuracy.tolerance refines there",
            )
    return ranges


def _bounds(problem: Problem, field: ScalarField) -> tuple[float, float]:
    """By the maximum principle. A gain lifts the upper one, and a loss the lower."""
    scalar = field.scalar
    means = np.r_[scalar.source[:, 0, 0], scalar.data[scalar.kinds == FLUX, 0, 0]]
    flags = means.min(initial=0) < 0, means.max(initial=0) > 0, (scalar.decay * scalar.capacity).any()
    loses, gains, decays = np.any(problem.comm.allgather(flags), axis=0)
    floor, ceiling = (min(scalar.bounds[0], 0), max(scalar.bounds[1], 0)) if decays else scalar.bounds
    is_open = floor > ceiling
    return -np.inf if loses or is_open else floor, np.inf if gains or is_open else ceiling


def _corners(problem: Problem, faces: Ints) -> Floats:
    """Of each cell, from its faces. Some are repeated."""
    numbers = np.sort(problem.mesh.face_points.padded(faces).reshape(len(faces), -1), axis=1)
    is_repeat = np.diff(numbers, axis=1, prepend=-1) == 0
    order = np.argsort(is_repeat, axis=1, kind="stable")[:, : (~is_repeat).sum(axis=1).max()]
    return problem.mesh.points[np.take_along_axis(numbers, order, axis=1)]
