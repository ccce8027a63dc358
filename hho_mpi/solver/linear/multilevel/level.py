"""One level: cells, the nodes between them, and the matrix that the cells' own matrices add up to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.arrays import Floats, Ints
from hho_mpi.solver.petsc import indices, sparse_matrix
from hho_mpi.solver.system.skeleton import Skeleton


@dataclass(frozen=True)
class CellMatrices:
    cells: Ints
    nodes: Ints
    """(cells, slots), with -1 where a slot has no node."""
    values: Floats
    """(cells, slots · block, slots · block)"""


@dataclass(frozen=True)
class Geometry:
    """Enough of a level's shape to group its cells, and to carry linear functions to its nodes."""

    cell_centres: Floats
    cell_widths: Floats
    """(cells, d)"""
    node_centres: Floats
    node_measures: Floats
    node_slopes: Floats
    """(nodes, modes, d): the coefficients of x − centre in a node's basis."""


class Level:
    def __init__(self, skeleton: Skeleton, geometry: Geometry, modes: int) -> None:
        self.skeleton, self.geometry, self.modes = skeleton, geometry, modes
        self.block = modes * geometry.cell_centres.shape[1]
        self.size = int(skeleton.offsets[-1]) * self.block
        owned = skeleton.n_owned
        self.matrix = sparse_matrix(skeleton.comm, owned, owned, *skeleton.couplings(), self.block)

    def ids(self, nodes: Ints) -> Ints:
        return np.append(self.skeleton.ids, -1)[nodes]

    def add(self, local: CellMatrices) -> None:
        ids = indices(self.ids(local.nodes))
        if ids.size:
            self.matrix.setValuesBlockedRCV(ids, ids, local.values.reshape(len(ids), -1), PETSc.InsertMode.ADD)

    def destroy(self) -> None:
        self.matrix.destroy()
