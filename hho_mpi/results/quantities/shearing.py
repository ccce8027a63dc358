"""What a rheology came to in the solved flow. Collective."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hho_mpi.numerics.arrays import Array
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.fields import State
from hho_mpi.scheme.terms.rheology import Shear, ShearViscosity


def effective_viscosity(problem: Problem, state: State) -> float:
    """∫ ν γ² / ∫ γ², which is that of the Newtonian fluid that would dissipate as much in this flow."""
    power = _integral(problem, state, lambda shear: shear.viscosity * shear.rate**2)
    squares = _integral(problem, state, lambda shear: shear.rate**2)
    return power / squares if squares else problem.comm.allreduce(float(problem.viscosity.max(initial=0)), max)


def unyielded_share(problem: Problem, state: State) -> float:
    """Of the volume. Where a plug ends inside a cell, the rate vanishes nowhere, and the stress's modes tell."""

    def is_unyielded(shear: Shear) -> Array:
        stress = np.linalg.norm(shear.stress @ shear.form.basis, axis=1, keepdims=True)
        return np.minimum(stress, shear.viscosity * shear.rate) < shear.form.rheology.yield_stress * (1 + 1e-5)

    return _integral(problem, state, is_unyielded) / _integral(problem, state, lambda shear: shear.rate >= 0)


def feels_least_rate(problem: Problem, state: State) -> bool:
    """Somewhere the least rate changes the viscosity. A power law's rates mostly stay far above it."""
    least = problem.rheology.least_rate if problem.rheology else 0
    return problem.has_yield_stress or bool(least and _integral(problem, state, lambda shear: shear.rate <= least))


def _integral(problem: Problem, state: State, integrand: Callable[[Shear], Array]) -> float:
    term = problem.viscous
    assert isinstance(term, ShearViscosity)
    shears = (term.shear(state.on(batch), problem.parameters) for batch in problem.batches)
    local = sum(np.sum(each.form.measures * each.form.weights * integrand(each)) for each in shears)
    return problem.comm.allreduce(float(local))
