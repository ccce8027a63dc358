"""Patches of cells, and the colours in which they can be solved for together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.arrays import Bools, Ints, Ragged, distinct_by_row
from hho_mpi.parallel import Exchange, Lookup, owners
from hho_mpi.solver.linear.multilevel.designs import Patches
from hho_mpi.solver.linear.multilevel.grouping import group_cells
from hho_mpi.solver.linear.multilevel.level import Level
from hho_mpi.solver.system.skeleton import Skeleton


@dataclass(frozen=True)
class Colour:
    """Sorted global nodes: those of a rank's patches of one colour, and the others that share a cell with them."""

    nodes: Ints
    surroundings: Ints


def coloured_patches(level: Level, size: Patches) -> list[Colour]:
    """All ranks get as many colours, some of them perhaps empty."""
    skeleton, box_faces = level.skeleton, 2 * level.geometry.cell_centres.shape[1]
    faces_a_cell = max(len(skeleton.cell_nodes.values), 1) / max(skeleton.n_cells, 1)
    labels = group_cells(level.geometry, max(round(size.cells * box_faces / faces_a_cell), 1))
    patches, coupled_cells = _patches(skeleton, labels, size.overlap)
    colours, count = _colours(skeleton, patches, coupled_cells)

    members = distinct_by_row(colours[patches.rows], patches.values, count)
    adjacent = Lookup(skeleton.comm, skeleton.offsets, members.values).fetch_ragged(_adjacent_nodes(skeleton))
    reach = distinct_by_row(members.rows[adjacent.rows], adjacent.values, count)
    pairs = zip(*(np.split(rows.values, rows.offsets[1:])[:-1] for rows in (members, reach)))
    return [Colour(nodes, np.setdiff1d(near, nodes)) for nodes, near in pairs]


def _patches(skeleton: Skeleton, labels: Ints, layers: int) -> tuple[Ragged, Ragged]:
    """For each group, the global nodes of its cells and of the layers around them; and the local cells at those."""
    count, inner = int(labels.max(initial=-1)) + 1, Ragged.from_lists([])
    nodes = distinct_by_row(labels[skeleton.cell_nodes.rows], skeleton.cell_nodes.values, count)
    for _ in range(layers):
        cells = _cells_at(skeleton, nodes)
        reached = skeleton.cell_nodes.take(cells.values)
        inner, nodes = nodes, distinct_by_row(cells.rows[reached.rows], reached.values, count)

    place_in_shared = np.full(skeleton.n_nodes, -1)
    place_in_shared[skeleton.shared] = np.arange(len(skeleton.shared))
    is_crossing = place_in_shared[inner.values] >= 0
    foreign = skeleton.cells_across.take(place_in_shared[inner.values[is_crossing]])
    rows = np.concatenate([nodes.rows, inner.rows[is_crossing][foreign.rows]])
    ids = np.concatenate([skeleton.ids[nodes.values], foreign.values])
    return distinct_by_row(rows, ids, count), _cells_at(skeleton, nodes)


def _adjacent_nodes(skeleton: Skeleton) -> Ragged:
    """For each node, the global nodes of the cells on both its sides."""
    here, across = skeleton.cell_nodes.take(skeleton.node_cells.ravel()), skeleton.cells_across
    rows = np.append(here.rows // 2, skeleton.shared[across.rows])
    return distinct_by_row(rows, np.append(skeleton.ids[here.values], across.values), skeleton.n_nodes)


def _cells_at(skeleton: Skeleton, nodes: Ragged) -> Ragged:
    return distinct_by_row(np.repeat(nodes.rows, 2), skeleton.node_cells[nodes.values].ravel(), len(nodes))


def _colours(skeleton: Skeleton, nodes: Ragged, cells: Ragged) -> tuple[Ints, int]:
    """No two patches of a colour share a node, or a cell that would couple them. They bid for both, at the owner."""
    comm, count = skeleton.comm, len(nodes)
    node_owners = owners(skeleton.offsets, nodes.values)
    route = Exchange(comm, np.append(node_owners, np.full(len(cells.values), comm.rank)))
    lots = route.send(np.append(2 * (nodes.values - skeleton.offsets[node_owners]), 2 * cells.values + 1))
    bidders = np.append(nodes.rows, cells.rows)

    def is_outbid(bids: Ints) -> Bools:
        highest = np.zeros(lots.max(initial=0) + 1, dtype=np.int64)
        np.maximum.at(highest, lots, route.send(bids[bidders]))
        return np.bincount(bidders, route.reply(highest[lots]) > bids[bidders], count) > 0

    # In the patches' own order, each would wait for the one before it.
    bids = 1 + comm.rank + comm.size * np.random.default_rng(comm.rank).integers(2**32, size=count)
    colours, n_colours, total = np.full(count, -1), 0, comm.allreduce(count)
    while comm.allreduce(bool((is_waiting := colours < 0).any()), MPI.LOR):
        while comm.allreduce(bool(is_waiting.any()), MPI.LOR):
            colours[is_waiting & ~is_outbid(bids * is_waiting)] = n_colours
            is_waiting &= (colours < 0) & ~is_outbid((colours == n_colours).astype(np.int64))
        # All ranks wait for the one with the most, so none keeps more than the mean share of its patches.
        chosen = np.flatnonzero(colours == n_colours)
        colours[chosen[max(count * comm.allreduce(len(chosen)) // total, 1) :]] = -1
        n_colours += 1
    return colours, n_colours
