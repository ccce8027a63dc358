"""Merging a rank's cells in groups, with linear functions on the nodes between them.

The nodes inside a group are condensed away and recovered, as a cell's own unknowns are. So from level to level each
cell gets the very divergence that the augmentation asks, and the smoothers are left errors that have none.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from hho_mpi.compiled import kernel
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, distinct_by_row, sum_by
from hho_mpi.scheme.algebra import transposed
from hho_mpi.solver.linear.blocks.matrix import Strips, product, strip_of
from hho_mpi.solver.linear.blocks.pattern import Copies
from hho_mpi.solver.linear.multilevel.coarsening.merging import merged_geometry, merged_skeleton
from hho_mpi.solver.linear.multilevel.level import Level
from hho_mpi.solver.linear.multilevel.stars import mapped_stars

ENTRIES_AT_ONCE = 2**19


@dataclass
class _Chunk:
    """Groups of like size, a row each. -1 pads the tables."""

    inner: Ints
    outer: Ints
    """The fine nodes inside, and the coarse ones around."""
    nodes: Ints
    slots: Ints
    """All the fine nodes, and the place that each or its parent has among the inner and then the outer ones."""
    down: Floats = field(init=False)
    """A_II⁻¹ above −A_ΓI A_II⁻¹"""
    up: Floats = field(init=False)
    """−A_II⁻¹ A_IΓ"""
    held: Floats = field(init=False)
    """The inner values with the outer held at zero, from a restriction for the prolongation that follows."""


class Agglomeration:
    """It keeps the fine modes of degree ≤ 1 alone, inside the groups too."""

    def __init__(self, fine: Level, labels: Ints, precision: type) -> None:
        self.precision, self.kept = precision, min(fine.modes, fine.dimension)
        self.fine, self.d, old, count = fine, fine.dimension, fine.skeleton, int(labels.max(initial=-1)) + 1
        new, self.parents = merged_skeleton(old, labels, count)
        geometry, self.modes = merged_geometry(fine, new, labels, self.parents)
        stars = mapped_stars(fine.stars, old, new, np.append(new.ids, -1)[self.parents[: old.n_owned]])
        self.coarse = Level(new, geometry, self.d, stars)

        self._sides = labels[old.node_cells]
        self._merged, inside = np.flatnonzero(self.parents[: old.n_owned] >= 0), np.flatnonzero(self.parents < 0)
        inner = distinct_by_row(self._sides[inside, 0], inside, count)
        nodes = distinct_by_row(labels[old.cell_nodes.rows], old.cell_nodes.values, count)
        self._chunks = [
            self._chunk(*(_table(rows.take(groups)) for rows in (inner, new.cell_nodes, nodes)))
            for groups in _of_like_size(inner.counts, new.cell_nodes.counts, self.coarse.block)
        ]
        self._ghosts = Copies(new, new.ids, np.arange(new.n_owned, new.n_nodes))

    def coarsen(self) -> None:
        matrix, block, shape = self.fine.matrix, self.coarse.block, (self.parents, self._sides, self.modes)
        places = np.full(len(matrix.pattern.ids), -1)
        for chunk in self._chunks:
            n, size = block * chunk.inner.shape[1], block * (chunk.inner.shape[1] + chunk.outer.shape[1])
            whole = np.zeros((len(chunk.nodes), size, size))
            _gather(matrix.strips, chunk.nodes, block * chunk.slots, shape, places, whole)
            # Padding, and the slopes that a node of too few faces cannot have, couple to nothing.
            diagonal = np.einsum("gii->gi", whole)
            diagonal += (diagonal == 0) * np.abs(diagonal).max(axis=1, keepdims=True, initial=1e-100)
            try:
                inverse = np.linalg.inv(whole[:, :n, :n])
            except np.linalg.LinAlgError:  # on this rank alone, so it is left to the Krylov solver to fail on all
                inverse = np.full_like(whole[:, :n, :n], np.nan)
            reduction = -whole[:, n:, :n] @ inverse
            chunk.down = np.concatenate([inverse, reduction], axis=1, dtype=self.precision)
            chunk.up = (-inverse @ whole[:, :n, n:]).astype(self.precision)
            self.coarse.matrix.add_cells(chunk.outer, whole[:, n:, n:] + reduction @ whole[:, :n, n:])
            PETSc.Log.logFlops(len(whole) * 2 * n * size**2)

    def restrict(self, fine: Floats, coarse: Floats) -> None:
        merged, block, values = self._merged, self.coarse.block, self._on_nodes(self.fine)
        values[: self.fine.skeleton.n_owned, :, : self.kept] = fine.reshape(-1, self.d, self.fine.modes)[
            ..., : self.kept
        ]
        nodes, terms = [self.parents[merged]], [values[merged, :, : self.kept] @ self.modes[merged]]
        for chunk in self._chunks:
            nodes.append(chunk.outer.ravel())
            both = _times(chunk.down, values[chunk.inner])
            chunk.held = both[:, : chunk.down.shape[2]]
            terms.append(both[:, chunk.down.shape[2] :])
        rows = np.concatenate(terms, axis=None).reshape(-1, block)
        sums = sum_by(np.concatenate(nodes) + 1, rows, self.coarse.skeleton.n_nodes + 1)[1:]
        self._ghosts.add_to_owners(sums)
        coarse[:] = sums.ravel()[: len(coarse)]

    def prolong(self, coarse: Floats, fine: Floats) -> None:
        merged, values, result = self._merged, self._on_nodes(self.coarse), self._on_nodes(self.fine)
        values.ravel()[: len(coarse)] = coarse
        self._ghosts.fetch(values)
        result[merged, :, : self.kept] = values[self.parents[merged]] @ transposed(self.modes[merged])
        for chunk in self._chunks:
            inside = chunk.held + _times(chunk.up, values[chunk.outer])
            result[chunk.inner] = inside.reshape(*chunk.inner.shape, self.d, self.d)
        fine[:] = 0
        fine.reshape(-1, self.d, self.fine.modes)[..., : self.kept] = result[
            : self.fine.skeleton.n_owned, :, : self.kept
        ]

    def _on_nodes(self, level: Level) -> Floats:
        """Zeros, with a last row for the padding."""
        return np.zeros((level.skeleton.n_nodes + 1, self.d, self.d))

    def _chunk(self, inner: Ints, outer: Ints, nodes: Ints) -> _Chunk:
        parents = self.parents[nodes][..., None]
        is_here = np.dstack([inner[:, None] == nodes[..., None], (outer[:, None] == parents) & (parents >= 0)])
        return _Chunk(inner, outer, nodes, np.argmax(is_here, axis=2))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    result = np.empty(matrices.shape[:2])
    _each_product(matrices, vectors.reshape(len(matrices), -1), result)
    PETSc.Log.logFlops(2 * matrices.size)
    return result


@kernel
def _each_product(matrices: Floats, vectors: Floats, result: Floats) -> None:
    for i in range(len(result)):
        product(matrices[i].reshape(matrices[i].size), vectors.shape[1], vectors[i], result[i])


@kernel
def _gather(
    matrix: Strips, nodes: Ints, starts: Ints, shape: tuple[Ints, Ints, Floats], places: Ints, whole: Floats
) -> None:
    """Each group's dense matrix. Its `nodes` have their unknowns, or their parents', from `starts` on."""
    parents, sides, modes = shape
    for group in range(len(nodes)):
        for slot, node in enumerate(nodes[group]):
            if node >= 0:
                places[node] = starts[group, slot]
        for row in nodes[group]:
            if row < 0:
                break
            columns, strip = strip_of(matrix, row)
            for place, column in enumerate(columns):
                if places[column] >= 0:
                    # A block between two faces of one interface is met from both its groups.
                    share = 0.5 if parents[row] == parents[column] and sides[row, 0] != sides[row, 1] else 1.0
                    target = whole[group][places[row] :]
                    _add_projected(share, modes[row], strip, place, modes[column], target, places[column])
        for node in nodes[group]:
            if node >= 0:
                places[node] = -1


@kernel
def _add_projected(
    share: float, left: Floats, strip: Floats, place: int, right: Floats, sums: Floats, start: int
) -> None:
    """Lᵀ A R, for each pair of components in one block of the strip."""
    (m, d), whole = left.shape, len(strip) // left.shape[1]
    for i in range(d):
        for a in range(m):
            for j in range(d):
                values = strip[i * whole + a, (place * d + j) * whole :]
                for q in range(d):
                    value = 0.0
                    for b in range(m):
                        value += values[b] * right[b, q]
                    for p in range(d):
                        sums[i * d + p, start + j * d + q] += share * left[a, p] * value


def _of_like_size(inner: Ints, outer: Ints, block: int) -> Iterator[Ints]:
    """As many groups at a time as fit in the cache, and none that would be padded by much."""
    order = np.lexsort((-outer, -inner))
    while len(order) and (size := int(inner[order[0]] + outer[order[0]])):
        groups = order[: max(1, ENTRIES_AT_ONCE // (block * size) ** 2)]
        yield (groups := groups[inner[groups] >= 0.85 * inner[order[0]]])
        order = order[len(groups) :]


def _table(rows: Ragged) -> Ints:
    table = np.full((len(rows), rows.counts.max()), -1)
    table[np.arange(table.shape[1]) < rows.counts[:, None]] = rows.values
    return table
