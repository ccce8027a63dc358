"""Moving a small level onto fewer ranks, so that cells merge across what were their borders."""

from __future__ import annotations

import numpy as np

from hho_mpi.compiled import kernel
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.parallel import Exchange, Lookup
from hho_mpi.solver.linear.blocks.matrix import Strips, add_to_row, strip_of
from hho_mpi.solver.linear.multilevel.level import Geometry, Level
from hho_mpi.solver.linear.multilevel.stars import mapped_stars
from hho_mpi.solver.system.skeleton import Skeleton


class Gathering:
    """Each run of `stride` ranks gives its cells to its first. Partitioners cut recursively, so they lie together."""

    def __init__(self, fine: Level, stride: int) -> None:
        self.fine, old, comm = fine, fine.skeleton, fine.skeleton.comm
        leader = comm.rank // stride * stride
        cells, self._nodes = (Exchange(comm, np.full(count, leader)) for count in (old.n_cells, old.n_nodes))
        self._ids, first, faces = np.unique(self._nodes.send(old.ids), return_index=True, return_inverse=True)
        across = self._nodes.send(np.where(old.neighbours < 0, -1, old.neighbours // stride * stride))
        cell_ids = cells.send_ragged(old.cell_nodes.with_values(old.ids[old.cell_nodes.values]))
        new = Skeleton(
            comm, cell_ids.with_values(np.searchsorted(self._ids, cell_ids.values)), self._ids, across[first]
        )
        self._rows = new.face_nodes[faces]
        self._origins = Lookup(comm, old.offsets, self._ids[new.node_faces[: new.n_owned]])

        shape = fine.geometry
        on_cells = [cells.send(values) for values in (shape.cell_centres, shape.cell_widths)]
        on_nodes = [self._nodes.send(values) for values in (shape.node_centres, shape.node_measures, shape.node_slopes)]
        geometry = Geometry(*on_cells, *(values[first[new.node_faces]] for values in on_nodes))
        new_ids = np.empty(old.n_owned, dtype=np.int64)
        new_ids[self._origins.asked] = self._origins.route.send(new.ids[: new.n_owned])
        self.coarse = Level(new, geometry, fine.modes, mapped_stars(fine.stars, old, new, new_ids))

    def coarsen(self) -> None:
        matrix = self.fine.matrix
        rows = matrix.pattern.columns.take(np.arange(self.fine.skeleton.n_nodes))
        arrived = self._nodes.send_ragged(rows.with_values(matrix.pattern.ids[rows.values]))
        pieces = matrix.values.reshape(-1, matrix.block**2)[: len(rows.values)]
        values = self._nodes.repeated(rows.counts, arrived.counts).send(pieces)
        faces = np.minimum(np.searchsorted(self._ids, arrived.values), len(self._ids) - 1)
        columns = np.where(self._ids[faces] == arrived.values, self.coarse.skeleton.face_nodes[faces], -1)
        _add_rows(self.coarse.matrix.strips, self._rows, (arrived.offsets, columns, values.ravel(), matrix.block))

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        coarse[:] = self._origins.fetch(fine.reshape(-1, self.fine.block)).ravel()

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        block = self.fine.block
        fine.reshape(-1, block)[self._origins.asked] = self._origins.route.send(coarse.reshape(-1, block))


@kernel
def _add_rows(matrix: Strips, rows: Ints, arrived: Strips) -> None:
    for i in range(len(rows)):
        nodes, strip = strip_of(arrived, i)
        add_to_row(matrix, rows[i], nodes, strip)
