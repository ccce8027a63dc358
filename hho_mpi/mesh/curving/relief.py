"""Opening the few cells that stay squeezed, such as slivers on a wall, by pushing their free edges and faces apart."""

from __future__ import annotations

from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hho_mpi.arrays import Array, Bools, Floats, Ints, Ragged, sum_by
from hho_mpi.mesh.bends import lagrange, lattice
from hho_mpi.mesh.curving.folds import AMPLE, SQUEEZED, Narrows, narrows
from hho_mpi.mesh.curving.net import Net, distinct, matches
from hho_mpi.parallel import Comm

_ROUNDS = 30


def relief(comm: Comm, net: Net, surplus: Floats, is_free: Bools, cell_faces: Ragged, signs: Ints) -> Floats:
    """Collective. A surplus to add, which is one plain bubble on each edge or tile whose nodes are free."""
    shape, d = _bubble_at_nodes(net) * is_free, surplus.shape[1]
    centres = net.corners.sum(net.points[net.corners.values]) / net.kinds[:, None]
    keys = np.vstack([net.points, net.points[net.edges].mean(axis=1), centres])
    is_handle = np.bincount(net.parts, shape, len(keys)) > 0
    added = np.zeros_like(surplus)
    for _ in range(_ROUNDS):
        found = list(narrows(net, net.moves(surplus + added), cell_faces, signs))
        if not comm.allreduce(sum(int(np.sum(each.shares < 1.5 * SQUEEZED)) for each in found)):
            break
        # Gauss–Newton on the shares that are lacking. All ranks solve for all pushes, as there are few.
        by_rank = comm.allgather([_linearised(net, each, is_handle, keys) for each in found])
        lacks, counts, wished, slopes, stiffness = (np.concatenate(column) for column in zip(*chain(*by_rank)))
        if not len(wished):
            break
        handles, numbers = distinct(wished)
        entries = np.repeat(np.arange(len(lacks)), d * counts), (d * numbers[:, None] + np.arange(d)).ravel()
        matrix = sparse.csr_array((slopes.ravel(), entries), shape=(len(lacks), handles.size))
        damping = sparse.diags(np.repeat(sum_by(numbers, stiffness, len(handles)), d))
        pushes = spsolve((matrix.T @ matrix + damping).tocsc(), matrix.T @ lacks).reshape(-1, d)
        rows = matches(keys, handles)[net.parts]
        added += (shape * (rows >= 0))[:, None] * pushes[rows]
    return added


def _linearised(net: Net, found: Narrows, is_handle: Bools, keys: Floats) -> list[Array]:
    """The share that each gap lacks, and how many bubbles bear on it; and their keys, slopes and stiffnesses."""
    count, width = len(found.cells), 5
    parts, effects = np.zeros((count, 2, width), dtype=np.int64), np.zeros((count, 2, width))
    for side, (tiles, places) in enumerate(zip(found.tiles, found.places)):
        for kind, rows in net.by_kind(tiles):
            sides = net.corners.with_values(net.sides).padded(tiles[rows])
            parts[rows, side, : kind + 1] = len(net.points) + np.c_[sides, len(net.edges) + tiles[rows]]
            effects[rows, side, : kind + 1] = _bubbles(lagrange(kind, 1, places[rows])[0] @ lattice(kind, 1))
    gap, which, _ = np.nonzero(is_handle[parts])
    slopes = ((1 - 2 * which) * effects[is_handle[parts]] / found.heights[gap])[:, None] * found.normals[gap]
    counts, stiffness = np.bincount(gap, minlength=count), net.sizes[found.tiles[0, gap]] ** -2
    return [AMPLE - found.shares, counts, keys[parts[is_handle[parts]]], slopes, stiffness]


def _bubbles(weights: Floats) -> Floats:
    """From the weights of a tile's corners: the bubble of each side, and then its own. Each peaks at 1."""
    kind, a, b = weights.shape[1], weights, np.roll(weights, -1, axis=1)
    if kind == 2:
        return (4 * a * b)[:, :1] * [1, 0, 0]
    if kind == 3:
        return np.c_[4 * a * b, 27 * a.prod(axis=1)]
    return np.c_[4 * a * b / np.maximum(a + b, 1e-12), 16 * a[:, 0] * a[:, 2]]


def _bubble_at_nodes(net: Net) -> Floats:
    shape = np.zeros(len(net.parts))
    for kind, tiles in net.by_kind():
        shape[net.nodes.padded(tiles)] = _bubbles(lattice(kind, net.order))[:, -1]
    shape[net.edge_nodes] = _bubbles(lattice(2, net.order))[1:-1, 0]
    return shape
