"""The pressures that condensation leaves, and their rows [B  −C] of the condensed system.

They are each cell's mean, for which B = −∫_∂T v·n and C = 0, and on the last rank those of `problem/fluxes.py`.
In a solid B = 0, and C holds the pressure at zero. A scalar that is solved for alone has none.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import rank_offsets, reduced
from hho_mpi.scheme.algebra import on_blocks, transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.petsc import spread
from hho_mpi.solver.system.unknowns import Unknowns

Entries = tuple[Ints, Ints, Floats]
"""Of a matrix, by global row and column. Repeated ones add up."""


class Pressures:
    """Its methods are collective, but for `divergence`."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.problem, self.comm = unknowns, unknowns.problem, unknowns.comm
        self.fluxes = fluxes = self.problem.fluxes
        has_flow = unknowns.layout.has_flow
        self.n_cells, self.n_conditions = has_flow * self.problem.mesh.n_cells, has_flow * len(fluxes.targets)
        self._own = slice(None if has_flow and self.comm.rank == self.comm.size - 1 else 0)
        self.size = self.n_cells + len(fluxes.targets[self._own])
        self.offsets = rank_offsets(self.comm, self.size)
        self.map_rows = np.full(self.problem.mesh.n_faces, -1)
        self.map_rows[unknowns.constraints.mapped] = np.arange(len(unknowns.constraints.mapped))
        self._widths = self.problem.cells.measures / self.problem.perimeters
        self._cell_weights = self.problem.viscosity / self._widths + self.problem.resistance * self._widths
        if self.n_conditions:
            self._faces, self._labels, self._normals = self._on_owned_faces()
            self._squares = np.maximum(self._products(self._normals), 1e-300)
            boundary, rows = self.problem.boundary, self.problem.boundary.rows(fluxes.faces)
            ease = boundary.measures[rows] / self._cell_weights[boundary.cells[rows]]
            self._ease = np.maximum(reduced(self.comm, sum_by(fluxes.labels, ease, self.n_conditions)), 1e-300)
            """The flux that a unit pressure drives through the cells next to each boundary."""
            delays = ease * (self._widths / self._cell_weights)[boundary.cells[rows]]
            self._delay = reduced(self.comm, sum_by(fluxes.labels, delays, self.n_conditions)) / self._ease
            """The time that it takes to do so."""

    def weights(self, parameters: Parameters, shift: float = 0.0) -> Floats:
        """About ν / h + (α + σ) h under a drag α, which turns each one's flux into a force, so one norm holds both."""
        of_cells = parameters.viscosity_factor * self._cell_weights + abs(shift) * self._widths
        of_conditions = (
            np.sqrt(self._squares) * self._stiffness(parameters, shift) if self.n_conditions else np.zeros(0)
        )
        return np.append(of_cells[: self.n_cells], of_conditions[self._own])

    def impose(self, residual: Floats, values: Floats, parameters: Parameters, is_step: bool) -> Floats:
        """On the owned faces: z balances each boundary's own flux mode, whose place its condition takes. Returns z."""
        if not self.n_conditions:
            return np.zeros(0)
        z = -self._products(residual[self._faces]) / self._squares
        misfit = self._products(values[self._faces]) - self.fluxes.compliance @ z - (not is_step) * self.fluxes.targets
        residual[self._faces] += (z + self._stiffness(parameters) * misfit)[self._labels, None, None] * self._normals
        return z

    def right_side(self, residual: Floats, of_cells: Floats, parameters: Parameters) -> Floats:
        """Theirs, as fluxes. The conditions' are taken back out of the owned faces' residual."""
        components, misfit = self.problem.components, np.zeros(0)
        if self.n_conditions:
            weighted = self._products(residual[self._faces]) / self._squares
            residual[self._faces] -= weighted[self._labels, None, None] * self._normals
            misfit = weighted / self._stiffness(parameters)
        # Where the level is free, rounding leaves a net flux, which no step could remove.
        net = self.problem.has_free_level * (components.sums(of_cells) + (self.fluxes.shares > 0) @ misfit)
        return np.append(
            of_cells - components.cell_measures * (net / components.measures)[components.labels], misfit[self._own]
        )

    def divergence(self, batch: Batch) -> Floats:
        """The cells' rows of B, as (cells, faces · block)."""
        element, faces = batch.element, batch.faces
        rows = self._on_unknowns(-element.face_measures[..., None, None] * element.normal_modes, faces)
        return rows.reshape(len(faces), -1)

    def entries(self) -> tuple[Entries, Entries]:
        """Of B, with the zeros in its blocks, and of −C."""
        if not self.unknowns.layout.has_flow:
            return ((np.zeros(0, int), np.zeros(0, int), np.zeros(0)),) * 2
        ids, first = (
            np.append(self.unknowns.skeleton.ids, -1)[self.unknowns.skeleton.numbers],
            self.offsets[self.comm.rank],
        )
        conditions, fluxes = self.offsets[-1] - self.n_conditions + np.arange(self.n_conditions), self.fluxes
        parts = [(conditions[fluxes.labels], fluxes.faces[:, None], self._on_unknowns(fluxes.normals, fluxes.faces))]
        parts += [(first + batch.cells, batch.faces, self.divergence(batch)) for batch in self.problem.batches]
        columns = np.concatenate([spread(ids[faces], self.unknowns.block).ravel() for _, faces, _ in parts])
        rows = np.concatenate([own.repeat(faces.shape[1] * self.unknowns.block) for own, faces, _ in parts])
        b = (array[columns >= 0] for array in (rows, columns, np.concatenate([part[2].ravel() for part in parts])))
        cells, own = first + np.arange(self.n_cells), conditions[self._own]
        corner = np.append(cells, own.repeat(len(own))), np.append(cells, np.tile(own, len(own)))
        in_solids = self.problem.solids.cells * self.problem.cells.measures / self.problem.viscosity
        return tuple(b), (*corner, np.append(-in_solids, -fluxes.compliance[self._own]))  # type: ignore[return-value]

    def _on_unknowns(self, of_velocity: Floats, faces: Ints) -> Floats:
        """A functional of these faces' velocity as one of their unknowns, with no rounding left where it vanishes."""
        layout, rows = self.unknowns.layout, self.map_rows[faces]
        values = np.zeros((*faces.shape, *layout.face_shape))
        values[..., layout.components[VELOCITY], :] = of_velocity
        if (is_mapped := rows >= 0).any():
            before = values[is_mapped]
            after = on_blocks(transposed(self.unknowns.constraints.maps[rows[is_mapped]]), before)
            values[is_mapped] = after * (np.abs(after) > 1e-12 * np.abs(before).max(axis=(1, 2), keepdims=True))
        return values

    def _on_owned_faces(self) -> tuple[Ints, Ints, Floats]:
        """The conditions' faces, labels and normals, as their owners see them."""
        normals, fluxes = self.problem.at_rest(), self.fluxes
        normals[VELOCITY].faces[fluxes.faces] = fluxes.normals
        labelled = normals.faces.copy()
        labelled[fluxes.faces] *= 1 + fluxes.labels[:, None, None]
        owned, labelled = self.unknowns.summed(normals.faces), self.unknowns.summed(labelled)
        faces = np.flatnonzero(owned.any(axis=(1, 2)))
        ratios = np.abs(labelled[faces]).max(axis=(1, 2)) / np.abs(owned[faces]).max(axis=(1, 2))
        return faces, np.rint(ratios).astype(np.int64) - 1, owned[faces]

    def _products(self, values: Floats) -> Floats:
        return reduced(self.comm, sum_by(self._labels, np.sum(values * self._normals, axis=(1, 2)), self.n_conditions))

    def _stiffness(self, parameters: Parameters, shift: float = 0.0) -> Floats:
        ease = self._ease / (parameters.viscosity_factor + abs(shift) * self._delay)
        return 1 / (ease + np.diag(self.fluxes.compliance))
