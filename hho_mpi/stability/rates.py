"""How fast a flow is: too slow to be unstable or not, and the rate near which to look for its eigenvalues."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.transport import without_passive_scalars
from hho_mpi.runtime.parallel import reduced
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.scheme.fields import PRESSURE, VELOCITY
from hho_mpi.solver.system.system import System

SAFE_BETWEEN_WALLS, SAFE_WITHOUT_WALLS = 50, 5
"""Reynolds numbers on the top speed and the domain's width. Couette flow between cylinders fails at about 100."""
SAFE_FREE_FALL = 1
"""That on the speed of free fall is about √(Ra / Pr), so this allows for a Prandtl number of 1000."""


@dataclass(frozen=True)
class Rates:
    is_slow: bool
    is_stirred: bool
    """Other fields could set the fluid moving, even where it is at rest."""
    shift: float
    """σ. Any within a factor of three of the leading frequency does about as well."""


def rates_of(problem: Problem, point: PathPoint, body: float | None = None) -> Rates:
    """Collective. `body` is the size of one in the stream, whose wake is quicker than the domain at large."""
    comm, width = problem.comm, problem.width()
    speed = 0.0 if problem.is_stokes else problem.top_speed(point.state[VELOCITY].faces)
    diffusion = comm.allreduce(float(problem.viscosity.min(initial=np.inf)), MPI.MIN) / width**2
    free_fall = np.sqrt(_acceleration(problem, point) / width)
    has_walls = comm.allreduce(bool(problem.boundary.is_fixed.any()), MPI.LOR)
    is_slow = speed / width < diffusion * (SAFE_BETWEEN_WALLS if has_walls else SAFE_WITHOUT_WALLS)
    shift = speed / np.sqrt(width * min(body or width, width)) + free_fall / 4 + 10 * diffusion
    is_stirred = bool(free_fall > SAFE_FREE_FALL * diffusion)
    return Rates(is_slow and not is_stirred, is_stirred, float(shift))


def _acceleration(problem: Problem, point: PathPoint) -> float:
    """The largest that the variations of the other fields give the fluid, as the temperature's do by buoyancy."""
    problem = without_passive_scalars(problem)
    others = [field.name for field in problem.layout.fields if field.name not in (VELOCITY, PRESSURE)]
    if not others:
        return 0.0
    variation, measures = problem.at_rest(), problem.cells.measures
    for name in others:
        total = reduced(problem.comm, np.atleast_1d(measures @ point.state[name].cells[..., 0]))
        for modes, values in zip(variation[name], point.state[name]):
            modes[:] = values
            modes[..., 0] -= total / problem.components.measures.sum()
    with System(problem, Stopwatch()) as system:
        direction, forces = np.empty((2, system.local_size))
        system.store(variation, direction)
        system.derivative(problem.at_rest().with_fields_of(point.state), point.parameters, direction, forces)
        means = system.views(forces)[0][:, problem.layout.components[VELOCITY], 0] / measures[:, None]
    return problem.comm.allreduce(float(np.abs(means).max(initial=0)), MPI.MAX)
