"""Static condensation: each cell eliminates its own modes, but for its mean pressure.

    [inner  upper]
    [lower  outer]   gives   outer − lower inner⁻¹ upper

The inner unknowns are the cell's (components, modes), and the outer ones (faces, components, modes).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.scheme.algebra import times
from hho_mpi.scheme.fields import Layout, Local
from hho_mpi.scheme.terms.term import Operator, applied


@dataclass(frozen=True)
class Elimination:
    """Its methods work in place, on a vector whose inner values are a right side, and then the solution."""

    inner: Ints
    outer: Ints
    """Their places in a local vector."""
    inverse: Floats
    lower: Floats
    extension: Floats
    """inner⁻¹ upper"""

    def reduce(self, vector: Local) -> None:
        """Solve for the inner values with the faces held at zero, and put on the faces what that adds to their side."""
        values = vector.values
        values[:, self.inner] = held = times(self.inverse, values.take(self.inner, axis=1))
        values[:, self.outer] = -times(self.lower, held)

    def recover(self, vector: Local) -> None:
        """Correct those inner values for the faces' own."""
        vector.values[:, self.inner] -= times(self.extension, vector.values.take(self.outer, axis=1))


@dataclass(frozen=True)
class MatrixFreeElimination:
    """The same in a seventh of the memory: the blocks between a cell and its faces are applied by the terms."""

    inner: Ints
    outer: Ints
    inverse: Floats
    operators: Callable[[], list[Operator]]

    def reduce(self, vector: Local) -> None:
        values = vector.values
        values[:, self.inner] = times(self.inverse, values.take(self.inner, axis=1))
        values[:, self.outer] = -self._product(vector, self.inner, self.outer)

    def recover(self, vector: Local) -> None:
        vector.values[:, self.inner] -= times(self.inverse, self._product(vector, self.outer, self.inner))

    def _product(self, vector: Local, columns: Ints, rows: Ints) -> Floats:
        part = vector.tested()
        part.values[:, columns] = vector.values[:, columns]
        return applied(self.operators(), part).values.take(rows, axis=1)


def condensed(operators: list[Operator], x: Local, is_free: Bools) -> tuple[Floats, Elimination, int]:
    """The matrices on the faces, with one for all the cells if they are alike; and the first singular cell, or −1.

    `is_free` is (cells, faces). The other faces have no unknowns, so their rows and columns are left unfinished.
    """
    inner, outer = _places(x.layout, x.batch.element.n_faces)
    is_free = is_free.any(axis=0, keepdims=True) if compiled.are_shared(operators) else is_free
    n, rest = inner.size, outer.size
    schur, *kept = (np.empty((len(is_free), *shape)) for shape in [(rest, rest), (n, n), (rest, n), (n, rest)])
    singular = compiled.condense(operators, x.values.shape[1], inner, outer, is_free, schur, tuple(kept))
    return schur, Elimination(inner, outer.ravel(), *kept), singular


@cache
def _places(layout: Layout, faces: int) -> tuple[Ints, Ints]:
    (components, n), (hybrid, m) = layout.cell_shape, layout.face_shape
    size = n + faces * m
    places, pressures = np.arange(hybrid * size).reshape(hybrid, size), np.arange((components - hybrid) * n)
    inner = np.append(places[:, :n], hybrid * size + pressures[pressures % n > 0])
    return inner, np.ascontiguousarray(places[:, n:].reshape(hybrid, faces, m).swapaxes(0, 1).reshape(faces, -1))
