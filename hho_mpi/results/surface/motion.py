"""The velocity on the boundary, and which faces are walls."""

from __future__ import annotations

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.bends import area_vectors, lagrange, lattice
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.numerics.hashing import mixed
from hho_mpi.numerics.vectors import unit
from hho_mpi.problem.conditions import AXIS, DEFAULT
from hho_mpi.problem.problem import Problem
from hho_mpi.results.cells.facets import Facets
from hho_mpi.results.polynomials import Polynomials
from hho_mpi.runtime.parallel import Comm, Exchange, collective_errors, reduced

GRAZING = 0.02
"""A given velocity is that of a wall if its part through each face is less than this share of it."""


def axis_rows(problem: Problem) -> Ints:
    return problem.boundary.rows(problem.assigned.get(AXIS, np.zeros(0, int)))


def condition_rows(case: Case, problem: Problem) -> dict[str, Ints]:
    """The rows of `problem.boundary` that each of the case's tables covers."""
    boundary, named = problem.boundary, problem.mesh.boundaries
    axis = axis_rows(problem)
    rows = {name: np.setdiff1d(boundary.rows(named[name]), axis) for name in case.boundary if name != DEFAULT}
    is_left = boundary.is_fixed | boundary.is_slip | boundary.is_open
    for taken in (axis, *rows.values()):
        is_left[taken] = False
    return {**rows, DEFAULT: np.flatnonzero(is_left)} if DEFAULT in case.boundary else rows


def find_walls(case: Case, problem: Problem) -> Bools:
    """By boundary face: walls at rest, slip walls, and the boundaries whose given velocity runs all along them."""
    boundary = problem.boundary
    speeds = np.linalg.norm(boundary.velocity, axis=(1, 2))
    through = np.abs(boundary.fluxes(boundary.velocity)) / boundary.measures
    is_crossed = through > GRAZING * speeds + 1e-9 * problem.top_speed(boundary.velocity)
    named = [boundary.rows(faces) for faces in problem.mesh.boundaries.values()]
    is_wall = boundary.is_slip.copy()
    is_wall[axis_rows(problem)] = False
    for name, rows in condition_rows(case, problem).items():
        if case.boundary[name].type == "wall":
            is_crossed[rows] &= problem.turning is None  # a blade's velocity is across it
            is_wall[rows] |= boundary.is_fixed[rows] & ~is_crossed[rows]
    crossings = reduced(problem.comm, np.array([np.count_nonzero(is_crossed[rows]) for rows in named]))
    for rows, count in zip(named, crossings):
        is_wall[rows] |= boundary.is_fixed[rows] & (count == 0)
    return is_wall


def nodal_velocity(case: Case, problem: Problem, facets: Facets, order: int, fields: Polynomials) -> Floats:
    """(facets, nodes of this order, d): the case's own where it gives one, and elsewhere the solution's. Collective."""
    d, boundary = problem.dimension, problem.boundary
    weights = lattice(d, order)
    velocity = np.zeros((len(facets.owners), len(weights), problem.mesh.vector_size))
    is_given = np.zeros(len(facets.owners), bool)
    with collective_errors(problem.comm):
        for name, rows in condition_rows(case, problem).items():
            condition, chosen = case.boundary[name], np.flatnonzero(np.isin(facets.owners, rows))
            is_given[chosen] = condition.type == "wall" or condition.velocity is not None
            if condition.velocity is not None and len(chosen):
                # Fitted inside each facet, as the data may jump or fail on its rim.
                places = facets.places(2 * order)[0]
                given = case.field(f"boundary.{name}.velocity", condition.velocity)(facets.take(chosen).at(places)[0])
                velocity[chosen] = given[:, :1] + np.linalg.pinv(lagrange(d, order, places)[0]) @ (given - given[:, :1])
            elif condition.type == "wall" and problem.turning and len(chosen):
                points = facets.take(chosen).at(weights[:, 1:])[0]
                velocity[chosen] = problem.turning.velocity(boundary.cells[facets.owners[chosen]], points)
        if len(free := np.flatnonzero(~is_given)):
            points = facets.take(free).at(weights[:, 1:])[0]
            velocity[free] = fields.velocity_and_excess(boundary.cells[facets.owners[free]], points)[0]
    return _continuous(problem.comm, facets, np.rint(weights * order), velocity, is_given)


def _continuous(comm: Comm, facets: Facets, steps: Floats, velocity: Floats, is_given: Bools) -> Floats:
    """Then the integral of a derivative over a boundary depends on its rim alone, and adds no error to the force."""
    d, size, on_rim = facets.corners.shape[2], velocity.shape[2], (steps == 0).any(axis=1)
    corner_keys = mixed(mixed((facets.corners + 0.0).view(np.uint64)) @ mixed(np.arange(d)))
    keys = (corner_keys @ steps[on_rim].astype(np.uint64).T).ravel()
    route = Exchange(comm, mixed(keys) % np.uint64(comm.size))
    normals = np.repeat(unit(area_vectors(facets.corners[:, 1:] - facets.corners[:, :1])), on_rim.sum(), axis=0)
    node = np.unique(route.send(keys), return_inverse=True)[1]
    distinct, node = np.unique(2 * node + _are_behind_a_plate(node, route.send(normals)), return_inverse=True)
    values, are_given = route.send(velocity[:, on_rim].reshape(-1, size)), route.send(np.repeat(is_given, on_rim.sum()))
    counts = are_given | (sum_by(node, are_given, len(distinct)) == 0)[node]
    means = sum_by(node, counts[:, None] * values, len(distinct)) / sum_by(node, counts, len(distinct))[:, None]
    shared = route.reply(np.where(are_given[:, None], values, means[node]))
    velocity[:, on_rim] = shared.reshape(len(velocity), on_rim.sum(), size)
    return velocity


def _are_behind_a_plate(nodes: Ints, normals: Floats) -> Bools:
    """The two sides of a plate share their nodes, and not their velocities. They look opposite ways."""
    order = np.lexsort((normals @ np.array([0.64, 0.48, 0.6])[: normals.shape[1]], nodes))
    first, last = (
        normals[order[np.searchsorted(nodes[order], nodes, end) - (end == "right")]] for end in ("left", "right")
    )
    return (np.sum(first * last, axis=1) < -0.8) & (np.sum((first - last) * normals, axis=1) > 0)
