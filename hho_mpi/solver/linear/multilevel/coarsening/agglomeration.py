"""Merging a rank's cells in groups, with linear functions on the faces between them.

The faces inside a group are condensed away and recovered, as a cell's own unknowns are. So from level to level each
cell gets the very divergence that the augmentation asks, and the smoothers are left errors that have none.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.kernels import in_precision
from hho_mpi.numerics.arrays import Floats, Ints, distinct_by_row, offsets_of
from hho_mpi.solver.linear.blocks.copies import Copies
from hho_mpi.solver.linear.multilevel.coarsening.merging import merged_geometry, merged_skeleton
from hho_mpi.solver.linear.multilevel.level import Level
from hho_mpi.solver.linear.multilevel.stars import mapped_stars
from hho_mpi.solver.petsc import Owner


class Agglomeration:
    """`kernels/agglomeration.hpp` has its algebra."""

    def __init__(self, owner: Owner, fine: Level, labels: Ints, precision: type) -> None:
        self.fine, old, count, components = fine, fine.skeleton, int(labels.max(initial=-1)) + 1, fine.shape[0]
        new, parents = merged_skeleton(old, labels, count)
        geometry, modes = merged_geometry(fine, new, labels, parents)
        stars = mapped_stars(fine.stars, old, new, np.append(new.ids, -1)[parents[: old.n_owned]])
        self.coarse = Level(new, geometry, (components, fine.dimension), stars, precision)
        self._ghosts = Copies(owner, new.offsets, new.ids[new.n_owned :], np.arange(new.n_owned, new.n_faces))

        sides, inside = labels[old.face_cells], np.flatnonzero(parents < 0)
        inner = distinct_by_row(sides[inside, 0], inside, count)
        faces = distinct_by_row(labels[old.cell_faces.rows], old.cell_faces.values, count)
        n, rest = inner.counts * components * modes.shape[1], new.cell_faces.counts * self.coarse.block
        starts, lists = (
            offsets_of(n * (n + 2 * rest)),
            [each.for_kernels for each in (inner, new.cell_faces, faces)],
        )
        self._groups = *lists, parents, sides[:, 0] != sides[:, 1], modes, starts, components
        self._transfers: Floats = np.empty(starts[-1], precision)
        self._held, self._flops = np.empty(n.sum()), 2 * int(n @ (n + rest) ** 2)
        self._coarsen = in_precision("coarsen_groups", fine.precision, precision)
        self._restrict, self._prolong = in_precision("restrict", precision), in_precision("prolong", precision)

    def coarsen(self) -> None:
        fine, coarse = self.fine.matrix, self.coarse.matrix
        self._coarsen(fine.for_kernels, len(fine.pattern.ids), self._groups, self._transfers, coarse.for_kernels)
        PETSc.Log.logFlops(self._flops)

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        sums = np.zeros((self.coarse.skeleton.n_faces, *self.coarse.shape))
        self._restrict(self._groups, self._transfers, self._held, fine.reshape(-1, *self.fine.shape), sums)
        self._ghosts.send(MPI.SUM, sums)
        coarse[:] = sums.ravel()[: len(coarse)]
        PETSc.Log.logFlops(2 * len(self._transfers))

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        values, fine[:] = np.empty((self.coarse.skeleton.n_faces, *self.coarse.shape)), 0
        values.ravel()[: len(coarse)] = coarse
        self._ghosts.fetch(values)
        self._prolong(self._groups, self._transfers, self._held, fine.reshape(-1, *self.fine.shape), values)
