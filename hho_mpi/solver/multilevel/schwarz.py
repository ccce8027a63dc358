"""Multiplicative Schwarz on patches of cells, across ranks as well as within them.

An additive or restricted method leaves errors in the divergence where patches meet, and the augmentation
magnifies those. So the patches are dealt into a few stages, in which no two ranks' patches share a node.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.arrays import Bools, Ints, Ragged
from hho_mpi.parallel import Exchange, owners, reduced
from hho_mpi.solver.multilevel.designs import Patches
from hho_mpi.solver.multilevel.grouping import distinct_by_row, group_cells
from hho_mpi.solver.multilevel.level import Level
from hho_mpi.solver.petsc import DefaultOptions, Owner, factorise, spread
from hho_mpi.solver.skeleton import Skeleton


class Schwarz(Owner):
    """Fills a `PCCOMPOSITE` with one `PCASM` a stage."""

    def __init__(self, pc: PETSc.PC, level: Level, patches: Patches) -> None:
        super().__init__(level.skeleton.comm)
        nodes = patch_nodes(level.skeleton, group_cells(level.geometry, patches.cells), patches.overlap)
        stages, count = deal_into_stages(level.skeleton, nodes)
        self.pc, self.stages = pc, []
        pc.setCompositeType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        for stage in range(count):
            pc.addCompositePCType("asm")
            asm = pc.getCompositePC(stage)
            asm.setOperators(level.matrix)
            mine = nodes.take(np.flatnonzero(stages == stage))
            sets = [
                self.own(PETSc.IS().createGeneral(spread(ids, level.block), comm=PETSc.COMM_SELF))
                for ids in np.split(mine.values, mine.offsets[1:-1])
            ]
            asm.setASMOverlap(0)
            asm.setASMLocalSubdomains(len(sets), sets)
            defaults = {"pc_asm_type": "basic", "pc_asm_local_type": "multiplicative", "sub_pc_type": "lu"}
            defaults["sub_pc_factor_mat_ordering_type"] = "qmd"
            self.own(DefaultOptions(asm.getOptionsPrefix(), defaults))
            asm.setFromOptions()
            self.stages.append(asm)

    def refresh(self) -> None:
        factorise(self.pc)
        for stage in self.stages:
            factorise(stage)
            for patch in stage.getASMSubKSP() if stage.getType() == "asm" else ():
                patch.getPC().setUp()


def patch_nodes(skeleton: Skeleton, labels: Ints, layers: int) -> Ragged:
    """For each group, the global nodes of its cells and of the layers around them."""
    count, across = int(labels.max(initial=-1)) + 1, skeleton.cells_across
    nodes = distinct_by_row(labels[skeleton.cell_nodes.rows], skeleton.cell_nodes.values, count)
    inner = Ragged.from_lists([])
    for _ in range(layers):
        cells = distinct_by_row(np.repeat(nodes.rows, 2), skeleton.node_cells[nodes.values].ravel(), count)
        reached = skeleton.cell_nodes.take(cells.values)
        inner, nodes = nodes, distinct_by_row(cells.rows[reached.rows], reached.values, count)

    place_in_shared = np.full(skeleton.n_nodes, -1)
    place_in_shared[skeleton.shared] = np.arange(len(skeleton.shared))
    is_crossing = place_in_shared[inner.values] >= 0
    foreign = across.take(place_in_shared[inner.values[is_crossing]])
    rows = np.concatenate([nodes.rows, inner.rows[is_crossing][foreign.rows]])
    return distinct_by_row(rows, np.concatenate([skeleton.ids[nodes.values], foreign.values]), count)


def deal_into_stages(skeleton: Skeleton, patches: Ragged) -> tuple[Ints, int]:
    """Each patch's stage, and their number. A stage is a maximal independent set, found by bidding for nodes."""
    comm = skeleton.comm
    route = Exchange(comm, owners(skeleton.offsets, patches.values))
    claimed = route.send(patches.values) - skeleton.offsets[comm.rank]

    def is_outbid(bidders: Bools, bid: int) -> Bools:
        """Whether some bidder with a lower bid shares a node with each patch."""
        lowest = np.full(skeleton.n_owned, np.iinfo(np.int64).max)
        bids = route.send(np.where(bidders, bid, np.iinfo(np.int64).max)[patches.rows])
        np.minimum.at(lowest, claimed, bids)
        return patches.sum(route.reply(lowest[claimed]) < bid) > 0

    def meets_other_ranks(bidders: Bools) -> Bools:
        return is_outbid(bidders, comm.rank) | is_outbid(bidders, -comm.rank)

    priority = int(np.random.default_rng(0).permutation(comm.size)[comm.rank])  # in rank order, chains are long
    is_contested = meets_other_ranks(np.ones(len(patches), dtype=bool))
    stages, count = np.full(len(patches), -1), 0
    while comm.allreduce(bool((is_waiting := is_contested & (stages < 0)).any()), MPI.LOR):
        while comm.allreduce(bool(is_waiting.any()), MPI.LOR):
            stages[is_waiting & ~is_outbid(is_waiting, priority)] = count
            is_waiting &= (stages < 0) & ~meets_other_ranks(stages == count)
        count += 1

    # The other patches fill the time that this rank would spend waiting in each stage.
    count, free = max(count, 1), np.flatnonzero(~is_contested)
    loads = np.bincount(stages[is_contested], minlength=count)
    room = reduced(comm, loads, MPI.MAX) - loads
    room += -(-max(len(free) - room.sum(), 0) // count)
    stages[free] = np.repeat(np.arange(count), room)[: len(free)]
    return stages, count
