"""Groups of a rank's neighbouring cells."""

from __future__ import annotations

import numpy as np

from hho_mpi.arrays import Ints, offsets_of, sum_by
from hho_mpi.solver.linear.multilevel.level import Geometry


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
