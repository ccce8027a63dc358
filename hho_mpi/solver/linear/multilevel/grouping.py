"""Groups of a rank's neighbours: by halving, which gives boxes, or by pairing, which follows the strong couplings."""

from __future__ import annotations

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats, Ints, offsets_of, sum_by
from hho_mpi.numerics.vectors import magnitudes
from hho_mpi.solver.linear.multilevel.level import Geometry, Level

WEAK = 0.25
"""Of an item's strongest link. It is not paired along one that is weaker."""


def halved(geometry: Geometry, most: int) -> Ints:
    """A label for each cell, by halving every group of more than `most` until there is none.

    A cut leaves a layer of level cells whole, so a grid falls into boxes.
    """
    centres = geometry.cell_centres
    order, counts = np.arange(len(centres)), np.array([len(centres)])
    while counts.max() > most:
        starts, groups = offsets_of(counts)[:-1], np.repeat(np.arange(len(counts)), counts)
        extents = np.maximum.reduceat(centres[order], starts) - np.minimum.reduceat(centres[order], starts)
        widths = sum_by(groups, geometry.cell_widths[order], len(counts)) / counts[:, None]
        # Between the longest axis and the one of most cells: the first cuts weak couplings, the second few faces.
        axes = np.argmax(extents / np.sqrt(widths), axis=1)[groups]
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


def paired_cells(level: Level, times: int) -> Ints:
    """A label for each cell, by pairing groups over and over. Area over distance is how strongly two are coupled."""
    geometry, labels = level.geometry, np.arange(level.skeleton.n_cells)
    for _ in range(times):
        count, links = int(labels.max(initial=-1)) + 1, labels[level.skeleton.face_cells]
        centres = sum_by(labels, geometry.cell_centres, count) / np.bincount(labels)[:, None]
        distances = magnitudes(centres[links[:, 0]] - centres[links[:, 1]])
        labels = paired(count, links, geometry.face_measures / np.maximum(distances, 1e-100), True)[labels]
    return labels


def paired(count: int, links: Ints, strengths: Floats, leave_none_alone: bool) -> Ints:
    """A label for each of `count` items. `links` is (…, 2), and the strengths of repeated ones add up."""
    is_link = links[:, 0] != links[:, 1]
    both_ways = np.concatenate([links[is_link], links[is_link, ::-1]])
    keys, repeats = np.unique(both_ways[:, 0] * count + both_ways[:, 1], return_inverse=True)
    items, others = np.divmod(keys, max(count, 1))
    sums = sum_by(repeats, np.tile(strengths[is_link], 2), len(keys))
    labels = np.full(count, -1)
    compiled.pair_items((offsets_of(np.bincount(items, minlength=count)), others), sums, WEAK, leave_none_alone, labels)
    return labels
