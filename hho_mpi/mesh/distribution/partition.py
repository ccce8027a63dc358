"""Choosing a rank for each cell: by the cell graph through PETSc, or by coordinate bisection."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.bisection import bisect
from hho_mpi.mesh.distribution.faces import cells_across
from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.mesh.distribution.stacks import stack_roots
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.vectors import magnitudes
from hho_mpi.runtime.parallel import Comm, Lookup, collective_errors, rank_offsets, reduced

CellCost = Callable[[Ints], Floats]
"""Positive weights of cells from their face counts."""

MIN_GRAPH_CELLS_A_RANK = 100
"""With fewer, a graph partitioner's traffic is not small beside the mesh's, and it may hang or leave ranks empty."""
MAX_IMBALANCE = 1.05
"""The heaviest rank's cost over the mean, within which the partition with the cheaper cut is kept."""
MAX_STACKED_IMBALANCE = 1.15
"""Past which stacks of thin cells are cut, though that may double the iterations."""
THIN, DEAREST_CUT = 4, 32
"""Cells are thin where they are over so many times as long as they are apart."""


def partition(comm: Comm, piece: Piece, cell_cost: CellCost | None = None) -> Ints:
    """The graph partitioner counts cells, as petsc4py gives it no weights. Bisection weighs them, and keeps stacks."""
    face_counts = piece.mesh.cell_faces.counts
    with collective_errors(comm):
        weights = np.ones(len(face_counts))
        if cell_cost and len(face_counts):
            weights *= cell_cost(face_counts)
    centres, widths = centres_and_widths(piece.mesh)
    if stacks := stack_roots(comm, piece, centres):
        by_stacks = bisect(comm, stacks[0], widths, weights, stacks[1])
        if imbalance(comm, by_stacks, weights) <= MAX_STACKED_IMBALANCE:
            return by_stacks
    by_bisection, by_graph = bisect(comm, centres, widths, weights, piece.cell_ids), partition_graph(comm, piece)
    if by_graph is None:
        return by_bisection
    graph = _cell_graph(comm, piece)
    costs, across = _costs_of_cutting(comm, piece, graph), Lookup(comm, rank_offsets(comm, len(graph)), graph.values)

    def faults(ranks: Ints) -> tuple[float, int]:
        cut = comm.allreduce(int(costs[ranks[graph.rows] != across.fetch(ranks)].sum()))
        return max(imbalance(comm, ranks, weights), MAX_IMBALANCE), cut

    return min(by_graph, by_bisection, key=faults)


def imbalance(comm: Comm, ranks: Ints, weights: Floats) -> float:
    loads = reduced(comm, sum_by(ranks, weights, comm.size))
    return comm.bcast(float(loads.max() / loads.mean()))  # all must decide alike, to the last bit


def partition_graph(comm: Comm, piece: Piece) -> Ints | None:
    """None on all ranks where PETSc has no parallel partitioner, or the graph does not suit it."""
    if comm.allreduce(piece.mesh.n_cells, MPI.MIN) < MIN_GRAPH_CELLS_A_RANK:
        return None
    from petsc4py import PETSc

    from hho_mpi.runtime.options import default_options

    partitioner = available_partitioner()
    if partitioner is None:
        return None
    graph = _cell_graph(comm, piece)
    costs = _costs_of_cutting(comm, piece, graph)
    sizes = np.array(comm.allgather((len(graph), int(costs.sum()))))
    if sizes.min() == 0 or sizes.sum() > np.iinfo(PETSc.IntType).max:
        return None

    # Scotch's threads would compete with the other ranks for cores.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    csr = graph.offsets.astype(PETSc.IntType), graph.values.astype(PETSc.IntType), costs
    size = len(graph), int(sizes[:, 0].sum())
    adjacency = PETSc.Mat().createAIJ((size, size), csr=csr, comm=comm)
    partitioning, ranks = PETSc.MatPartitioning().create(comm), PETSc.IS()
    try:
        partitioning.setAdjacency(adjacency)
        partitioning.setType(partitioner)
        with default_options("", {"mat_partitioning_use_edge_weights": True}):
            partitioning.setFromOptions()
        try:
            partitioning.apply(ranks)
            has_failed = False
        except PETSc.Error:  # another project's library, built apart from PETSc; bisection needs none
            has_failed = True
        if comm.allreduce(has_failed, MPI.LOR):
            return None
        return ranks.getIndices().astype(np.int64) % comm.size  # an option may have asked for more parts
    finally:
        for made in (ranks, partitioning, adjacency):
            made.destroy()


def available_partitioner() -> str | None:
    from petsc4py import PETSc

    # A threaded PT-Scotch refuses to start under a lower thread level.
    if PETSc.Sys.hasExternalPackage("ptscotch") and MPI.Query_thread() == MPI.THREAD_MULTIPLE:
        # Debian's PETSc with 64-bit indices is linked to a Scotch with 32-bit ones.
        index_bytes = getattr(ctypes.CDLL(PETSc.__file__), "SCOTCH_numSizeof", None)
        if index_bytes is None or index_bytes() == np.dtype(PETSc.IntType).itemsize:
            return "ptscotch"
    return "parmetis" if PETSc.Sys.hasExternalPackage("parmetis") else None


def _costs_of_cutting(comm: Comm, piece: Piece, graph: Ragged) -> Floats:
    """Whole numbers, which are high between thin cells, since the 3D smoother joins those only within a rank."""
    if piece.mesh.dimension == 2:
        return np.ones(len(graph.values))
    centres, widths = centres_and_widths(piece.mesh)
    cells = np.c_[centres, widths.max(axis=1)]
    own, other = cells[graph.rows], Lookup(comm, rank_offsets(comm, len(graph)), graph.values).fetch(cells)
    lengths = np.minimum(own[:, 3], other[:, 3])
    thinness = lengths / np.maximum(magnitudes(own[:, :3] - other[:, :3]), lengths / DEAREST_CUT)
    return np.where(thinness > THIN, np.rint(thinness), 1)


def _cell_graph(comm: Comm, piece: Piece) -> Ragged:
    """The sorted, distinct neighbours of each cell, with cells numbered in rank order."""
    mesh = piece.mesh
    numbers = rank_offsets(comm, mesh.n_cells)[comm.rank] + np.arange(mesh.n_cells)
    cells, across = mesh.cell_faces.rows, cells_across(comm, mesh, piece.face_ids, numbers)
    order = np.lexsort((across, cells))
    cells, across = cells[order], across[order]
    edges = (across >= 0) & (across != numbers[cells])
    edges[1:] &= (np.diff(cells) != 0) | (np.diff(across) != 0)
    return Ragged.from_counts(np.bincount(cells[edges], minlength=mesh.n_cells), across[edges])
