"""What would most likely help a solve that failed, judged by how it failed and by the last state that it had."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.problem.conditions import place
from hho_mpi.problem.gradient_force import spurious_share
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.fields import VELOCITY, State

if TYPE_CHECKING:
    from hho_mpi.solver.nonlinear.continuation import ContinuationPath

NEARLY_CONVERGED = 1e-7
TURBULENT = 2e4
"""A Reynolds number, on the domain's width, beyond which a steady flow is seldom found and never seen."""


def advice(case: Case, problem: Problem, path: ContinuationPath) -> str:
    """One sentence, without its full stop. Collective."""
    if path.was_stopped:
        return ""
    if "linear solver" in path.failure:
        if case.solver.linear != "auto":
            return 'Try solver.linear = "auto", which may change from one kind of linear solver to the other'
        return "Leave out any -condensed_ options, look for nearly flat cells, or give the direct solver more memory"
    if "not finite" in path.failure:
        return "Look for a value in the case that is far too large, or a viscosity far too small"
    if path.least_residual < NEARLY_CONVERGED and "max_iterations" not in path.failure:
        return f"The residual fell to {path.least_residual:.0e}, where rounding may hold it: raise solver.tolerance"
    if "max_iterations" in path.failure and case.solver.max_iterations < 30:
        return "Raise solver.max_iterations"
    return _from_the_flow(case, problem, path.end.state, path) or "Raise solver.max_iterations"


def _from_the_flow(case: Case, problem: Problem, state: State, path: ContinuationPath) -> str:
    if spurious_share(case, problem, state) > 0.1:
        return (
            "fluid.force is mostly a gradient, which stirs the discrete fluid: "
            "remove scheme.convection, as the default scheme is free of this"
        )
    if problem.rheology is not None and problem.is_stokes:
        return "Check that the stress, viscosity times rate, rises with the rate, or raise fluid.rheology.least_rate"
    if problem.is_stokes:
        return ""
    inlets = np.compress(
        problem.openings.static_inlets(state[VELOCITY].faces, path.end.parameters), problem.openings.names
    )
    if len(inlets) and path.met_turning_point:
        return (
            f"Fluid enters by '{inlets[0]}' at a static pressure, which allows no steady flow beyond some speed: "
            "give it a total_pressure or a flow_rate"
        )
    peclet, where = _worst_cell(problem, state)
    if (problem.scheme.convection == "hho" or problem.scheme.eta < 1) and peclet > 2:
        return f'Try scheme.convection = "upwind": the cell at {where} has a Péclet number of {peclet:.3g}'
    if (reynolds := problem.reynolds_number(state[VELOCITY].faces)) > TURBULENT:
        return (
            f"The Reynolds number on the domain's width is {reynolds:.1e}, where real flows are turbulent: "
            "check the units of the viscosity, the velocities and the mesh (mesh.scale), or use an eddy viscosity"
        )
    if (share := _backflow_share(problem, state)) > 0.05:
        return f"{share:.0%} of what leaves by the outflows comes back through them: move them further downstream"
    if "max_iterations" in path.failure and path.viscosity_factors:
        return ""  # it was still on its way
    if peclet > 10 * (problem.scheme.degree + 1):
        return f"Refine the mesh around {where}, where a cell's Péclet number is {peclet:.3g}, or raise the degree"
    return "The mesh seems fine enough, so the flow may have no steady state near this viscosity"


def _worst_cell(problem: Problem, state: State) -> tuple[float, str]:
    """Where convection most outweighs viscosity, by the change of the velocity across a cell and not by its size."""
    thickness = 2 * problem.dimension * problem.cells.measures / problem.perimeters
    faces = problem.mesh.cell_faces
    jumps = np.linalg.norm(state[VELOCITY].faces[faces.values, :, 0] - state[VELOCITY].cells[faces.rows, :, 0], axis=1)
    weights = np.nan_to_num(faces.sum(jumps) / faces.counts * thickness / problem.viscosity)
    mine = (-1.0, 0.0, "")
    if len(weights):
        cell = weights.argmax()
        peclet = np.linalg.norm(state[VELOCITY].cells[cell]) * thickness[cell] / problem.viscosity[cell]
        mine = (float(weights[cell]), float(peclet), place(problem.cells.centroids[cell]))
    return problem.comm.allreduce(mine, MPI.MAX)[1:]


def _backflow_share(problem: Problem, state: State) -> float:
    """Of the boundaries that let more out than in."""
    boundary = problem.boundary
    fluxes = boundary.is_open * boundary.fluxes(state[VELOCITY].faces[boundary.faces])
    ways = np.maximum(np.c_[fluxes, -fluxes], 0)
    named = [ways[boundary.rows(faces)].sum(axis=0) for faces in problem.mesh.boundaries.values()]
    out, back = reduced(problem.comm, np.array(named)).T
    return float(back[out > back].sum() / max(out[out > back].sum(), 1e-300))
