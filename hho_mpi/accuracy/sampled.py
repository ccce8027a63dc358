"""Finds data that the rules of neighbouring degrees miss alike: a jump near a rim, a narrow peak, a table's kinks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from hho_mpi.case.expressions import COORDINATES, Expression
from hho_mpi.case.tables.measured import Measured
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.problem.boundary import project_boundary
from hho_mpi.problem.measured import fine_degree
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.scheme.interpolation import cell_samples
from hho_mpi.scheme.quadrature import data_degree

SETTLING = 0.2
"""If the next degree's rule leaves less than this of a rule's error, the change between degrees shows that error."""
ROUGH = 5e-4
"""Of a field's range over a cell: what the rules miss of its mean where it jumps, and far more than if it is smooth."""


def missed_by_the_rules(problem: Problem) -> Bools | None:
    """Collective. The cells where they miss the most, or None if a finer rule would tell nothing new."""
    comm, d, k, mesh = problem.comm, problem.dimension, problem.scheme.degree, problem.mesh
    cells = np.zeros(mesh.n_cells, dtype=bool)
    data: list[tuple[Callable[[int | None], Floats], int]] = []
    if any(_varies(value) for table in problem.case.boundary.values() for value in _given(table)):
        data += [(partial(_on_faces, problem, name), d - 1) for name in ("velocity", "traction")]
    if _varies(force := problem.case.fluid.force):
        data.append((partial(_in_cells, problem, problem.case.field("fluid.force", force)), d))
    for integrals, dimension in data:
        with collective_errors(comm):
            ordinary, following, fine = map(integrals, (None, data_degree(k + 1), fine_degree(k, dimension)))
        misses = np.abs(following - fine).sum(axis=1)
        sums = [misses.sum(), np.abs(ordinary - fine).sum(), np.abs(fine).sum()]
        missed, before, size = reduced(comm, np.array(sums))
        if missed > SETTLING * before and missed > 1e-13 * size:
            cells |= misses > comm.allreduce(float(misses.max(initial=0)), MPI.MAX) / 30
    return cells if comm.allreduce(bool(cells.any()), MPI.LOR) else None


def softening(problem: Problem) -> Floats | None:
    """Collective. By cell, a factor that takes a viscosity which jumps inside it to its harmonic mean; or None.

    Layers shear as the mean of 1 / ν says, while a polynomial across them feels the mean of ν, at any degree.
    """
    fluid, k = problem.case.fluid, problem.scheme.degree
    name = "dynamic_viscosity" if fluid.viscosity is None else "viscosity"
    if not _varies(value := getattr(fluid, name)) or getattr(value, "variables", set()) - set(COORDINATES):
        return None
    field, factors = problem.case.field(f"fluid.{name}", value), np.ones(problem.mesh.n_cells)
    with collective_errors(problem.comm):
        own, *higher = (_in_cells(problem, field, data_degree(k + i))[:, 0] / problem.cells.measures for i in range(3))
        for batch, samples in cell_samples(problem.batches, 0, fine_degree(k, problem.dimension)):
            values, weights, cells = field(samples.points), samples.mean_weights, batch.cells
            mean, fluidity = np.sum(weights * values, axis=1), np.sum(weights / values, axis=1)
            missed = np.max([np.abs(each[cells] - mean) for each in higher], axis=0)
            gap = np.abs(mean * fluidity - 1) + np.abs(own[cells] / mean - 1)
            is_rough = (missed > ROUGH * np.ptp(values, axis=1)) & (gap > 1e-12)
            # The rule of a cell that is not convex sees a jump to its neighbours, which the scheme ignores.
            is_rough &= (weights >= 0).all(axis=1) | (np.abs(own[cells] / np.median(values, axis=1) - 1) > 1e-12)
            factors[cells] = 1 / (1 + gap * is_rough)
    return factors if problem.comm.allreduce(bool((factors < 1).any()), MPI.LOR) else None


def _given(table: object) -> list[object]:
    return [value for name, value in vars(table).items() if name not in ("where", "shape")]


def _varies(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(_varies, value))
    return isinstance(value, Measured | Expression) or callable(value)


def _on_faces(problem: Problem, name: str, exactness: int | None) -> Floats:
    """By cell, the integrals of the given velocity or traction over its faces."""
    boundary = project_boundary(problem.case, problem.mesh, problem.assigned, exactness)
    integrals = np.zeros((problem.mesh.n_cells, problem.mesh.vector_size))
    sizes = boundary.measures[:, None] if name == "velocity" else 1
    np.add.at(integrals, boundary.cells, sizes * getattr(boundary, name)[:, :, 0])
    return integrals


def _in_cells(problem: Problem, field: Callable[[Floats], Floats], exactness: int | None) -> Floats:
    integrals = np.zeros((problem.mesh.n_cells, problem.mesh.vector_size))
    for batch, samples in cell_samples(problem.batches, 0, exactness):
        integrals[batch.cells] = np.sum(samples.mean_weights[..., None] * np.atleast_3d(field(samples.points)), axis=1)
    return integrals * problem.cells.measures[:, None]
