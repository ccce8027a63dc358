"""A `BAIJ` matrix whose values kernels work on in place, with copies of the other ranks' rows that a rank needs.

PETSc has one precision. So a matrix in single precision is laid out alike, and PETSc knows only its size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats, Ints, Ragged
from hho_mpi.runtime.parallel import Lookup, owners, rank_offsets
from hho_mpi.solver.linear.blocks.pattern import Pattern
from hho_mpi.solver.linear.blocks.storage import stored_values
from hho_mpi.solver.petsc import indices


class BlockRows(NamedTuple):
    offsets: Ints
    columns: Ints
    values: Floats
    """(blocks, block²), each by columns."""


class BlockMatrix:
    """It holds what a rank's own cells add up to, until `complete` brings in the other ranks' shares."""

    def __init__(self, pattern: Pattern, block: int, precision: type) -> None:
        self.pattern, self.block, self.precision, skeleton = pattern, block, precision, pattern.skeleton
        comm, owned = skeleton.comm, skeleton.n_owned
        own, overlap = (pattern.columns.take(rows) for rows in np.split(np.arange(len(pattern.columns)), [owned]))
        parts, sizes = (
            [own.chosen((own.values < owned) == side) for side in (True, False)],
            ((owned * block, None),) * 2,
        )
        if precision is np.float64:
            csr = indices(own.offsets), indices(pattern.ids[own.values])
            self.petsc = pattern.owner.own(PETSc.Mat().createBAIJ(sizes, block, csr=csr, comm=comm))
            stored = stored_values(self.petsc, [len(part.values) * block**2 for part in parts])
            values = [each.reshape(-1, block**2) for each in stored]
        else:
            self.petsc = pattern.owner.own(PETSc.Mat().createPython(sizes, _Hidden(), comm=comm))
            self.petsc.setUp()
            values = [np.empty((len(part.values), block**2), precision) for part in parts]
        values.append(np.empty((len(overlap.values), block**2), precision))
        self.parts = [
            BlockRows(part.offsets, part.values.astype(np.int32), its) for part, its in zip([*parts, overlap], values)
        ]
        self.for_kernels = (*self.parts, block)

        # PETSc keeps the columns that a row's owner owns too apart from the others.
        row_ids = pattern.ids[owned : len(pattern.columns)]
        is_near = (
            owners(skeleton.offsets, pattern.ids[overlap.values]) == owners(skeleton.offsets, row_ids)[overlap.rows]
        )
        lookup = Lookup(comm, skeleton.offsets, row_ids)
        self._mirrors: list[tuple[Ints, Lookup]] = []
        for side, part in zip((True, False), parts):
            offsets, mirrored = rank_offsets(comm, len(part.values)), overlap.chosen(is_near == side)
            firsts = lookup.fetch(offsets[comm.rank] + part.offsets[:-1]) - mirrored.offsets[:-1]
            ids = firsts[mirrored.rows] + np.arange(len(mirrored.values))
            self._mirrors.append((np.flatnonzero(is_near == side), Lookup(comm, offsets, ids)))

    def clear(self) -> None:
        for part in self.parts:
            part.values[:] = 0

    def add_cells(self, faces: Ints, matrices: Floats) -> None:
        """`faces` is (cells, slots), with −1 where a slot has none."""
        compiled.add_cells(self.for_kernels, faces, matrices)

    def own_share(self) -> tuple[Ints, Ints, Floats]:
        """The rows, the columns and the values of the blocks in the skeleton's rows, by local numbers."""
        firsts = 0, 0, self.pattern.skeleton.n_owned
        rows = np.concatenate([first + Ragged(*part[:2]).rows for first, part in zip(firsts, self.parts)])
        columns, values = (np.concatenate([part[i] for part in self.parts]) for i in (1, 2))
        count = np.count_nonzero(rows < self.pattern.skeleton.n_faces)
        return rows[:count], columns[:count], values[:count]

    def complete(self) -> None:
        copies = self.parts[2].values
        for (places, originals), part in zip(self._mirrors, self.parts):
            shares, sources = originals.route.send(copies[places]), originals.route.sources
            for run in np.split(np.arange(len(sources)), np.flatnonzero(np.diff(sources)) + 1):  # rank by rank
                part.values[originals.asked[run]] += shares[run]
            del shares
            copies[places] = originals.fetch(part.values)
        self.petsc.assemble()


class _Hidden:
    """The context of a Python `Mat` that has no products."""
