"""The Reynolds number for the log, reckoned as an engineer would, and saying how."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.conditions import AXIS
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities.shearing import effective_viscosity
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.fields import VELOCITY, State

Measure = tuple[float, str]
"""A value, and what it is."""


def reynolds_line(case: Case, problem: Problem, solution: State | None = None) -> str:
    """From the given velocities, or else from the solution's. Collective."""
    velocity = problem.boundary.velocity if solution is None else solution[VELOCITY].faces
    speed = problem.top_speed(velocity), "the top speed"
    length = problem.width(), f"{2 * problem.dimension} volume / surface"
    length = (length[0], "4 area / perimeter") if problem.mesh.space_dimension == 2 else length
    on_boundary = velocity if solution is None else velocity[problem.boundary.faces]
    speed, length = _of_inflow(case, problem, on_boundary) or (speed, length)
    length = _of_body(problem) or length
    if reference := getattr(case.output, "reference", None):
        speed = (reference.speed, "output.reference") if reference.speed else speed
        length = (reference.length, "output.reference") if reference.length else length
    if speed[0] == 0 and solution is None:
        return "Reynolds number: not known before the solve, as no velocity is given"
    viscosity = problem.comm.allreduce(float(problem.viscosity.min(initial=np.inf)), MPI.MIN)
    which = "" if case.fluid.nu else " (the least)"
    if problem.rheology is not None:
        if solution is None:
            return "Reynolds number: not known before the solve, as the viscosity follows the flow"
        viscosity, which = effective_viscosity(problem, solution), " (that dissipates as much)"
    number = np.format_float_positional(speed[0] * length[0] / viscosity, 3, fractional=False, trim="-")
    return (
        f"Reynolds number {number} = speed {speed[0]:.4g} ({speed[1]}) x length {length[0]:.4g} ({length[1]})"
        f" / kinematic viscosity {viscosity:.4g}{which}"
    )


def body_size(problem: Problem) -> float | None:
    """Collective."""
    return body[0] if (body := _of_body(problem)) else None


def _of_inflow(case: Case, problem: Problem, velocity: Floats) -> tuple[Measure, Measure] | None:
    """The mean speed and the size of the boundary that lets most fluid in, if it lets little out."""
    boundary = problem.boundary
    named = dict(sorted(problem.mesh.boundaries.items(), key=lambda item: item[0] not in case.boundary))
    fluxes, speeds = boundary.fluxes(velocity), np.linalg.norm(velocity[:, :, 0], axis=1)
    by_face = np.c_[-fluxes, boundary.measures, boundary.measures * speeds]
    sums = reduced(problem.comm, np.array([by_face[boundary.rows(faces)].sum(axis=0) for faces in named.values()]))
    inflow, area, motion = sums[best := np.argmax(sums[:, 0] >= sums[:, 0].max() - 1e-9 * sums[:, 2].max())]
    if inflow <= 0.1 * motion or motion < 1e-3 * sums[:, 2].max():
        return None
    speed = motion / area, f"the mean on '{list(named)[best]}'"
    if problem.mesh.space_dimension == 2:
        return speed, (area, "its width")
    return speed, (np.sqrt(4 * area / np.pi), "the diameter of a circle of its area")


def _of_body(problem: Problem) -> Measure | None:
    """The size of the largest wall that the fluid surrounds, along the axes in which it does not span the mesh."""
    boundary, mesh, comm, sizes = problem.boundary, problem.mesh, problem.comm, []
    for name, faces in mesh.boundaries.items():
        rows = boundary.rows(faces)
        rows = rows[~np.isin(faces, problem.assigned.get(AXIS, []))]
        areas = (boundary.measures * (boundary.is_fixed | boundary.is_slip))[rows, None] * boundary.normals[rows]
        moment = np.sum(areas * (boundary.centroids[rows] - problem.part.bounding_box[0]))
        *net, moment, area = reduced(comm, np.r_[areas.sum(axis=0), moment, boundary.measures[rows].sum()])
        if mesh.is_axisymmetric:  # whose radial parts cancel
            net = net[:1]
        if moment < 0 and np.linalg.norm(net) < 1e-6 * area:
            corners = mesh.points[mesh.face_points.take(faces).values]
            extents = reduced(comm, np.array([corners, -corners]).max(axis=1, initial=-np.inf), MPI.MAX).sum(axis=0)
            extents[1] *= 1 + mesh.is_axisymmetric
            is_within = extents < 0.99 * np.ptp(problem.part.bounding_box, axis=0)
            sizes += [(float(extent), f"the size of '{name}'") for extent in extents[is_within]]
    return max(sizes, default=None)
