"""What the estimates cannot see: quantities that have no limit, and the error of the geometry."""

from __future__ import annotations

from collections.abc import Iterator
from math import factorial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hho_mpi.accuracy.bounds import shrinking
from hho_mpi.accuracy.degrees import Degrees
from hho_mpi.accuracy.readings import VELOCITY_NORM
from hho_mpi.mesh.refinement.keys import Meeting, place_keys
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.conditions import place
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.interpolation import face_samples

UNBOUNDED = (
    "force",
    "pressure_force",
    "viscous_force",
    "moment",
    "power",
    "mean_pressure",
    "force_coefficients",
    "moment_coefficients",
)
"""Where the velocity jumps, the stress grows as 1 / r, and these are integrals of it."""
UNRESOLVED, STUCK = 0.2, 0.85
JUMP = 0.25
"""Of the largest given speed."""


def doubts(
    degrees: Degrees, relative: float, jumps: dict[str, str], is_faceted: bool, geometry: float, reached: float | None
) -> Iterator[str]:
    """Collective. `relative` is the estimate of the velocity, over its norm; `reached` is that of the goals, if any."""
    last, earlier = degrees.changes()
    is_slow = shrinking(last, earlier) > STUCK and last.sizes[VELOCITY_NORM] > 100 * degrees.noise(VELOCITY_NORM)
    if relative > UNRESOLVED and degrees.reading.values[VELOCITY_NORM] > degrees.noise(VELOCITY_NORM):
        yield f"the velocity may be {relative:.0%} wrong, and on so coarse a mesh the estimates are rough. Refine it"
    elif is_slow and reached is None:
        yield "a higher degree hardly helps this flow, so the estimates may be low. Set accuracy.tolerance to refine"
    if jumps:
        yield (
            f"the force, moment and mean pressure on {', '.join(map(repr, jumps))} have no limit under refinement, "
            f"whatever their estimates say: the given velocity jumps at {next(iter(jumps.values()))}"
        )
    if is_faceted:
        yield "the estimates leave out the error of the flat faces: they are for the faceted walls, not for round ones"
    if geometry > (reached or relative) / 3:
        yield (
            f"the estimates leave out the error of the curved faces themselves, which may be {geometry:.0e} of a "
            "wall's radius. Give its `shape` as an expression, or begin with smaller elements, or of a higher order"
        )


class Jumps(NamedTuple):
    places: Floats
    """The corners of faces where the given velocity jumps."""
    boundaries: dict[str, str]
    """Those that end at one, each with such a place as text."""


def velocity_jumps(problem: Problem) -> Jumps:
    """Collective."""
    comm, mesh, boundary = problem.comm, problem.mesh, problem.boundary
    rows, least = np.flatnonzero(boundary.is_fixed), JUMP * problem.top_speed(boundary.velocity)
    loops = mesh.face_points.take(boundary.faces[rows])
    rows, corners = rows[loops.rows], mesh.points[loops.values]
    meeting, velocity = Meeting(comm, place_keys(corners)), boundary.velocity[rows, :, 0]
    slack = np.zeros(len(rows))

    def spread(among: Ints | slice) -> Floats:
        """Of the velocities that these faces have at each corner."""
        both = np.full((len(rows), 2 * problem.dimension), np.inf)
        both[among] = np.c_[velocity, -velocity][among] + slack[among, None]
        return -np.add(*np.split(meeting.least(both), 2, axis=1)).min(axis=1, initial=np.inf)

    if len(close := np.flatnonzero(spread(slice(None)) > least / 2)):
        velocity[close] = _near_corners(problem, rows[close], corners[close])
        # Smooth data that a face cannot resolve jump too, but show it in their highest modes.
        highest = modes(max(problem.scheme.degree - 2, 0), problem.dimension - 1)
        slack[close] = 2 * np.linalg.norm(boundary.velocity[rows[close], :, highest:], axis=(1, 2))
    is_jump, jumps = spread(slice(None)) > least, {}
    places = np.concatenate(comm.allgather(np.unique(corners[is_jump], axis=0)))
    for name, faces in mesh.boundaries.items() if len(places) else ():
        own = np.flatnonzero(np.isin(boundary.faces[rows], faces))
        ends = corners[own[is_jump[own] & (spread(own)[own] <= least)]].tolist()
        if firsts := [first for first in comm.allgather(min(ends, default=None)) if first]:
            jumps[name] = place(np.array(min(firsts)))
    return Jumps(places, jumps)


def _near_corners(problem: Problem, rows: Ints, corners: Floats) -> Floats:
    """The given velocity of each face at the point of a fine rule that is nearest to this corner."""
    boundary = problem.boundary
    samples = face_samples(problem.mesh, boundary.faces[rows], problem.scheme.degree, 20)
    nearest = np.linalg.norm(samples.points - corners[:, None], axis=2) + np.where(samples.mean_weights, 0, np.inf)
    return transposed(boundary.velocity[rows] @ samples.basis_values)[np.arange(len(rows)), nearest.argmin(axis=1)]


def geometry_error(problem: Problem, most_order: int) -> float:
    """Collective. Roughly how far the curved boundary faces lie from the arcs that they stand for, in radii."""
    mesh, angle = problem.mesh, 0.0
    if mesh.bends is None:
        return 0.0
    faces = problem.boundary.faces
    for rows, patches in mesh.bends.take(faces).patches(mesh.points, mesh.face_points.take(faces)):
        bulges = np.abs(np.einsum("fnd,fd->fn", patches.shifts, problem.faces.normals[faces[rows]])).max(axis=1)
        widths = np.linalg.norm(patches.corners[:, :, None] - patches.corners[:, None], axis=3).max(axis=(1, 2))
        angle = max(angle, float(np.max(8 * bulges / widths)))
    power = 2 * (min(mesh.bends.order, most_order) // 2 + 1)
    return 8 * (problem.comm.allreduce(angle, MPI.MAX) / 4) ** power / factorial(power)
