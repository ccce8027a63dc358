"""Judges from the velocity's top modes whether the mesh is too coarse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.conditions import place
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.results.flow import Flow, sampled
from hho_mpi.runtime.keyed import least_row
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.fields import VELOCITY, State

ROUGHNESS_LIMIT = 0.08
SMEARING_LIMIT = 0.19
NEGLIGIBLE = 1e-5
"""Of the speed. A uniform stream has no variation of its own to measure by."""


@dataclass(frozen=True)
class Resolution:
    """By cell, the shares of two numbers that vanish where the flow is resolved."""

    roughness: Floats
    """Sums to the square of the unresolved velocity over the velocity's variation, both in L²."""
    smearing: Floats
    """Sums to the energy that convection carries in the unresolved velocity, over that which viscosity dissipates."""


def resolution(problem: Problem, state: State, flow: Flow) -> Resolution:
    """Collective."""
    comm, measures, means = problem.comm, problem.cells.measures, state[VELOCITY].cells[..., 0]
    with collective_errors(comm):
        unresolved, variation = _squared_modes(problem, state)
        viscosity = problem.viscosity
        if "viscosity" in flow.derived:
            viscosity = sampled(flow.derived["viscosity"], np.arange(len(means)), problem.cells.centroids)
            viscosity /= problem.density
    volume, *momentum = reduced(comm, np.r_[measures.sum(), measures @ means])
    speeds, widths = np.linalg.norm(means, axis=1), 2 * problem.dimension * measures / problem.perimeters
    variation += (NEGLIGIBLE * speeds) ** 2 + flow.noise[0] ** 2
    spread = measures @ (np.sum((means - np.array(momentum) / volume) ** 2, axis=1) + variation)
    totals = reduced(comm, np.array([spread, measures @ (viscosity * variation / widths**2)]))
    spread, dissipation = np.where(totals > 0, totals, np.inf)
    carried = 0 if problem.is_stokes else speeds / widths
    return Resolution(measures * unresolved / spread, measures * carried * unresolved / dissipation)


def warn_if_under_resolved(problem: Problem, point: PathPoint, flow: Flow) -> None:
    """Collective."""
    shares, comm = resolution(problem, point.state, flow), problem.comm
    roughness, smearing = reduced(comm, np.array([shares.roughness.sum(), shares.smearing.sum()]))
    blame, findings = shares.smearing, []
    distrust = f"the mesh is too coarse to trust this solution at degree {problem.scheme.degree}: the top modes"
    if np.sqrt(roughness) > ROUGHNESS_LIMIT:
        blame, findings = shares.roughness, [f"{distrust} hold {np.sqrt(roughness):.0%} of the velocity's variation"]
    elif smearing > SMEARING_LIMIT:
        findings = [f"{distrust} carry {smearing:.0%} as much energy as viscosity dissipates"]
    if point.parameters.damping:
        findings.append("the velocity jumps so much between cells that the solve needed a term that damps the jumps")
    if findings:
        remedy = "Refine the mesh there, or raise scheme.degree"
        problem.warnings.add("under_resolved", f"{', and '.join(findings)}. {_where(problem, blame)}. {remedy}")


def _squared_modes(problem: Problem, state: State) -> tuple[Floats, Floats]:
    """By cell, the mean squares of what is unresolved, and of the velocity less its mean.

    The top modes may be the flow's own, as in Poiseuille flow at degree 1. They count only as far as the cell's
    velocity then fails to meet that of its faces.
    """
    unresolved, variation = np.zeros((2, problem.mesh.n_cells))
    for batch in problem.batches:
        u, element = state.on(batch)[VELOCITY], batch.element
        velocity = batch.reconstruct(u)
        jumps = np.sum((batch.split(u)[1] - velocity[:, None] @ transposed(element.rich_traces)) ** 2, axis=(2, 3))
        mismatch = np.sum(element.face_measures * jumps, axis=1) / element.face_measures.sum(axis=1)
        unresolved[batch.cells] = np.minimum(
            np.sum(velocity[..., problem.cell_modes :] ** 2, axis=(1, 2)), 2 * mismatch
        )
        variation[batch.cells] = np.sum(velocity[..., 1:] ** 2, axis=(1, 2))
    return unresolved, variation


def _where(problem: Problem, blame: Floats) -> str:
    """The worst cell, and the box of those that are a quarter as bad or more."""
    comm = problem.comm
    worst = comm.allreduce(float(blame.max(initial=0)), MPI.MAX)
    points = problem.cells.centroids[is_bad := blame >= worst / 4]
    points = np.where(np.abs(points) < 1e-9 * np.ptp(problem.part.bounding_box, axis=0), 0, points)
    point = place(np.array(least_row(comm, points[blame[is_bad] >= (1 - 1e-6) * worst])))
    count, (low, high) = comm.allreduce(len(points)), map(place, bounding_box(comm, points))
    return f"It is worst near {point}" + f", and bad in {count} cells from {low} to {high}" * (count > 1)
