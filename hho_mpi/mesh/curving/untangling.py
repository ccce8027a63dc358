"""Opening the few cells that stay squeezed, such as slivers on a wall, by pushing their free edges and faces apart."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hho_mpi.mesh.bends import lagrange, lattice
from hho_mpi.mesh.curving.face_mesh import FaceMesh
from hho_mpi.mesh.curving.folds import AMPLE, SQUEEZED, Gaps, narrow_gaps
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot
from hho_mpi.runtime.keyed import ByKey, component_keys, home_route
from hho_mpi.runtime.parallel import Comm

UNTANGLING_ORDER = 4
"""The least at which faces have all the bubbles."""
_ROUNDS = 8
_FARTHEST = 0.25
"""Of an edge's length. A face that is pushed farther could fold on itself."""
_WALL_GIVE = 0.15
"""Of what an edge in the fluid gives."""
_PENALTY = 1e5
_MOST_BOUNDS = 20_000
"""In one cluster: a few hundred cells' worth. More are no slivers, and would take minutes to no end."""


def untangle(
    comm: Comm, grid: FaceMesh, surplus: Floats, is_free: Bools, on_walls: Bools, cell_faces: Ragged, signs: Ints
) -> Floats:
    """Collective. A surplus to add: the least bubbles, on edges and elements whose nodes are free, that open the gaps.

    The edges `on_walls` give a little too. Only they can open a corner whose edges all lie in a wall, and it is the
    error of the wall's own map that has closed it.
    """
    is_wall = on_walls[grid.edge_nodes[:, 0]]
    shape, d = _bubble_at_nodes(grid, is_wall), surplus.shape[1]
    gives = np.zeros(len(grid.part_keys))
    gives[grid.parts] = is_free + _WALL_GIVE * on_walls
    gives *= np.concatenate([np.zeros(len(grid.points)), grid.lengths, grid.sizes / 2])

    # Pushes are in units of what a part gives. Each round adds the bounds that it finds, and solves for all so far.
    pushes = np.zeros((len(gives), d))
    bounds = [[np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, d))]]
    for _ in range(_ROUNDS):
        added = (shape * gives[grid.parts])[:, None] * pushes[grid.parts]
        found = list(narrow_gaps(grid, grid.moves(surplus + added), cell_faces, signs))
        if not comm.allreduce(sum(int(np.sum(each.shares < 1.5 * SQUEEZED)) for each in found)):
            break
        bounds += [_bounds(grid, each, is_wall, gives, pushes) for each in found]
        least, counts, keys, slopes = (np.concatenate(column) for column in zip(*bounds))
        pushes = _least_pushes(comm, least, Ragged.from_counts(counts, keys), slopes, grid.part_keys)
        pushes /= np.maximum(np.linalg.norm(pushes, axis=1, keepdims=True) / _FARTHEST, 1)
    return (shape * gives[grid.parts])[:, None] * pushes[grid.parts]


def _least_pushes(comm: Comm, least: Floats, terms: Ragged, slopes: Floats, asked: Ints) -> Floats:
    """Of the parts with the keys `asked`. Bounds that share a part form a cluster, which one rank solves."""
    d, firsts = slopes.shape[1], terms.values[terms.offsets[:-1]]
    clusters = component_keys(comm, terms.values, firsts[terms.rows], firsts)
    kept = np.flatnonzero(ByKey(comm, clusters).sum(np.ones(len(least))) <= _MOST_BOUNDS)
    route = home_route(comm, clusters[kept])
    clusters, least = route.send(clusters[kept]), route.send(least[kept])
    slopes, terms = route.send_ragged(terms.with_values(slopes).take(kept)).values, route.send_ragged(terms.take(kept))

    keys, pushes, order = [asked], [np.zeros((len(asked), d))], np.argsort(clusters)
    for rows in np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1) if len(order) else ():
        own = terms.take(rows)
        parts, numbers = np.unique(own.values, return_inverse=True)
        entries = np.repeat(own.rows, d), (d * numbers[:, None] + np.arange(d)).ravel()
        matrix = sparse.csr_array((slopes[terms.positions(rows)].ravel(), entries), shape=(len(rows), d * len(parts)))
        keys.append(parts)
        pushes.append(_shortest(matrix, least[rows]).reshape(-1, d))
    return ByKey(comm, np.concatenate(keys)).sum(np.concatenate(pushes))[: len(asked)]


