"""The size of each field, against which the errors of a step are held."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.parallel import reduced
from hho_mpi.solver.system.system import System

ON_FACES = 10
"""They may be this much further off, as their errors do not add up over the steps."""
ROUNDING = 2e-12
"""Of the largest field: what a solve leaves, with what differences over several steps make of it."""


class Sizes:
    """Collective. Norms are means over the cells, not the volume, so they count most where the mesh is fine.

    A field's size is the largest norm that it has had. That of a scalar is taken about its first mean.
    """

    def __init__(self, system: System) -> None:
        self.system, layout, problem = system, system.layout, system.problem
        hybrid = [each for each in layout.fields if each.is_hybrid]
        counts = [each.components or 1 for each in hybrid]
        self._field_of = np.repeat(np.arange(len(hybrid)), counts)
        self._is_scalar = np.repeat([each.components is None for each in hybrid], counts)
        self._cells = problem.part.total_cells
        self._mobility = problem.width() / (max(system.comm.allgather(problem.viscosity.max(initial=0))) or 1)
        self.origins, self.largest = np.zeros(len(self._field_of)), np.zeros(len(hybrid))
        self.rounding = 1e-150

    def start_from(self, x: Floats) -> None:
        means = self.system.views(x)[0][:, : len(self.origins), 0]
        self.origins = self._is_scalar * reduced(self.system.comm, means.sum(axis=0)) / self._cells

    def of(self, x: Floats) -> Floats:
        """By field, were the flow to reach this state."""
        cells, hybrid = self.system.views(x)[0].copy(), len(self.origins)
        cells[:, :hybrid, 0] -= self.origins
        squares = reduced(self.system.comm, np.einsum("cim,cim->i", cells, cells)) / self._cells
        sizes, pressure = np.sqrt(np.bincount(self._field_of, squares[:hybrid])), np.sqrt(squares[hybrid:].sum())
        driven = min(np.sqrt(pressure), self._mobility * pressure)  # a fluid at rest has only this speed to go by
        self.rounding = ROUNDING * max(sizes.max(), np.abs(self.origins).max(), driven, 1e-100)
        return np.maximum(sizes, self.largest)

    def note(self, x: Floats) -> None:
        self.largest = self.of(x)

    def tolerances(self, share: float, sizes: Floats, on_faces: bool, result: Floats) -> Floats:
        """For each unknown, such that the squares of errors over these sum to 1 at this share of the sizes.

        Pressures are left out, as they have no past. So are the faces, unless they are asked for.
        """
        (cells, faces), allowed = self.system.views(result), np.maximum(share * sizes, self.rounding)[self._field_of]
        result[:] = 1e100
        cells[:, : len(allowed)] = allowed[:, None] * np.sqrt(self._cells)
        if on_faces:
            faces[:] = ON_FACES * allowed[:, None] * np.sqrt(self.system.problem.part.total_faces)
        return result
