"""Where the error is made, as each goal feels it.

A cell's error is told by the highest modes of its velocity, and its smoothness by how fast the modes decay. A goal
feels the errors where it is read, and those of the whole flow through the square of their energy norm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.accuracy.bounds import Path
from hho_mpi.accuracy.degrees import Solved
from hho_mpi.accuracy.readings import VELOCITY_NORM, names_in
from hho_mpi.accuracy.trust import velocity_jumps
from hho_mpi.case.sections.accuracy import scalar_of
from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.mesh.refinement.keys import Meeting, Register, place_keys
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities.sections import cut_area, plane_of
from hho_mpi.runtime.parallel import Comm
from hho_mpi.scheme.basis import mode_degrees

MOST_SITES = 2000
"""That the ranks tell each other of. Each knows its own as well, and a few serve for those that are far."""
SHARP = 0.3
"""Between two unit normals."""
FROM_THE_RESIDUAL = ("force", "force_coefficients", "flux", "heat_flow", "flow", "bulk", "bulk_temperature")
"""These converge as the square of the energy norm, with no error of their own where they are read."""
ENERGY_POWER = 0.6
"""A goal's error falls to r when the energy norm falls to about this power of r."""


@dataclass(frozen=True)
class Indicators:
    """By cell."""

    sizes: Floats
    """The goals are met when the sum of their squares is down to 1."""
    decay: Floats
    """What one more degree would leave."""
    focus: Floats
    """The corner where the flow may be singular, as the boundary turns or its condition changes there; or NaN."""


def indicators(solved: Solved, velocity: Floats, wanted: dict[Path, float]) -> Indicators:
    """Collective. `wanted` is the part of each goal's error that may be left."""
    problem, degree = solved.problem, solved.degree
    d, degrees = problem.dimension, mode_degrees(degree + 1, problem.dimension)
    spectrum = np.sqrt(np.sum(velocity**2, axis=1) @ (degrees[:, None] == np.arange(degree + 2))) + 1e-300
    span = min(2, degree)  # a symmetry may empty every other degree
    decay = np.clip((spectrum[:, -1] / spectrum[:, -1 - span]) ** (1 / span), 0.02, 0.8)
    errors, h = np.maximum(spectrum[:, -1], decay * spectrum[:, -2] / 2), problem.cell_sizes

    # Where the given velocity jumps the energy is unbounded, but little of it reaches the rest of the flow.
    energy = errors * h ** (d / 2 - 1)
    if len(sites := _with_a_sample(problem.comm, jumps := velocity_jumps(problem).places)):
        energy *= np.minimum((_distances(sites, problem) + h) / problem.width(), 1)

    terms = []
    for goal, part in wanted.items():
        if goal == VELOCITY_NORM or goal[0] in ("temperature", "species"):
            terms += [(errors * h ** (d / 2), part), (energy, part**ENERGY_POWER)]
            continue
        sites = solved.located.points if goal[0] == "probes" else _sites(solved, goal)
        distances, reach = _distances(sites, problem), problem.width()
        if goal[0] != "probes" and problem.comm.allreduce(len(sites)):
            reach = min(reach, float(np.ptp(bounding_box(problem.comm, sites), axis=0).max()) or reach)
        terms.append((energy * (reach / (reach + distances)) ** 0.5, part**ENERGY_POWER))
        if goal[-1] not in FROM_THE_RESIDUAL:
            is_pointwise = goal[0] == "probes" or goal[3:] == ("max",)
            is_value = goal[-1].endswith("velocity") or scalar_of(goal)
            at_site = errors if is_value else errors / h ** (1 if is_pointwise else (3 - d) / 2)
            terms.append((at_site * (h / (h + distances)) ** (d / 2 + 2), part))
    squares = sum(_shares(problem.comm, sizes**2) / part**2 for sizes, part in terms) / len(terms)
    return Indicators(np.sqrt(squares), decay, _focus(problem, velocity * (degrees >= degree), jumps))


def _sites(solved: Solved, goal: Path) -> Floats:
    kind, name = goal[:2]
    problem, mesh, planes = solved.problem, solved.problem.mesh, solved.case.output.sections
    if kind == "regions":
        faces = np.unique(mesh.cell_faces.take(mesh.regions[name]).values)
    elif kind == "sections" and name in planes:
        faces = np.unique(mesh.cell_faces.take(cut_area(problem.part, plane_of(planes[name]))[1]).values)
    else:
        named = mesh.inner_faces if kind == "sections" else mesh.boundaries
        faces = np.concatenate([named[each] for each in names_in(goal)])
    return _with_a_sample(problem.comm, problem.faces.centroids[faces])


def _with_a_sample(comm: Comm, own: Floats) -> Floats:
    stride = 1 + comm.allreduce(len(own)) // MOST_SITES
    return np.concatenate([own, *comm.allgather(own[place_keys(own) % stride == 0])])


def _distances(sites: Floats, problem: Problem) -> Floats:
    from scipy.spatial import KDTree

    return KDTree(sites).query(problem.cells.centroids)[0] if len(sites) else np.zeros(problem.mesh.n_cells)


def _shares(comm: Comm, values: Floats) -> Floats:
    return values / max(comm.allreduce(float(values.sum())), 1e-300)


def _focus(problem: Problem, highest_modes: Floats, jumps: Floats) -> Floats:
    mesh, boundary = problem.mesh, problem.boundary
    loops, keys = mesh.face_points.take(boundary.faces), place_keys(mesh.points)
    traits = np.c_[boundary.normals, boundary.is_fixed, boundary.is_slip][loops.rows]
    least = Meeting(problem.comm, keys[loops.values]).least(np.c_[traits, -traits])
    sharp = keys[loops.values][np.linalg.norm(np.add(*np.split(least, 2, axis=1)), axis=1) > SHARP]
    is_suspect = Register(problem.comm).including(np.append(sharp, place_keys(jumps))).holds(keys)

    focus = np.full_like(problem.cells.centroids, np.nan)
    for batch in problem.batches:
        corners = mesh.face_points.padded(batch.faces).reshape(len(batch.cells), -1)
        if len(rows := np.flatnonzero(is_suspect[corners].any(axis=1))):
            values = highest_modes[batch.cells] @ batch.element.cell_basis(
                mesh.points[corners] - batch.origins[:, None]
            )
            worst = np.where(is_suspect[corners], np.sum(values**2, axis=1), -1)[rows].argmax(axis=1)
            focus[batch.cells[rows]] = mesh.points[corners[rows, worst]]
    return focus
