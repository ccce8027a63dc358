"""Groups of a rank's neighbouring cells, and overlapping subdomains around them."""

from __future__ import annotations

import os
import numpy as np

from hho_mpi.arrays import Ints, Ragged, offsets_of, sum_by
from hho_mpi.solver.multilevel.level import Geometry
from hho_mpi.solver.skeleton import Skeleton


def group_cells(geometry: Geometry, most: int) -> Ints:
    """A label for each cell, by halving every group of more than `most` until there is none.

    A cut leaves a layer of level cells whole, so a grid falls into boxes.
    """
    centres = geometry.cell_centres
    order, counts = np.arange(len(centres)), np.array([len(centres)])
    while counts.max() > most:
        starts, groups = offsets_of(counts)[:-1], np.repeat(np.arange(len(counts)), counts)
        extents = np.maximum.reduceat(centres[order], starts) - np.minimum.reduceat(centres[order], starts)
        widths = sum_by(groups, geometry.cell_widths[order], len(counts)) / counts[:, None]
        axes = np.argmax(extents / widths ** float(os.environ.get("XW", 0.5)), axis=1)[groups]
        places = centres[order, axes]
        resorted = np.lexsort((places, groups))
        order, places = order[resorted], places[resorted]

        below = np.arange(len(order)) - starts[groups]
        is_gap = np.diff(places, prepend=-np.inf) > 1e-6 * widths[groups, axes]
        unevenness = np.abs(2 * below - counts[groups]) + counts[groups] * (~is_gap * 0.7 + (below == 0))
        lower = below[np.lexsort((unevenness, groups))[starts]] * (counts > most)
        counts = np.stack([lower, counts - lower], axis=1).ravel()
        counts = counts[counts > 0]
    labels = np.empty_like(order)
    labels[order] = np.repeat(np.arange(len(counts)), counts)
    return labels


def distinct_by_row(rows: Ints, values: Ints, count: int) -> Ragged:
    """The sorted, distinct values of each of `count` rows."""
    span = int(values.max(initial=0)) + 1
    rows, values = np.divmod(np.unique(rows * span + values), span)
    return Ragged.from_counts(np.bincount(rows, minlength=count), values)


def subdomains(skeleton: Skeleton, labels: Ints, layers: int) -> tuple[Ragged, Ragged]:
    """For each group, the global nodes of its cells and of `layers` more, and those among them that it answers for.

    Overlap into another rank is one layer deep at most.
    """
    count, across = int(labels.max(initial=0)) + 1, skeleton.cells_across
    nodes = distinct_by_row(labels[skeleton.cell_nodes.rows], skeleton.cell_nodes.values, count)
    inner = Ragged.from_lists([])
    for _ in range(layers):
        cells = distinct_by_row(np.repeat(nodes.rows, 2), skeleton.node_cells[nodes.values].ravel(), count)
        reached = skeleton.cell_nodes.take(cells.values)
        inner, nodes = nodes, distinct_by_row(cells.rows[reached.rows], reached.values, count)

    place_in_shared = np.full(skeleton.n_nodes, -1)
    place_in_shared[skeleton.shared] = np.arange(len(skeleton.shared))
    crossing = place_in_shared[inner.values] >= 0
    foreign = across.take(place_in_shared[inner.values[crossing]])
    rows = np.concatenate([nodes.rows, inner.rows[crossing][foreign.rows]])
    owned = slice(skeleton.n_owned)
    return (
        distinct_by_row(rows, np.concatenate([skeleton.ids[nodes.values], foreign.values]), count),
        distinct_by_row(labels[skeleton.node_cells[owned, 0]], skeleton.ids[owned], count),
    )
