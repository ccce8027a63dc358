"""A state to start from: a checkpoint or an earlier solution, perhaps of another degree or viscosity."""

from __future__ import annotations

from typing import Any

import numpy as np

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.rest_pressure import RestPressure
from hho_mpi.problem.state import State, Waypoint
from hho_mpi.results.storage.checkpoint import Checkpoint


def to_checkpoint(waypoint: Waypoint, case: Case, rest: RestPressure) -> Checkpoint:
    state = waypoint.state
    return Checkpoint(
        degree=case.scheme.degree,
        cell_velocity=state.cell_velocity,
        face_velocity=state.face_velocity,
        pressure=state.pressure + rest.projected(state.pressure.shape[1]),
        excess_pressure=state.pressure if rest else None,
        viscosity_factor=waypoint.viscosity_factor,
        converged=waypoint.is_target,
        case=case.to_dict(),
    )


def from_checkpoint(checkpoint: Checkpoint, case: Case, problem: Problem) -> Waypoint:
    state = State(checkpoint.cell_velocity, checkpoint.face_velocity, _excess_pressure(checkpoint, problem))
    ratio = _viscosity_ratio(checkpoint.case.get("fluid", {}), case.fluid.nu)
    return Waypoint(state.at_degree(case.scheme.degree), checkpoint.viscosity_factor * ratio, checkpoint.converged)


def _excess_pressure(checkpoint: Checkpoint, problem: Problem) -> Floats:
    if checkpoint.excess_pressure is not None:
        return checkpoint.excess_pressure
    # Either that run had no pressure at rest, or its release kept only the sum.
    choices = checkpoint.pressure, checkpoint.pressure - problem.rest_pressure.projected(checkpoint.pressure.shape[1])
    return min(choices, key=lambda pressure: problem.comm.allreduce(float(np.sum(pressure**2))))


def _viscosity_ratio(fluid: dict[str, Any], now: float | None) -> float:
    """Of kinematic viscosities. The stored pressure is kinematic too, so nothing else follows the density."""
    then, density = fluid.get("viscosity"), 1.0
    if then is None:
        then, density = fluid.get("dynamic_viscosity"), fluid.get("density", 1.0)
    return then / density / now if isinstance(then, int | float) and now else 1.0
