"""Choosing a rank for each cell: by the cell graph through PETSc, or by coordinate bisection."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.bisection import bisect
from hho_mpi.mesh.distribution.cell_graph import CellGraph
from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.mesh.distribution.stacks import stack_roots
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import Comm, collective_errors, reduced

CellCost = Callable[[Ints], Floats]
"""Positive weights of cells from their face counts."""

MIN_GRAPH_CELLS_A_RANK = 100
"""With fewer, a graph partitioner's traffic is not small beside the mesh's, and it may hang or leave ranks empty."""
MAX_IMBALANCE = 1.05
"""The heaviest rank's cost over the mean, within which the partition with the cheaper cut is kept."""
MAX_STACKED_IMBALANCE = 1.15
"""Past which stacks of thin cells are cut, though that may double the iterations."""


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
    by_bisection = bisect(comm, centres, widths, weights, piece.cell_ids)
    if comm.allreduce(piece.mesh.n_cells, MPI.MIN) < MIN_GRAPH_CELLS_A_RANK or available_partitioner() is None:
        return by_bisection
    graph = CellGraph(comm, piece, centres, widths)
    if (by_graph := partition_graph(graph)) is None:
        return by_bisection

    def faults(ranks: Ints) -> tuple[float, int]:
        return max(imbalance(comm, ranks, weights), MAX_IMBALANCE), graph.cut_cost(ranks)

    return min(by_graph, by_bisection, key=faults)


def imbalance(comm: Comm, ranks: Ints, weights: Floats) -> float:
    loads = reduced(comm, sum_by(ranks, weights, comm.size))
    return comm.bcast(float(loads.max() / loads.mean()))  # all must decide alike, to the last bit


def partition_graph(graph: CellGraph) -> Ints | None:
    """None on all ranks where PETSc has no parallel partitioner, or the graph does not suit it."""
    from petsc4py import PETSc

    from hho_mpi.runtime.options import default_options

    partitioner = available_partitioner()
    if partitioner is None:
        return None
    comm, links = graph.comm, graph.neighbours
    sizes = np.array(comm.allgather((len(links), int(graph.costs.sum()))))
    if sizes.min() == 0 or sizes.sum() > np.iinfo(PETSc.IntType).max:
        return None

    # Scotch's threads would compete with the other ranks for cores.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    csr = links.offsets.astype(PETSc.IntType), links.values.astype(PETSc.IntType), graph.costs
    size = len(links), int(sizes[:, 0].sum())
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
