"""Static condensation: each cell eliminates its own velocity, and all of its pressure but the mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.arrays import Floats
from hho_mpi.scheme.algebra import times, transposed
from hho_mpi.scheme.element import Element


class LocalJacobian:
    """The Jacobian of a batch, split between the unknowns that a cell eliminates and those on its faces.

    The first are the cell velocity (d, cell modes) and then the pressure without its mean; the second are
    (faces, d, face modes). The forms add to the named views, whose axes are the test function's and then
    the trial function's.
    """

    def __init__(self, element: Element, cells: int) -> None:
        d, f, n, m = element.dimension, element.n_faces, element.cell_modes, element.face_modes
        self.inner = np.zeros((cells, d * n + n - 1, d * n + n - 1))
        self.lower = np.zeros((cells, f * d * m, d * n + n - 1))
        self.upper_transposed = np.zeros_like(self.lower)
        self.outer = np.zeros((cells, f * d * m, f * d * m))

        self.cell_cell = self.inner[:, : d * n, : d * n].reshape(cells, d, n, d, n)
        self.face_cell = self.lower[:, :, : d * n].reshape(cells, f, d, m, d, n)
        self.cell_face_transposed = self.upper_transposed[:, :, : d * n].reshape(cells, f, d, m, d, n)
        self.face_face = self.outer.reshape(cells, f, d, m, f, d, m)
        self.same_face = np.einsum("cfiafjb->cfiajb", self.face_face)
        self._sizes = d, f, n, m

    def add_symmetric(self, matrix: Floats) -> None:
        """Add a symmetric form that acts on each component alike, or that couples them."""
        d, f, n, m = self._sizes
        cells, size = len(matrix), n + f * m
        coupled = matrix.shape[-1] > size
        blocks = matrix.reshape(cells, -1, size, d if coupled else 1, size)
        for i, j in np.ndindex(d, d):
            if coupled or i == j:
                block = blocks[:, i, :, j] if coupled else matrix
                self.cell_cell[:, i, :, j] += block[:, :n, :n]
                self.face_cell[:, :, i, :, j] += block[:, n:, :n].reshape(cells, f, m, n)
                self.cell_face_transposed[:, :, i, :, j] += block[:, n:, :n].reshape(cells, f, m, n)
                self.face_face[:, :, i, :, :, j] += block[:, n:, n:].reshape(cells, f, m, f, m)

    def set_pressure_coupling(self, coupling: Floats) -> None:
        """From b(v, q) as (d, pressure modes, n). The mean pressure is left to the global system."""
        d, f, n, m = self._sizes
        rows = transposed(coupling[:, :, 1:])
        stack = len(rows)
        with_cell = rows[:, :, :n].reshape(stack, d * n, n - 1)
        with_faces = rows[:, :, n:].reshape(stack, d, f, m, n - 1).swapaxes(1, 2).reshape(stack, f * d * m, n - 1)
        self.inner[:, : d * n, d * n :] = with_cell
        self.inner[:, d * n :, : d * n] = transposed(with_cell)
        self.lower[:, :, d * n :] = self.upper_transposed[:, :, d * n :] = with_faces

    def condense(self) -> tuple[Floats, Elimination]:
        """The Schur complement on the faces, which takes the place of `outer`, and the way there and back."""
        inverse = np.linalg.inv(self.inner)
        extension = inverse @ transposed(self.upper_transposed)
        self.outer -= self.lower @ extension
        return self.outer, Elimination(inverse, self.lower, extension)


@dataclass(frozen=True)
class Elimination:
    inverse: Floats
    lower: Floats
    extension: Floats

    def reduce(self, inner_side: Floats) -> tuple[Floats, Floats]:
        """The inner unknowns with the faces held at zero, and what that adds to the faces' right side."""
        held = times(self.inverse, inner_side)
        return held, -times(self.lower, held)

    def recover(self, held: Floats, on_faces: Floats) -> Floats:
        return held - times(self.extension, on_faces)
