"""A state to start from: a checkpoint or an earlier solution, perhaps of another degree or viscosity."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.path import PathPoint, as_solved
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.rest_pressure import RestPressure
from hho_mpi.results.storage.checkpoint import SCALARS, Checkpoint
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, resized
from hho_mpi.scheme.terms.term import Parameters

FALLBACKS = "fallbacks"
"""The key, in a stored case, of what the solver changed in it."""


def to_checkpoint(point: PathPoint, case: Case, rest: RestPressure) -> Checkpoint:
    state, parameters = point.state, point.parameters
    changes = {"damping": parameters.damping, "backflow": dict(parameters.backflow)}
    scalars = {each.name: [each.for_user(modes) for modes in state[each.name]] for each in state.layout.scalars}
    in_cells, on_faces = (np.stack(modes, axis=1) for modes in zip(*scalars.values())) if scalars else (None, None)
    return Checkpoint(
        degree=case.scheme.degree,
        cell_velocity=state[VELOCITY].cells,
        face_velocity=state[VELOCITY].faces,
        pressure=state[PRESSURE].cells + rest.projected(state[PRESSURE].cells.shape[1]),
        excess_pressure=state[PRESSURE].cells if rest else None,
        viscosity_factor=point.viscosity_factor,
        converged=point.is_target,
        case=as_solved(case, parameters).to_dict()
        | {FALLBACKS: changes}
        | ({SCALARS: list(scalars)} if scalars else {}),
        cell_scalars=in_cells,
        face_scalars=on_faces,
    )


def from_checkpoint(checkpoint: Checkpoint, case: Case, problem: Problem) -> PathPoint:
    state, stored = problem.at_rest(), checkpoint.case
    for modes, values in zip(state[VELOCITY], (checkpoint.cell_velocity, checkpoint.face_velocity)):
        size = min(modes.shape[1], values.shape[1])  # either may have a swirl
        modes[:, :size] = resized(values[:, :size], modes.shape[-1])
    state[PRESSURE].cells[:] = resized(_excess_pressure(checkpoint, problem), problem.cell_modes)
    for scalar in (each for each in state.layout.scalars if each.name in stored.get(SCALARS, ())):
        for modes, rows in zip(state[scalar.name], (checkpoint.cell_scalars, checkpoint.face_scalars)):
            assert rows is not None
            modes[:] = resized(scalar.measured(rows[:, stored[SCALARS].index(scalar.name)]), modes.shape[-1])
    factor = checkpoint.viscosity_factor * _viscosity_ratio(stored.get("fluid", {}), case.fluid.nu)
    return PathPoint(state, replace(_fallbacks(stored, case, problem), viscosity_factor=factor), checkpoint.converged)


def _fallbacks(stored: dict[str, Any], case: Case, problem: Problem) -> Parameters:
    """Damping is dropped again where it can be. Firmer inlets are not, so they hold for the same flow alone."""
    changes = stored.get(FALLBACKS, {})
    plain = Parameters(damping=max(problem.parameters.damping, problem.may_damp * changes.get("damping", 0.0)))
    if not (backflow := changes.get("backflow")) or not set(backflow) <= set(problem.openings.names):
        return plain
    firmer = replace(plain, backflow=tuple(backflow.items()))
    now, is_open = as_solved(case, firmer).to_dict(), all(case.boundary[name].backflow is None for name in backflow)
    return firmer if is_open and all(now[key] == stored[key] for key in ("parameters", "fluid", "boundary")) else plain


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
