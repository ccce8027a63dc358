"""The temperature and the species as polynomials in the user's units, with the fluxes that the scheme conserves."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.algebra import apply, transposed
from hho_mpi.scheme.basis import Basis, modes
from hho_mpi.scheme.fields import SPECIES, State
from hho_mpi.scheme.operators import reconstruction
from hho_mpi.scheme.terms.term import Parameters


class ScalarField:
    """It keeps none of the problem's operators alive. Methods take local cells (n,) and points (n, q, d) in them."""

    def __init__(self, problem: Problem, state: State, parameters: Parameters, name: str) -> None:
        d, k, count = problem.dimension, problem.scheme.degree, problem.mesh.n_cells
        self.scalar, self.degree, self.title = problem.scalars[name], k + 1, name.removeprefix(SPECIES)
        self.offset, unit = self.scalar.field.offset, self.scalar.field.unit
        self.modes = np.empty((count, modes(k + 1, d)))
        """Of the reconstruction, less the offset."""
        self.on_boundary = unit * state[name].faces[problem.boundary.faces]
        self._centres, self._frames = np.empty((count, d)), np.empty((count, d, d))
        self._values, self._slopes = np.empty((count, 1, modes(k + 1, d))), np.empty((count, d, modes(k, d)))
        terms = [term for term in problem.terms if getattr(term, "field", "") == name]
        residuals = np.zeros(problem.mesh.n_faces)
        for batch in problem.batches:
            x, element, cells = state.on(batch), batch.element, batch.cells
            basis, n = element.cell_basis, element.cell_modes
            own = unit * apply(reconstruction(element), x[name])
            self._centres[cells], self._frames[cells] = batch.origins + basis.centre, basis.frame
            self.modes[cells], self._values[cells] = own[:, 0], own @ basis.coefficients
            self._slopes[cells] = (element.rich_derivatives @ own[..., None])[..., 0] @ basis.coefficients[:, :n, :n]
            residuals[batch.faces] = batch.split(
                np.sum([term.residual(x, parameters)[name] for term in terms], axis=0)
            )[1][..., 0, 0]
        self.diffused = -self.scalar.content * unit * residuals[problem.boundary.faces]
        """Outward through each boundary face: the residual tested with 1, which converges at twice the order."""

    def __call__(self, cells: Ints, points: Floats) -> Floats:
        return self.offset + self.excess(cells, points)

    def excess(self, cells: Ints, points: Floats) -> Floats:
        return Basis(self.degree, self._centres[cells], self._frames[cells], self._values[cells])(points)[:, 0]

    def diffusive_flux(self, cells: Ints, points: Floats) -> Floats:
        slopes = Basis(self.degree - 1, self._centres[cells], self._frames[cells], self._slopes[cells])(points)
        return -self.scalar.content * self.scalar.diffusivity[cells, None, None] * transposed(slopes)

    def stored(self, cells: Ints) -> Floats:
        """ρc, or 1 for a species."""
        return self.scalar.content * self.scalar.capacity[cells]
