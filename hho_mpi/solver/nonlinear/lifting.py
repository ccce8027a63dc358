"""A solution of a low degree as a start for a higher one."""

from __future__ import annotations

import numpy as np

from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.scheme.operators import reconstruction
from hho_mpi.solver.system.unknowns import Unknowns


def lifted(state: State, lower: Problem, unknowns: Unknowns) -> State:
    """The reconstruction gives a field one more degree in each cell, and its mean trace one more on each face."""
    problem, n, m = unknowns.problem, lower.cell_modes, lower.face_modes
    result, traces = state.at_degree(problem.scheme.degree), problem.at_rest()
    for batch in lower.batches:
        excess = batch.reconstruct(state.on(batch)[VELOCITY])[..., n:]
        result[VELOCITY].cells[batch.cells, :, n : n + excess.shape[-1]] = excess
        for scalar in state.layout.scalars:
            excess = state.on(batch)[scalar.name][:, 0, None] @ transposed(reconstruction(batch.element)[:, n:])
            result[scalar.name].cells[batch.cells, n : n + excess.shape[-1]] = excess[:, 0]
    for batch in problem.batches:
        x = result.on(batch)
        for name in (each.name for each in state.layout.fields if each.is_hybrid):
            own = x[name][..., : problem.cell_modes]
            traces.add(x.tested(name, np.dstack([own, own @ transposed(batch.element.all_traces)])))
    traces.faces[problem.solids.joined.face_neighbours >= 0] /= 2
    result.faces[..., m:] = unknowns.on_faces(unknowns.summed(traces.faces))[..., m:]
    return result
