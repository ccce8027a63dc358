"""Static condensation: each cell eliminates its own velocity, and all of its pressure but the mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.arrays import Floats, Ints
from hho_mpi.scheme.algebra import times, transposed
from hho_mpi.scheme.element import Element


class LocalJacobian:
    """The Jacobian of a batch, split between the unknowns that a cell eliminates and those on its faces.

    The first are the cell velocity (d, cell modes) and then the pressure without its mean; the second are
    (faces, d, face modes). Convection adds to the named views, whose axes are the test function's and then
    the trial function's.
    """

    def __init__(self, element: Element, stiffness: Floats, cells: int, is_symmetric: bool = True) -> None:
        """That of Stokes flow, for the viscous form `stiffness`. A single one serves all the cells."""
        d, f, n, m = element.dimension, element.n_faces, element.cell_modes, element.face_modes
        coupling = -element.measures[:, None, None, None] * element.gradient[:, :, 1:]
        stack = len(stiffness)
        entries = np.empty((stack, stiffness[0].size + coupling[0].size + 1))
        entries[:, : stiffness[0].size], entries[:, -1] = stiffness.reshape(stack, -1), 0
        entries[:, stiffness[0].size : -1] = coupling.reshape(len(coupling), -1)
        blocks = [entries.take(places, axis=1) for places in _stokes_pattern(d, f, n, m, stiffness.shape[-1])]
        self.inner, self.lower, self.outer = (b if stack == cells else b.repeat(cells, axis=0) for b in blocks)
        self.upper_transposed = self.lower.copy()
        if not is_symmetric:
            entries[:, : stiffness[0].size] = transposed(stiffness).reshape(stack, -1)
            self.upper_transposed = entries.take(_stokes_pattern(d, f, n, m, stiffness.shape[-1])[1], axis=1)

        self.cell_cell = self.inner[:, : d * n, : d * n].reshape(cells, d, n, d, n)
        self.face_cell = self.lower[:, :, : d * n].reshape(cells, f, d, m, d, n)
        self.cell_face_transposed = self.upper_transposed[:, :, : d * n].reshape(cells, f, d, m, d, n)
        self.face_face = self.outer.reshape(cells, f, d, m, f, d, m)
        self.same_face = np.einsum("cfiafjb->cfiajb", self.face_face)

    def add_mass(self, weights: Floats) -> None:
        """Add the mean of u_T·v_T, weighted by cell."""
        np.einsum("ciaia->cia", self.cell_cell)[...] += weights[:, None, None]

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


@cache
def _stokes_pattern(d: int, f: int, n: int, m: int, width: int) -> tuple[Ints, Ints, Ints]:
    """Where `inner`, `lower` and `outer` find their entries in a row of a, then b(v, q) without the mean, then 0."""
    size = n + f * m
    viscous = np.arange(width**2).reshape(width, width)
    if width == size:  # it acts on each component alike
        viscous = np.kron(np.eye(d, dtype=int), viscous + 1) - 1
    coupling = width**2 + np.arange(d * (n - 1) * size).reshape(d, n - 1, size).swapaxes(1, 2).reshape(d * size, n - 1)
    whole = np.block([[viscous, coupling], [coupling.T, np.full((n - 1, n - 1), -1)]])
    velocities = np.arange(d * size).reshape(d, size)
    inner = np.append(velocities[:, :n], d * size + np.arange(n - 1))
    outer = velocities[:, n:].reshape(d, f, m).swapaxes(0, 1).ravel()
    return whole[np.ix_(inner, inner)], whole[np.ix_(outer, inner)], whole[np.ix_(outer, outer)]
