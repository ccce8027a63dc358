"""J + σM at one state, condensed cell by cell, and the way from a residual to a step through it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.conditions import place
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.condensation import Elimination, MatrixFreeElimination, condensed
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, Local, State
from hho_mpi.scheme.terms.term import Operator, Parameters, Term, jacobian_of
from hho_mpi.solver.sizing import MOST_STORED
from hho_mpi.solver.system.system import System


@dataclass(frozen=True)
class Condensed:
    """A vector of the condensed system [[A, Bᵀ], [B, −C]]."""

    faces: Floats
    """(owned faces, components, face modes)"""
    pressures: Floats
    """Or the fluxes that are tested with them."""


class Jacobian:
    """Its methods are collective."""

    def __init__(
        self, system: System, state: State, parameters: Parameters, shift: float = 0.0, before: Jacobian | None = None
    ) -> None:
        """`shift` is σ, and `before` is what the step to this state was made by."""
        self.system, self.state, self.parameters, self.shift = system, state, parameters, shift
        self.problem = problem = system.problem
        earlier = before.terms if before else [None] * len(problem.terms)
        self.terms: list[Term] = [
            term.for_newton(state, parameters, then) for term, then in zip(problem.terms, earlier)
        ]
        self.terms += [replace(mass, sigma=shift * mass.sigma) for mass in problem.masses if shift]
        self.on_faces = list(zip(problem.face_terms, system.face_jacobians(state, parameters)))
        is_slow = parameters.is_linear or problem.is_stokes or not system.layout.has_flow
        self.speed = 0.0 if is_slow else problem.top_speed(state[VELOCITY].faces)
        self._eliminations: list[Elimination | MatrixFreeElimination] = []
        self._singular = -1

    def cell_matrices(self) -> Iterator[tuple[Batch, Floats, Floats]]:
        """Each cell's share of A, square in (faces, components, modes), and its viscosity. Local, and made afresh."""
        system, layout, mesh = self.system, self.system.layout, self.problem.mesh
        is_large = 16 * np.prod(layout.cell_shape) * layout.block * len(mesh.cell_faces.values) > MOST_STORED
        may_recompute, (block_rows, blocks) = is_large and not any(term.is_dear for term in self.terms), self._blocks()
        self._eliminations.clear()
        for batch in self.problem.batches:
            with system.stopwatch.phase("condensation"):
                x, is_free = self.state.on(batch), system.skeleton.numbers[batch.faces] >= 0
                matrices, kept, singular = condensed(jacobian_of(self.terms, x, self.parameters), x, is_free)
                self._singular = batch.cells[singular] if singular >= 0 else self._singular
                # A method in its place would make a cycle, and old Jacobians would wait for the garbage collector.
                operators = partial(_operators, self.terms, self.state, self.parameters, batch)
                free = MatrixFreeElimination(kept.inner, kept.outer, kept.inverse, operators)
                self._eliminations.append(free if may_recompute and len(matrices) > 1 else kept)
                if len(matrices) < len(batch.cells):
                    matrices = matrices.repeat(len(batch.cells), axis=0)
                _add_on_faces(matrices, block_rows[batch.faces], blocks)
                system.constraints.on_matrices(matrices, system.pressures.map_rows[batch.faces])
            yield (
                batch,
                matrices,
                self.problem.viscous.mean_viscosity(x, self.parameters) if layout.has_flow else np.zeros(0),
            )

    def resistance(self, batch: Batch) -> Floats | float:
        """By cell, that of all the terms to a uniform flow."""
        x = self.state.on(batch)
        return sum(term.resistance(x, self.parameters) for term in self.terms)

    def fault(self) -> str:
        """Empty, unless condensation met a singular cell."""
        where = place(self.problem.cells.centroids[self._singular]) if self._singular >= 0 else ""
        where = self.system.comm.allreduce(where, MPI.MAX)
        return where and f"the equations of the cell at {where} are singular"

    def reduce(self, residual: Floats) -> tuple[Condensed, Floats]:
        """The condensed right side, and the cells' values with the faces held at zero."""
        system, (cells, faces), sums = self.system, self.system.views(residual), self.problem.at_rest()
        side = State(system.layout, cells.copy(), np.zeros_like(sums.faces))
        if has_flow := system.layout.has_flow:
            side[PRESSURE].cells[:] /= system.pressures.weights(self.parameters)[: len(cells), None]
        for vector, elimination in self._by_batch(side):
            elimination.reduce(vector)
            sums.add(vector)
        faces = faces.copy()
        pressures = (
            system.pressures.right_side(faces, side[PRESSURE].cells[:, 0], self.parameters) if has_flow else np.zeros(0)
        )
        return Condensed(faces + system.summed(sums.faces), pressures), sums.cells

    def recover(self, solution: Condensed, held: Floats, step: Floats) -> None:
        system, (cells, faces), sums = self.system, self.system.views(step), self.problem.at_rest()
        for vector, elimination in self._by_batch(State(system.layout, held, system.on_faces(solution.faces))):
            elimination.recover(vector)
            sums.add(vector)
        if system.layout.has_flow:
            means = solution.pressures[: len(cells)]
            sums[PRESSURE].cells[:, 0] = means - self.problem.components.means(means, self.problem.has_free_level)
        cells[:], faces[:] = sums.cells, solution.faces

    def add_couplings(self, x: Floats, y: Floats) -> None:
        """The terms of rank one, which would fill the matrix. The vectors start with the owned faces."""
        layout, skeleton = self.system.layout, self.system.skeleton
        x, y = (each[: skeleton.n_owned * layout.block].reshape(-1, *layout.face_shape) for each in (x, y))
        for term, jacobian in self.on_faces:
            if jacobian.couplings:
                own = skeleton.numbers[term.faces], layout.components[term.field]
                y[own] += jacobian.couplings(x[own])

    def _by_batch(self, values: State) -> Iterator[tuple[Local, Elimination | MatrixFreeElimination]]:
        return zip(map(values.on, self.problem.batches), self._eliminations, strict=True)

    def _blocks(self) -> tuple[Ints, Floats]:
        """The face terms' blocks, summed, and each face's row among them or −1."""
        layout, acting = self.system.layout, [(term, each.blocks) for term, each in self.on_faces if each.blocks.any()]
        faces = np.unique(np.concatenate([np.zeros(0, int), *(term.faces for term, _ in acting)]))
        rows, sums = np.full(self.problem.mesh.n_faces, -1), np.zeros((len(faces), layout.block, layout.block))
        rows[faces] = np.arange(len(faces))
        for term, blocks in acting:
            sums[rows[term.faces], layout.in_block(term.field), layout.in_block(term.field)] += blocks
        return rows, sums


def _operators(terms: list[Term], state: State, parameters: Parameters, batch: Batch) -> list[Operator]:
    return jacobian_of(terms, state.on(batch), parameters)


def _add_on_faces(matrices: Floats, rows: Ints, blocks: Floats) -> None:
    (cells, faces), size = np.nonzero(rows >= 0), blocks.shape[-1]
    if len(cells):
        own = faces[:, None] * size + np.arange(size)
        matrices[cells[:, None, None], own[:, :, None], own[:, None]] += blocks[rows[cells, faces]]
