"""The warning that a force which the pressure should balance alone may have stirred the fluid.

Only the paper's forms need it, since the others lift their test function.

The pressure has degree k, so of a gradient f it cannot balance the part of degree k and above. That part drives a
flow on the scale of a cell, against the viscosity and the upwinding.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.problem.forces import is_pressure_robust
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import mode_degrees
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, State
from hho_mpi.scheme.interpolation import cell_samples

HARMLESS = 1e-3
"""A spurious velocity, as a share of the flow's."""


def warn_of_gradient_force(case: Case, problem: Problem, solution: State) -> None:
    """Collective."""
    if share := spurious_share(case, problem, solution):
        amount = "most" if share > 0.3 else f"about {float(f'{100 * share:.1g}'):g}%"
        problem.warnings.add(
            "gradient_force",
            "fluid.force is mostly a gradient, which should change the pressure alone, but on this mesh it may cause "
            f"{amount} of the velocity. Remove scheme.convection, as the default scheme is free of this",
        )


def spurious_share(case: Case, problem: Problem, state: State) -> float:
    """Of the velocity, or 0 where it is harmless or the force is no gradient. Collective."""
    if is_pressure_robust(case) or not problem.comm.allreduce(bool(problem.body_force.any()), MPI.LOR):
        return 0.0
    spurious, speed = _speeds(problem, state)
    matters = speed > 0 and spurious > HARMLESS * speed
    return spurious / speed if matters and _is_mostly_gradient(case, problem) else 0.0


def _speeds(problem: Problem, solution: State) -> tuple[float, float]:
    """Root mean squares, of the spurious velocity and of the whole."""
    d, k, measures = problem.dimension, problem.scheme.degree, problem.cells.measures
    force = problem.body_force / measures[:, None, None]
    unbalanced = np.linalg.norm(force[..., mode_degrees(k, d) == k], axis=(1, 2))
    unbalanced += np.finfo(float).eps * np.abs(solution[PRESSURE].cells[:, 0]) * problem.perimeters / measures
    speeds = np.linalg.norm(solution[VELOCITY].cells, axis=(1, 2))
    length = 2 * d * measures / problem.perimeters
    # On Stokes flow at rest in 2D and 3D, at degrees 0 to 3, this is within a factor of 4 of the truth.
    viscosity = problem.viscosity + problem.resistance * problem.width() ** 2
    spurious = unbalanced * length**2 / (3 * (k + 1) * viscosity + (not problem.is_stokes) * speeds * length)
    squares = reduced(problem.comm, np.array([measures @ spurious**2, measures @ speeds**2]))
    return tuple(np.sqrt(squares / problem.components.measures.sum()))


def _is_mostly_gradient(case: Case, problem: Problem) -> bool:
    """The skew part of ∇f, in squares, is none of it for a gradient, and half for a force with no divergence."""
    force, sums = case.field("fluid.force", case.fluid.force), np.zeros(3)
    for batch, samples in cell_samples(problem.batches, 1):
        values = samples.project(force(samples.points))
        slopes = values[..., 1:] @ np.linalg.inv(samples.project(samples.points - samples.points[:, :1])[..., 1:])
        slopes = np.pad(slopes, [(0, 0), (0, 0), (0, int(problem.mesh.has_swirl))])
        squares = [np.sum(each**2, axis=(1, 2)) for each in ((slopes - transposed(slopes)) / 2, slopes, values)]
        sums += np.array(squares) @ problem.cells.measures[batch.cells]
    skew, whole, size = reduced(problem.comm, sums)
    return whole * problem.width() ** 2 > 1e-16 * size and skew <= whole / 4  # a uniform one drives a periodic flow
