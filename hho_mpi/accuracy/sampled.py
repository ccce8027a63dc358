"""Finds data that the rules of neighbouring degrees miss alike: a jump near a rim, a narrow peak, a table's kinks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from hho_mpi.case.expressions import Expression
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


def missed_by_the_rules(problem: Problem) -> Bools | None:
    """Collective. The cells where they miss the most, or None if a finer rule would tell nothing new."""
    comm, d, k, mesh = problem.comm, problem.dimension, problem.scheme.degree, problem.mesh
    everywhere, cells = np.arange(mesh.n_cells), np.zeros(mesh.n_cells, dtype=bool)
    data: list[tuple[Callable[[int | None], Floats], int]] = []
    if any(_varies(value) for table in problem.case.boundary.values() for value in _given(table)):
        data += [(partial(_on_faces, problem, name), d - 1) for name in ("velocity", "traction")]
    for name in ("force", "viscosity", "dynamic_viscosity"):
        given = getattr(problem.case.fluid, name)
        parts = (
            [(f"{name}.{region}", value, mesh.regions[region]) for region, value in given.items()]
            if isinstance(given, dict)
            else [(name, given, everywhere)]
        )
        for key, value, chosen in parts:
            if _varies(value):
                field = problem.case.field(f"fluid.{key}", value)
                data.append((partial(_in_cells, problem, field, np.isin(everywhere, chosen)), d))
    for integrals, dimension in data:
        with collective_errors(comm):
            ordinary, following, fine = map(integrals, (None, data_degree(k + 1), fine_degree(k, dimension)))
        misses = np.abs(following - fine).sum(axis=1)
        missed, before, size = reduced(
            comm, np.array([misses.sum(), np.abs(ordinary - fine).sum(), np.abs(fine).sum()])
        )
        if missed > SETTLING * before and missed > 1e-13 * size:
            cells |= misses > comm.allreduce(float(misses.max(initial=0)), MPI.MAX) / 30
    return cells if comm.allreduce(bool(cells.any()), MPI.LOR) else None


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


def _in_cells(problem: Problem, field: Callable[[Floats], Floats], chosen: Bools, exactness: int | None) -> Floats:
    integrals = np.zeros((problem.mesh.n_cells, problem.mesh.vector_size))
    for batch, samples in cell_samples(problem.batches, 0, exactness):
        if (rows := chosen[batch.cells]).any():
            values = np.atleast_3d(field(samples.points[rows]))
            weights = np.broadcast_to(samples.mean_weights, samples.points.shape[:2])[rows]
            integrals[batch.cells[rows]] = np.einsum("cq,cqd->cd", weights, values)
    return integrals * problem.cells.measures[:, None]