def _shortest(matrix: sparse.csr_array, least: Floats) -> Floats:
    """The shortest x for which matrix · x ≥ least, by Newton's method on a penalty."""

    def cost(x: Floats) -> float:
        return x @ x + _PENALTY * np.sum(np.maximum(least - matrix @ x, 0) ** 2)

    x = np.zeros(matrix.shape[1])
    for _ in range(50):
        rows = np.flatnonzero(matrix @ x < least)
        hessian = sparse.identity(len(x)) / _PENALTY + matrix[rows].T @ matrix[rows]
        step = spsolve(sparse.csc_matrix(hessian), matrix[rows].T @ least[rows]) - x
        if np.array_equal(np.flatnonzero(matrix @ (x + step) < least), rows):
            return x + step
        x = min((x + step / 2**halvings for halvings in range(20)), key=cost)
    return x


def _bounds(grid: FaceMesh, found: Gaps, is_wall: Bools, gives: Floats, pushes: Floats) -> list[Array]:
    """Σ slope · push ≥ least makes a gap ample: each least and its count of terms, and their parts' keys and slopes."""
    parts, effects = np.zeros((len(found.cells), 2, 5), dtype=np.int64), np.zeros((len(found.cells), 2, 5))
    for side, (elements, places) in enumerate(zip(found.elements, found.places)):
        for kind, rows in grid.by_kind(elements):
            sides = grid.corners.with_values(grid.sides).padded(elements[rows])
            parts[rows, side, : kind + 1] = len(grid.points) + np.c_[sides, len(grid.edges) + elements[rows]]
            effects[rows, side, : kind + 1] = _bubbles(
                lagrange(kind, 1, places[rows])[0] @ lattice(kind, 1), is_wall[sides]
            )
    parts, effects = parts.reshape(-1, 10), (effects * gives[parts] * [[1], [-1]]).reshape(-1, 10)
    merged = np.einsum("gab,gb->ga", parts[:, :, None] == parts[:, None], effects)  # the elements may share an edge
    holds = np.sqrt(np.abs(dot(merged, effects)))
    least = (AMPLE - found.shares) * found.heights + np.einsum("ga,gad,gd->g", effects, pushes[parts], found.normals)
    is_within_reach = (holds > 0) & (least < 2 * _FARTHEST * holds)
    gap, term = np.nonzero(is_within_reach[:, None] & (gives[parts] > 0))
    slopes = (effects[gap, term] / holds[gap])[:, None] * found.normals[gap]
    counts = np.bincount(gap, minlength=len(holds))[is_within_reach]
    return [least[is_within_reach] / holds[is_within_reach], counts, grid.part_keys[parts[gap, term]], slopes]


def _bubbles(weights: Floats, on_walls: Bools) -> Floats:
    """From the weights (n, corners) of an element's corners: the bubble of each side, and then its own.

    Each peaks at 1. But that of a side on a wall only turns its ends as much, and moves it by nothing in the mean.
    """
    kind, a, b = weights.shape[1], weights, np.roll(weights, -1, axis=1)
    share = np.maximum(a + b, 1e-12) if kind == 4 else 1
    along = (1 + (b - a) / share) / 2
    sides = 4 * a * b / share * (1 - 5 * on_walls * along * (1 - along))
    if kind == 2:
        return sides[:, :1] * [1, 0, 0]
    return np.c_[sides, 27 * a.prod(axis=1) if kind == 3 else 16 * a[:, 0] * a[:, 2]]


def _bubble_at_nodes(grid: FaceMesh, on_walls: Bools) -> Floats:
    shape = np.zeros(len(grid.parts))
    for kind, elements in grid.by_kind():
        shape[grid.nodes.padded(elements)] = _bubbles(lattice(kind, grid.order), np.array(False))[:, -1]
    plain, level = (_bubbles(lattice(2, grid.order), np.array(is_wall))[1:-1, 0] for is_wall in (False, True))
    shape[grid.edge_nodes] = np.where(on_walls[:, None], level, plain)
    return shape
