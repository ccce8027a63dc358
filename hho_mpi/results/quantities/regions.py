"""What is reported on each region: its volume, its mean velocity, and the power that viscosity turns to heat in it."""

from __future__ import annotations

from typing import Any

import numpy as np

from hho_mpi.problem.problem import Problem
from hho_mpi.results.flow import Flow
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.interpolation import cell_samples


def region_reports(problem: Problem, flow: Flow) -> dict[str, dict[str, Any]]:
    """The `regions` of the summary. Solids count as at rest. Collective."""
    mesh, k = flow.part.mesh, flow.degree
    if not mesh.regions or flow.dissipation is None:
        return {}
    means = np.ones((mesh.n_cells, mesh.vector_size + 2))
    for batch, samples in cell_samples(problem.batches, 0, max(2 * k, k + 1)):
        at = batch.cells, samples.points
        values = np.dstack([flow.dissipation(*at), flow.sample(*at)[0]])
        means[batch.cells, 1:] = np.sum(samples.mean_weights[..., None] * values, axis=1)
    local = [problem.cells.measures[cells] @ means[cells] for cells in mesh.regions.values()]
    reports = {}
    for name, integrals in zip(mesh.regions, reduced(flow.part.comm, np.array(local))):
        if volume := float(integrals[0]) + mesh.removed_measures.get(name, 0):
            mean = (integrals[2:] / volume).tolist()
            reports[name] = {"volume": volume, "mean_velocity": mean, "dissipation": float(integrals[1])}
    return reports
