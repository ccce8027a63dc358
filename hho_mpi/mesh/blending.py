"""A curved face in parts: the moves of its edges, carried smoothly inwards, and a bubble that vanishes on its rim.

Edge i of a face runs from corner i to the next. In 2D a face is its one edge.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from hho_mpi.mesh.bends import Bends, lagrange, lattice
from hho_mpi.numerics.arrays import Floats, Ints, Ragged


@cache
def blend(corner_count: int, order: int) -> Floats:
    """(nodes, edges · (order + 1)): from the moves of the edges' nodes, which leave the corners, to the face's.

    Coons's patch on a quadrilateral; on a triangle, that of Szabó and Babuška, which keeps any quadratic map.
    """
    if corner_count == 2:
        return np.eye(order + 1)
    if corner_count > 4:
        return np.kron(np.eye(corner_count), np.split(blend(3, order), 3, axis=1)[1])
    start = lattice(corner_count, order)
    end = np.roll(start, -1, axis=1)
    if corner_count == 4:
        share = start + end
        along = end / np.maximum(share, 1e-9)
    else:
        along = (1 + end - start) / 2
        share = start * end / np.maximum(along * (1 - along), 1e-9)
    values = share.reshape(-1, 1) * lagrange(2, order, along.reshape(-1, 1))[0]
    return np.where(np.abs(values) > 1e-13, values, 0).reshape(len(start), -1)


@cache
def rim(corner_count: int, order: int) -> Ints:
    """(edges, order + 1): the nodes along each edge."""
    starts = np.eye(corner_count)[: 1 if corner_count == 2 else corner_count]
    ends = np.stack([starts, np.roll(starts, 1, axis=1)], axis=1)
    return _nodes_at(corner_count, order, lattice(2, order) @ ends)


def node_counts(corner_counts: Ints, order: int) -> Ints:
    """Of faces with so many corners; 0 for a count of 0."""
    on_triangle = (order + 1) * (order + 2) // 2
    return np.select(
        [corner_counts == 2, corner_counts == 3, corner_counts == 4],
        [order + 1, on_triangle, (order + 1) ** 2],
        corner_counts * on_triangle,
    )


def zero_shifts(corner_counts: Ints, order: int, dimension: int) -> Ragged:
    counts = node_counts(corner_counts, order)
    return Ragged.from_counts(counts, np.zeros((counts.sum(), dimension)))


def reordered(bends: Bends, sources: Ragged) -> Bends:
    """For the same faces, with corner i of each being what was its corner `sources[i]`."""
    values, counts = bends.shifts.values.copy(), sources.counts * bends.is_curved
    for count in np.unique(counts[counts > 0]):
        faces = np.flatnonzero(counts == count)
        turns, turn = np.unique(sources.padded(faces), axis=0, return_inverse=True)
        nodes = _nodes_at(count, bends.order, lattice(count, bends.order) @ np.eye(count)[turns])
        starts = bends.shifts.offsets[faces, None]
        values[starts + np.arange(nodes.shape[1])] = bends.shifts.values[starts + nodes[turn.ravel()]]
    return Bends(bends.order, bends.shifts.with_values(values))


def _nodes_at(corner_count: int, order: int, weights: Floats) -> Ints:
    own = lattice(corner_count, order)
    return ((own**2).sum(axis=1) - 2 * weights @ own.T).argmin(axis=-1)
