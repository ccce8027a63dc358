"""What the estimates cannot see: quantities that have no limit, and meshes that are too coarse to tell."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hho_mpi.accuracy.bounds import Path, shrinking
from hho_mpi.accuracy.degrees import Degrees
from hho_mpi.accuracy.nearby import Shift
from hho_mpi.accuracy.readings import VELOCITY_NORM, names_in
from hho_mpi.case.sections.accuracy import DROPS, scalar_of
from hho_mpi.mesh.refinement.keys import Meeting, place_keys
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.conditions import place
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.keyed import least_row
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.interpolation import face_samples

UNRESOLVED, STUCK = 0.2, 0.85
JUMP = 0.25
"""Of the largest given speed."""


def jump_under(goal: Path, jumps: dict[str, str]) -> str:
    """The place of one that leaves this goal no limit. The stress grows as 1 / r there, and only a flux is spared."""
    is_stress = goal[0] == DROPS or (
        goal[0] == "boundaries" and goal[2] not in ("flux", "pressure_drop") and not scalar_of(goal)
    )
    return next((jumps[name] for name in names_in(goal) if is_stress and name in jumps), "")


def doubts(
    degrees: Degrees, relative: float, jumps: dict[str, str], shifts: list[Shift], is_adapted: bool
) -> Iterator[str]:
    """Collective. `relative` is the estimate of the velocity, over its norm."""
    last, earlier = degrees.changes()
    is_slow = shrinking(last, earlier) > STUCK and last.sizes[VELOCITY_NORM] > 100 * degrees.noise(VELOCITY_NORM)
    if relative > UNRESOLVED and degrees.reading.values[VELOCITY_NORM] > degrees.noise(VELOCITY_NORM):
        yield f"the velocity may be {relative:.0%} wrong, and on so coarse a mesh the estimates are rough. Refine it"
    elif is_slow and not is_adapted:
        yield "a higher degree hardly helps this flow, so the estimates may be low. Set accuracy.tolerance to refine"
    if jumps:
        yield (
            f"the force, moment, shear and mean pressure on {', '.join(map(repr, jumps))} have no limit under "
            f"refinement, whatever their estimates say: the given velocity jumps at {next(iter(jumps.values()))}"
        )
    peaks = (path for path in last.sizes if path[2:] == ("wall_shear", "max") and path[1] not in jumps)
    if rising := [path[1] for path in peaks if _keeps_rising(degrees, path)]:
        yield (
            f"the largest shear on {', '.join(map(repr, rising))} rises with every degree. At an edge that points into "
            "the fluid it has no limit, whatever its estimate says. Round the edge, or judge by the mean"
        )
    yield from left_out(shifts)


def _keeps_rising(degrees: Degrees, path: Path) -> bool:
    values = np.array([reading.values.get(path, 0) for _, reading in sorted(degrees.readings.items())])
    gains = np.diff(values)
    return len(gains) > 1 and bool(gains.min() > 0.05 * values[-1] > degrees.noise(path) and gains[-1] > gains[-2] / 2)


def left_out(shifts: list[Shift]) -> list[str]:
    return [
        f"the estimates leave out the error of {shift.source.cause}, as a nearby problem failed: {shift.failure}"
        for shift in shifts
        if shift.failure
    ]


class Jumps(NamedTuple):
    places: Floats
    """The corners of this rank's faces where the given velocity jumps."""
    boundaries: dict[str, str]
    """Those that end at one, each with such a place as text."""


def velocity_jumps(problem: Problem) -> Jumps:
    """Collective."""
    comm, mesh, boundary = problem.comm, problem.mesh, problem.boundary
    rows, least = np.flatnonzero(boundary.is_fixed), JUMP * problem.top_speed(boundary.velocity)
    rows = rows[~problem.solids.faces[boundary.faces[rows]]]
    loops = mesh.face_points.take(boundary.faces[rows])
    rows, corners = rows[loops.rows], mesh.points[loops.values]
    meeting, velocity = Meeting(comm, place_keys(corners)), boundary.velocity[rows, :, 0]
    slack = np.zeros(len(rows))

    def spread(among: Ints | slice) -> Floats:
        """Of the velocities that these faces have at each corner."""
        both = np.full((len(rows), 2 * problem.mesh.vector_size), np.inf)
        both[among] = np.c_[velocity, -velocity][among] + slack[among, None]
        return -np.add(*np.split(meeting.least(both), 2, axis=1)).min(axis=1, initial=np.inf)

    if len(close := np.flatnonzero(spread(slice(None)) > least / 2)):
        velocity[close] = _near_corners(problem, rows[close], corners[close])
        # Smooth data that a face cannot resolve jump too, but show it in their highest modes.
        highest = modes(max(problem.scheme.degree - 2, 0), problem.dimension - 1)
        slack[close] = 2 * np.linalg.norm(boundary.velocity[rows[close], :, highest:], axis=(1, 2))
    is_jump, jumps = spread(slice(None)) > least, {}
    places = np.unique(corners[is_jump], axis=0)
    for name, faces in mesh.boundaries.items() if comm.allreduce(len(places)) else ():
        own = np.flatnonzero(np.isin(boundary.faces[rows], faces))
        if (first := least_row(comm, corners[own[is_jump[own] & (spread(own)[own] <= least)]]))[1:]:
            jumps[name] = place(np.array(first))
    return Jumps(places, jumps)


def _near_corners(problem: Problem, rows: Ints, corners: Floats) -> Floats:
    """The given velocity of each face at the point of a fine rule that is nearest to this corner."""
    boundary = problem.boundary
    samples = face_samples(problem.mesh, boundary.faces[rows], problem.scheme.degree, 20)
    nearest = np.linalg.norm(samples.points - corners[:, None], axis=2) + np.where(samples.mean_weights, 0, np.inf)
    return transposed(boundary.velocity[rows] @ samples.basis_values)[np.arange(len(rows)), nearest.argmin(axis=1)]
