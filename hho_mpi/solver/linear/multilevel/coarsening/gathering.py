"""Moving a small level onto fewer ranks, so that cells merge across what were their borders."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.kernels import in_precision
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.parallel import Exchange, Lookup
from hho_mpi.solver.linear.blocks.copies import Copies
from hho_mpi.solver.linear.multilevel.level import Geometry, Level
from hho_mpi.solver.linear.multilevel.stars import mapped_stars
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.skeleton import Skeleton


class Gathering:
    """Each run of `stride` ranks gives its cells to one. Partitioners cut recursively, so they lie together."""

    def __init__(self, owner: Owner, fine: Level, stride: int, precision: type) -> None:
        self.fine, old, comm = fine, fine.skeleton, fine.skeleton.comm
        self._leader = leader = int(_leaders(np.array(comm.rank), stride, comm.size))
        cells, faces = (Exchange(comm, np.full(count, leader)) for count in (old.n_cells, old.n_faces))
        self._ids, first = np.unique(faces.send(old.ids), return_index=True)
        across = faces.send(np.where(old.neighbours < 0, -1, _leaders(old.neighbours, stride, comm.size)))
        cell_ids = cells.send_ragged(old.cell_faces.with_values(old.ids[old.cell_faces.values]))
        new = Skeleton(
            comm, cell_ids.with_values(np.searchsorted(self._ids, cell_ids.values)), self._ids, across[first]
        )
        origins = self._ids[new.mesh_faces[: new.n_owned]]
        self._originals, lookup = (
            Copies(owner, old.offsets, origins, np.arange(new.n_owned)),
            Lookup(comm, old.offsets, origins),
        )

        shape = fine.geometry
        on_cells = [cells.send(values) for values in (shape.cell_centres, shape.cell_widths)]
        on_faces = [faces.send(values) for values in (shape.face_centres, shape.face_measures, shape.face_profiles)]
        geometry = Geometry(*on_cells, *(values[first[new.mesh_faces]] for values in on_faces))
        new_ids = np.empty(old.n_owned, dtype=np.int64)
        new_ids[lookup.asked] = lookup.route.send(new.ids[: new.n_owned])
        self.coarse = Level(new, geometry, fine.shape, mapped_stars(fine.stars, old, new, new_ids), precision)

    def coarsen(self) -> None:
        ids, (rows, columns, blocks) = self.fine.matrix.pattern.ids, self.fine.matrix.own_share()
        route = Exchange(self.fine.skeleton.comm, np.full(len(rows), self._leader))
        places = route.send(np.c_[ids[rows], ids[columns]])
        faces = np.minimum(np.searchsorted(self._ids, places), len(self._ids) - 1)
        rows, columns = np.where(self._ids[faces] == places, self.coarse.skeleton.numbers[faces], -1).T.copy()
        blocks = route.send(blocks).astype(self.coarse.precision, copy=False)
        in_precision("add_blocks", blocks.dtype)(self.coarse.matrix.for_kernels, rows, columns, blocks)

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        self._originals.fetch(coarse.reshape(-1, self.fine.block), fine.copy())

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        self._originals.send(MPI.REPLACE, coarse.reshape(-1, self.fine.block).copy(), fine)


def _leaders(ranks: Ints, stride: int, size: int) -> Ints:
    """The middle of each run, so that no rank takes one level after another. Rank 0 takes what is on one alone."""
    return np.minimum(ranks // stride * stride + stride // 2, size - 1) * (stride < size)
