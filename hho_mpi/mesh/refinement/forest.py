"""A mesh that remembers the shapes of its cells, so that it can be refined again and again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.distribution.bisection import bisect
from hho_mpi.mesh.distribution.faces import cells_across
from hho_mpi.mesh.distribution.locality import morton_order
from hho_mpi.mesh.distribution.migration import migrate
from hho_mpi.mesh.distribution.partition import CellCost, partition
from hho_mpi.mesh.distribution.parts import part_of
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.piece import is_in_any
from hho_mpi.mesh.refinement.centres import means
from hho_mpi.mesh.refinement.hanging import with_whole_sides
from hho_mpi.mesh.refinement.joining import join
from hho_mpi.mesh.refinement.keys import first_children
from hho_mpi.mesh.refinement.opening import opened
from hho_mpi.mesh.refinement.pieces import History
from hho_mpi.mesh.refinement.sides import Cells, Sides
from hho_mpi.mesh.refinement.splitting import split
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.runtime.parallel import Comm, Exchange, collective_errors, memory_share

BYTES_A_FACE = {2: 800, 3: 1800}
"""At the peak of a refinement."""
_UNSPLIT = "Warning: refinement left"


@dataclass(frozen=True)
class Forest:
    """Its methods are collective, and what they give does not depend on the partition."""

    part: MeshPart
    cells: Cells
    """In the order of the part's."""
    history: History

    @classmethod
    def of(cls, part: MeshPart) -> Forest:
        return cls(part, *with_whole_sides(part.comm, opened(part)))

    def graded(self, marked: Bools, joined: MeshPart) -> Bools:
        """Mark more, so that no neighbours are two levels apart, and periodic sides stay alike.

        `joined` is the part with its periodic sides joined.
        """
        comm, mesh, levels = joined.comm, joined.mesh, self.cells.levels
        cell, is_named = mesh.cell_faces.rows, is_in_any(mesh.boundaries.values(), mesh.n_faces)
        marked = marked.copy()
        while True:
            across = cells_across(comm, mesh, joined.face_ids, np.where(marked, levels, -1))
            must_follow = ~marked[cell] & (across + is_named[mesh.cell_faces.values] > levels[cell])
            if not comm.allreduce(bool(must_follow.any()), MPI.LOR):
                return marked
            marked[cell[must_follow]] = True

    def refined(self, marked: Bools, cargo: Floats, cell_cost: CellCost | None = None) -> tuple[Forest, Floats]:
        """Split the marked cells, and share the load anew. Each child gets its parent's row of `cargo`."""
        cells, history, parents, unsplit = _split(self.part.comm, self.cells, self.history, marked)
        return self._shared_out(cells, history, cargo[parents], unsplit, cell_cost)

    def refined_everywhere(self, times: int, cell_cost: CellCost | None = None) -> Forest:
        comm, cells, history, unsplit = self.part.comm, self.cells, self.history, 0
        _require_memory(self.part, times)
        for _ in range(times):
            if comm.size > 1:
                centres = means(means(cells.points, cells.sides.loops), cells.cell_sides)
                weights = cells.cell_sides.counts.astype(np.float64)
                cells = cells.sent(comm, bisect(comm, centres, np.ones_like(centres), weights, cells.ids))
            cells, history, _, unsplit = _split(comm, cells, history, np.ones(len(cells), dtype=bool))
        return self._shared_out(cells, history, np.zeros((len(cells), 0)), unsplit, cell_cost)[0]

    def _shared_out(
        self, cells: Cells, history: History, cargo: Floats, unsplit: int, cell_cost: CellCost | None
    ) -> tuple[Forest, Floats]:
        comm, mesh = self.part.comm, self.part.mesh
        if unsplit:
            note = f"{_UNSPLIT} {counted(unsplit, 'cell')} whole, for want of a point inside that sees all their faces."
            mesh = replace(mesh, notes=(*(old for old in mesh.notes if not old.startswith(_UNSPLIT)), note))
        piece = join(comm, cells, history, mesh)
        if comm.size > 1:
            ranks = partition(comm, piece, cell_cost)
            piece, cells, cargo = (
                migrate(comm, piece, ranks),
                cells.sent(comm, ranks),
                Exchange(comm, ranks).send(cargo),
            )
        order = morton_order(piece.mesh)
        piece = piece.take(order)
        return Forest(part_of(comm, piece), cells.take(order), history), cargo[order]


def _require_memory(part: MeshPart, times: int) -> None:
    comm, d = part.comm, part.mesh.dimension
    cells = part.total_cells * 2 ** (d * times)
    needed = BYTES_A_FACE[d] * part.total_faces * 2 ** (d * times)
    if (share := memory_share(comm, needed)) > 1:
        raise MeshError(
            f"refined {counted(times, 'time')}, the mesh would have about {cells:.2g} cells. Making it needs "
            f"{needed / 2**30:,.0f} GiB of memory, and {needed / share / 2**30:,.0f} GiB are free. "
            "Refine fewer times, or run on more nodes."
        )


def _split(comm: Comm, cells: Cells, history: History, marked: Bools) -> tuple[Cells, History, Ints, int]:
    """Also gives each new cell's parent, and how many of the marked could not be split."""
    rows = np.flatnonzero(marked)
    with collective_errors(comm):
        children = split(cells.take(rows))
    counts = np.bincount(rows[children.parents], minlength=len(cells))
    is_split, kept = counts > 0, np.flatnonzero(counts == 0)
    parents = np.concatenate([kept, rows[children.parents]])
    births = np.arange(len(children.parents)) - np.searchsorted(children.parents, children.parents)
    ids = first_children(comm, cells.ids, np.maximum(counts, 1))[parents] + np.append(np.zeros_like(kept), births)
    sides = Sides.concatenate([cells.take(kept).sides, replace(children.sides, cells=len(kept) + children.sides.cells)])
    levels, regions = (cells.levels + is_split)[parents], cells.regions.take(parents)
    halved = cells.side_keys[is_split[cells.sides.cells] & ~cells.sides.on_boundary]
    return (
        Cells.merged(children.places, history.aliases.values(children.keys), sides, ids, levels, regions),
        replace(history, split=history.split.including(halved)),
        parents,
        comm.allreduce(int((marked & ~is_split).sum())),
    )
