"""Rows of a rank's arrays that mirror what some rank owns. A star forest of PETSc's keeps them up to date."""

from __future__ import annotations

from functools import cache
from math import prod

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.parallel import owners
from hho_mpi.solver.petsc import Owner, indices


class Copies:
    """The originals are the first rows of the copies' own array, unless another is given. All is collective."""

    def __init__(self, owner: Owner, offsets: Ints, ids: Ints, places: Ints) -> None:
        """Row `places[i]` mirrors the one numbered `ids[i]`, among rows that the ranks share by `offsets`."""
        self._forest, rank = None, owner.comm.rank
        if owner.comm.size > 1 or len(ids):
            ranks, self._forest = owners(offsets, ids), owner.own(PETSc.SF().create(owner.comm))
            remote = indices(np.c_[ranks, ids - offsets[ranks]]).ravel()
            self._forest.setGraph(int(offsets[rank + 1] - offsets[rank]), indices(places), remote)

    def fetch(self, copies: Floats, originals: Floats | None = None) -> None:
        if self._forest is not None:
            arguments = _row(copies), copies if originals is None else originals, copies, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)

    def send(self, operation: MPI.Op, copies: Floats, originals: Floats | None = None) -> None:
        if self._forest is not None:
            arguments = _row(copies), copies, copies if originals is None else originals, operation
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)

    def agree_on_largest(self, values: Floats) -> Floats:
        self.send(MPI.MAX, values)
        self.fetch(values)
        return values


def _row(values: Floats) -> MPI.Datatype:
    """PETSc can copy any row, but adds and compares only in double precision."""
    return _contiguous(values.itemsize, prod(values.shape[1:]))


@cache
def _contiguous(size: int, length: int) -> MPI.Datatype:
    number = MPI.DOUBLE if size == 8 else MPI.FLOAT
    return number if length == 1 else number.Create_contiguous(length).Commit()
