"""Where a partition cuts: between the ends of long cells, and straight through a layer."""

from dataclasses import replace

import numpy as np
from support import on_ranks

from hho_mpi.mesh.distribution import partition
from hho_mpi.mesh.distribution.bisection import bisect
from hho_mpi.mesh.distribution.cell_graph import CellGraph
from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.mesh.generators import parse_recipe


def needles(comm):
    """Fewer faces would be cut along them."""
    piece = parse_recipe("cartesian:6x12x12").slice(comm.rank, comm.size)
    piece = replace(piece, mesh=replace(piece.mesh, points=piece.mesh.points * [5, 1, 1]))
    centres, widths = centres_and_widths(piece.mesh)
    by_bisection = bisect(comm, centres, widths, np.ones(len(centres)), piece.cell_ids)
    return centres[:, 0], by_bisection, partition.partition_graph(CellGraph(comm, piece, centres, widths))


def test_long_cells_stay_side_by_side():
    places, *partitions = zip(*on_ranks(2, needles))
    for ranks in (np.concatenate(each) for each in partitions if each[0] is not None):
        assert len(set(zip(np.concatenate(places) > 2.5, ranks))) == 2 == len(set(ranks))


def three_layers(comm):
    centres = np.array([(10.0 * x, y) for x in range(3) for y in range(8)])
    ids, own = np.random.default_rng(0).permutation(24), slice(comm.rank, None, comm.size)
    return centres[own], bisect(comm, centres[own], np.ones((12, 2)), np.ones(12), ids[own])


def test_a_layer_is_cut_straight_whatever_its_cells_numbers():
    centres, ranks = map(np.concatenate, zip(*on_ranks(2, three_layers)))
    assert np.array_equal(ranks, centres @ [1, 1] > 13.5)
