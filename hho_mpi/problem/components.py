"""The connected components of the mesh. One with no outflow is closed, and its pressure level is free."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution import connected_parts
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.problem.boundary import Boundary
from hho_mpi.runtime.parallel import reduced


class Components:
    def __init__(self, part: MeshPart, boundary: Boundary, cell_measures: Floats) -> None:
        self.part, self.cell_measures = part, cell_measures
        self.labels, self.count = connected_parts(part)
        self.measures = self.sums(cell_measures)
        self.is_closed = self.sums(boundary.is_open, boundary.cells) == 0

    def sums(self, values: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """By component, over all ranks, of values that belong to these cells."""
        return reduced(self.part.comm, sum_by(self.labels[cells], values, self.count))

    def means(self, cell_means: Floats, chosen: Bools) -> Floats:
        """For each cell, the mean over its component if that is chosen, and else 0."""
        return (chosen * self.sums(self.cell_measures * cell_means) / self.measures)[self.labels]

    def first_cells(self, chosen: Bools) -> Ints:
        """The local cells among the first of each chosen component."""
        first = np.full(self.count, self.part.total_cells, dtype=np.int64)
        np.minimum.at(first, self.labels, self.part.cell_ids)
        first = reduced(self.part.comm, first, MPI.MIN)
        return np.flatnonzero((self.part.cell_ids == first[self.labels]) & chosen[self.labels])
