"""The Jacobian at one state, condensed cell by cell, and the way from a residual to a Newton step through it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.state import State
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.condensation import Elimination
from hho_mpi.solver.sizing import MOST_STORED
from hho_mpi.solver.system.equations import Equations
from hho_mpi.solver.system.lean import LeanElimination
from hho_mpi.solver.system.shearing import Shearing


@dataclass(frozen=True)
class Condensed:
    """A vector of the condensed system [[A, Bᵀ], [B, 0]]."""

    nodes: Floats
    """(owned nodes, d, face modes)"""
    cells: Floats
    """A mean pressure, or the flux that is tested with it."""


class Linearisation:
    def __init__(
        self,
        equations: Equations,
        state: State,
        stopwatch: Stopwatch,
        inertia: float = 0.0,
        before: Linearisation | None = None,
    ) -> None:
        """`inertia` is 1 / Δt of a step in pseudo-time, and `before` is what the step to this state was made by."""
        self.equations, self.state, self.stopwatch, self.inertia = equations, state, stopwatch, inertia
        self.unknowns, self.problem = equations.unknowns, equations.problem
        self.shearing: Shearing = Shearing(equations, state, before.shearing if before else None)
        self.viscosity, self.open_tangent = self.shearing.viscosity, equations.open_tangent(state)
        self.speed = self.problem.top_speed(state.face_velocity) if equations.has_convection else 0.0
        self._eliminations: list[Elimination | LeanElimination] = []

    def cell_matrices(self) -> Iterator[tuple[Batch, Floats]]:
        """Each cell's share of A, square in (faces, d, face modes). Made afresh, for the caller to alter."""
        self._eliminations.clear()
        slip, slip_rows = self.problem.slip, np.full(self.problem.mesh.n_faces, -1)
        slip_rows[slip.faces] = np.arange(len(slip.faces))
        faces, block_rows = np.append(slip.faces, self.problem.openings.faces), slip_rows.copy()
        blocks = np.concatenate([slip.stiffness(self.viscosity), self.open_tangent.blocks])
        block_rows[faces] = np.arange(len(faces))
        inner = (self.problem.dimension + 1) * self.problem.cell_modes
        is_large = 16 * inner * self.unknowns.block * len(self.problem.mesh.cell_faces.values) > MOST_STORED
        for batch in self.problem.batches:
            with self.stopwatch.phase("condensation"):
                u = batch.local(self.state.cell_velocity, self.state.face_velocity)
                carrier = u if self.equations.has_convection else None
                viscosity, stiffness = self.viscosity[batch.cells], self.shearing.stiffness(batch)
                is_free = self.unknowns.skeleton.face_nodes[batch.faces] >= 0
                matrices, elimination = batch.condensed(carrier, viscosity, self.inertia, stiffness, is_free)
                is_lean = is_large and stiffness is None and len(matrices) > 1
                lean = LeanElimination(batch, elimination.inverse, carrier, viscosity)
                self._eliminations.append(lean if is_lean else elimination)
                if len(matrices) < len(batch.cells):
                    matrices = matrices.repeat(len(batch.cells), axis=0)
                _add_on_faces(matrices, block_rows[batch.faces], blocks)
                _keep_tangential(matrices, slip_rows[batch.faces], slip.tangential)
            yield batch, matrices

    def reduce(self, residual: Floats) -> tuple[Condensed, list[Floats]]:
        """The condensed right side, and what `recover` needs."""
        momentum, continuity, nodes = self.unknowns.views(residual)
        continuity = continuity / self.equations.continuity_weights[:, None]
        sides, held = self.unknowns.new_sides(), []
        for batch, elimination in zip(self.problem.batches, self._eliminations, strict=True):
            inner = np.hstack([momentum[batch.cells].reshape(len(batch.cells), -1), continuity[batch.cells, 1:]])
            with_faces_held, on_faces = elimination.reduce(inner)
            self.unknowns.put_sides(sides, batch, on_faces)
            held.append(with_faces_held)
        nodes = nodes + self.unknowns.summed(sides)
        self.unknowns.make_tangential(nodes)
        # Rounding leaves a closed component a net flux, which no step could remove.
        measures, fluxes = self.problem.cells.measures, continuity[:, 0]
        return Condensed(nodes, fluxes - measures * self.problem.components.free_level(fluxes / measures)), held

    def recover(self, solution: Condensed, held: list[Floats], step: Floats) -> None:
        velocity, pressure, nodes = self.unknowns.views(step)
        nodes[:] = solution.nodes
        self.unknowns.make_tangential(nodes)
        pressure[:, 0] = solution.cells - self.problem.components.free_level(solution.cells)
        on_faces, split = self.unknowns.on_faces(nodes), self.problem.dimension * self.problem.cell_modes
        for batch, elimination, with_faces_held in zip(self.problem.batches, self._eliminations, held, strict=True):
            inner = elimination.recover(with_faces_held, on_faces[batch.faces].reshape(len(batch.cells), -1))
            velocity[batch.cells] = inner[:, :split].reshape(-1, *velocity.shape[1:])
            pressure[batch.cells, 1:] = inner[:, split:]


def _add_on_faces(matrices: Floats, rows: Ints, blocks: Floats) -> None:
    """The terms that couple a boundary face with itself alone. `rows` is (cells, faces), and −1 where there is none."""
    (cells, faces), size = np.nonzero(rows >= 0), blocks.shape[-1]
    own = faces[:, None] * size + np.arange(size)
    matrices[cells[:, None, None], own[:, :, None], own[:, None]] += blocks[rows[cells, faces]]


def _keep_tangential(matrices: Floats, slip_rows: Ints, tangential: Floats) -> None:
    """S becomes T S T + σ (1 − T), where T keeps the tangential part on slip faces."""
    block = tangential.shape[-1]
    for face in np.flatnonzero((slip_rows >= 0).any(axis=0)):
        cells, own = np.flatnonzero(slip_rows[:, face] >= 0), slice(face * block, (face + 1) * block)
        rows = slip_rows[cells, face]
        sigma = np.abs(np.einsum("cii->ci", matrices[cells, own, own])).mean(axis=1)
        matrices[cells, own] = tangential[rows] @ matrices[cells, own]
        matrices[cells, :, own] = matrices[cells, :, own] @ tangential[rows]
        matrices[cells, own, own] += sigma[:, None, None] * (np.eye(block) - tangential[rows])
