"""From the solver's state to the flow that is reported."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.thermal_viscosity import viscosity_at
from hho_mpi.results.flow import Flow, Sampler
from hho_mpi.results.polynomials import Polynomials
from hho_mpi.results.scalars import ScalarField
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.fields import PRESSURE, TEMPERATURE, VELOCITY, State
from hho_mpi.scheme.terms.term import Parameters

ROUND_OFF = 1e-12
"""What a solve leaves of the terms that cancel in it."""
SOLVED_TO = 1e-9
"""Of the flow's own speed and pressure."""


def flow_of(case: Case, problem: Problem, state: State, parameters: Parameters) -> Flow:
    """Collective."""
    scalars = {name: ScalarField(problem, state, parameters, name) for name in problem.scalars}
    typical = problem.viscosity

    def heated(cells: Ints, points: Floats) -> Floats:
        viscosity = viscosity_at(case, points, scalars[TEMPERATURE](cells, points))
        return np.where(np.isnan(viscosity), typical[cells, None], viscosity)

    fields = Polynomials(problem, state, parameters.viscosity_factor, heated if case.fluid.thermal_law else None)
    derived = {"vorticity": Sampler((3,) if problem.mesh.vector_size == 3 else (), fields.vorticity)}
    if case.fluid.nu is None:
        derived["viscosity"] = Sampler((), fields.viscosity)
    derived = {each.title: Sampler((), each) for each in scalars.values()} | derived
    noise = _noise(problem, state, parameters.viscosity_factor)
    surface = Surface(case, problem, state, parameters, fields, noise[1])
    surface.scalars = scalars
    return Flow(
        problem.part,
        problem.scheme.degree,
        fields.velocity_and_pressure,
        derived,
        surface,
        noise,
        state[VELOCITY].faces[:, : problem.dimension],
        fields.dissipation,
        scalars,
        problem.solids.cells,
        _hydrostatic(problem),
    )


def _hydrostatic(problem: Problem) -> Callable[[Floats], Floats] | None:
    """That of the first connected part."""
    weight, origin = problem.density * problem.rest_pressure.gravity[0], problem.rest_pressure.origin[0]
    return (lambda points: (points - origin) @ weight) if weight.any() else None


def _noise(problem: Problem, state: State, viscosity_factor: float) -> tuple[float, float]:
    """A fluid at rest has no speed to judge by, and Couette flow no pressure. So each is also judged by the other."""
    local = [
        np.abs(values).max(initial=0) for values in (state[VELOCITY].cells, state[PRESSURE].cells, problem.viscosity)
    ]
    speed, pressure, viscosity = reduced(problem.comm, np.array(local), MPI.MAX).tolist()
    friction = viscosity_factor * viscosity / problem.width()
    inertia = 0 if problem.is_stokes else speed
    least_speed = SOLVED_TO * speed + ROUND_OFF * pressure / friction
    return least_speed, problem.density * (SOLVED_TO * speed * (friction + inertia) + ROUND_OFF * pressure)
