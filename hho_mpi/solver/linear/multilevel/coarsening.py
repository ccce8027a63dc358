"""From a level to a coarser one: by lowering the degree, or by merging cells."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from petsc4py import PETSc

from hho_mpi.arrays import Floats, Ints, Ragged, distinct_by_row, offsets_of, ranges, sum_by
from hho_mpi.scheme.algebra import transposed
from hho_mpi.solver.linear.multilevel.grouping import group_cells
from hho_mpi.solver.linear.multilevel.level import CellMatrices, Geometry, Level
from hho_mpi.solver.petsc import Owner, sparse_matrix, spread
from hho_mpi.solver.system.skeleton import Skeleton

ENTRIES_AT_ONCE = 2**20


class Truncation(Owner):
    """Keeps the modes of degree ≤ 1. They hold every face's flux, so divergence-free fields stay so."""

    def __init__(self, fine: Level) -> None:
        super().__init__(fine.skeleton.comm)
        self.fine, self.d, owned = fine, fine.block // fine.modes, fine.skeleton.n_owned
        self.coarse = self.own(Level(fine.skeleton, fine.geometry, self.d))
        is_kept = np.tile(np.arange(fine.modes) < self.d, owned * self.d)
        sizes = owned * fine.block, owned * self.coarse.block
        self.prolongation = self.own(sparse_matrix(self.comm, *sizes, is_kept, 0 * is_kept))
        columns = spread(fine.skeleton.ids[:owned], self.coarse.block)
        self.prolongation.setValuesCSR(offsets_of(is_kept).astype(columns.dtype), columns, np.ones(len(columns)))
        self.prolongation.assemble()

    def coarsen(self, matrices: Iterable[CellMatrices]) -> Iterator[CellMatrices]:
        for local in matrices:
            cells, rows = len(local.cells), local.nodes.shape[1] * self.d
            values = local.values.reshape(cells, rows, self.fine.modes, rows, -1)[:, :, : self.d, :, : self.d]
            yield CellMatrices(local.cells, local.nodes, values.reshape(cells, rows * self.d, -1))


class Agglomeration(Owner):
    """Merges a rank's cells in groups. The faces between two groups become one node, with linear functions on it.

    The nodes inside a group are condensed away, as a cell's own unknowns are. So the prolongation is the
    operator's own harmonic extension, which keeps the divergence as even as the augmentation asks.
    """

    def __init__(self, fine: Level, most_cells: int) -> None:
        super().__init__(fine.skeleton.comm)
        self.fine, self.d, old = fine, fine.block // fine.modes, fine.skeleton
        self.labels = group_cells(fine.geometry, most_cells)
        count = int(self.labels.max(initial=-1)) + 1
        self.members = distinct_by_row(self.labels, np.arange(old.n_cells), count)

        skeleton, self.parents = _merged_skeleton(old, self.labels, count)
        inner = np.flatnonzero(self.parents < 0)
        self.inner = distinct_by_row(self.labels[old.node_cells[inner, 0]], inner, count)
        geometry, self.modes = self._merged_geometry(skeleton)
        self.coarse = self.own(Level(skeleton, geometry, self.d))
        self.prolongation = self._transfer_matrix()

    def coarsen(self, matrices: Iterable[CellMatrices]) -> Iterator[CellMatrices]:
        blocks, nodes = self._as_blocks(matrices)
        groups, b = self.coarse.skeleton.cell_nodes, self.coarse.block
        for chunk in _chunks(b * (self.inner.counts + groups.counts)):
            inner, outer = _table(self.inner.take(chunk)), _table(groups.take(chunk))
            whole, n = self._assembled(chunk, inner, outer, blocks, nodes), b * inner.shape[1]
            extension = -np.linalg.solve(whole[:, :n, :n], whole[:, :n, n:])
            self._set_extension(inner, outer, extension)
            yield CellMatrices(chunk, outer, whole[:, n:, n:] + whole[:, n:, :n] @ extension)
        self.prolongation.assemble()

    def _as_blocks(self, matrices: Iterable[CellMatrices]) -> tuple[Floats, Ragged]:
        """A block for each pair of a cell's nodes, in the coarse modes, and each cell's nodes in the blocks' order."""
        nodes, b = self.fine.skeleton.cell_nodes, self.coarse.block
        starts, listed = offsets_of(nodes.counts**2), np.empty_like(nodes.values)
        blocks = np.empty((starts[-1], b, b))
        for local in matrices:
            (cells, slots), is_used = local.nodes.shape, local.nodes >= 0
            if not is_used.any():
                continue
            change = self._for_each_component(self.modes[local.nodes])
            rows = transposed(change) @ local.values.reshape(cells, slots, self.fine.block, -1)
            both = rows.reshape(cells, slots * b, slots, -1).swapaxes(1, 2) @ change
            pairs = both.reshape(cells, slots, slots, b, b).swapaxes(1, 2)[is_used[:, :, None] & is_used[:, None]]
            blocks[ranges(starts[local.cells], nodes.counts[local.cells] ** 2)] = pairs
            listed[nodes.positions(local.cells)] = local.nodes[is_used]
        return blocks, nodes.with_values(listed)

    def _assembled(self, chunk: Ints, inner: Ints, outer: Ints, blocks: Floats, nodes: Ragged) -> Floats:
        """The dense matrix of each group, its inner nodes first."""
        members, b, slots = self.members.take(chunk), self.coarse.block, inner.shape[1] + outer.shape[1]
        own = nodes.take(members.values)
        group, parent = members.rows[own.rows], self.parents[own.values]
        is_here = np.hstack([inner[group] == own.values[:, None], (outer[group] == parent[:, None])])
        slot = np.argmax(is_here, axis=1)
        partners = own.with_values(slot).take(own.rows)
        targets = ((group * slots + slot) * slots)[partners.rows] + partners.values
        sources = ranges(offsets_of(nodes.counts**2)[members.values], own.counts**2)
        whole = sum_by(targets, blocks[sources], len(chunk) * slots**2).reshape(len(chunk), slots, slots, b, b)
        whole = whole.swapaxes(2, 3).reshape(len(chunk), slots * b, slots * b)
        # Padding, and the slopes that a node of too few faces cannot have, couple to nothing.
        diagonal = np.einsum("gii->gi", whole)
        diagonal += (diagonal == 0) * np.abs(diagonal).max(axis=1, keepdims=True, initial=1e-100)
        return whole

    def _set_extension(self, inner: Ints, outer: Ints, extension: Floats) -> None:
        if extension.size:
            values = extension.reshape(len(inner), -1, self.d, extension.shape[-1])[:, :, : self.fine.modes]
            rows, columns = spread(self.fine.ids(inner), self.fine.block), spread(self.coarse.ids(outer), self.d**2)
            self.prolongation.setValuesRCV(rows, columns, np.ascontiguousarray(values).reshape(len(inner), -1))

    def _transfer_matrix(self) -> PETSc.Mat:
        """With its rows on the merged faces, which never change."""
        fine, coarse, groups = self.fine, self.coarse, self.coarse.skeleton.cell_nodes
        parents = self.parents[: fine.skeleton.n_owned]
        group = self.labels[fine.skeleton.node_cells[: len(parents), 0]]
        near = np.where(parents >= 0, 1, groups.sum(groups.values < coarse.skeleton.n_owned)[group])
        far = np.where(parents >= 0, 0, groups.counts[group] - near)
        sizes = len(parents) * fine.block, coarse.skeleton.n_owned * coarse.block
        near, far = (np.repeat(coarse.block * count, fine.block) for count in (near, far))
        matrix = sparse_matrix(self.comm, *sizes, near, far)
        if len(merged := np.flatnonzero(parents >= 0)):
            rows = spread(fine.ids(merged)[:, None], fine.block)
            columns = spread(coarse.ids(parents[merged])[:, None], coarse.block)
            matrix.setValuesRCV(rows, columns, self._for_each_component(self.modes[merged]).reshape(len(merged), -1))
        return self.own(matrix)

    def _merged_geometry(self, skeleton: Skeleton) -> tuple[Geometry, Floats]:
        """And for each fine node, the coarse modes in its own basis: 1, and the d − 1 main axes of its parent."""
        old, d, fine = self.fine.geometry, self.d, self.fine.skeleton
        merged = np.flatnonzero(self.parents >= 0)
        parents, weights = self.parents[merged], old.node_measures[merged]
        measures = sum_by(parents, weights, skeleton.n_nodes)
        shares = weights / measures[parents]
        centres = sum_by(parents, shares[:, None] * old.node_centres[merged], skeleton.n_nodes)
        slopes = old.node_slopes[merged]
        slopes[:, 0] = old.node_centres[merged] - centres[parents]
        inertia, axes = np.linalg.eigh(
            sum_by(parents, shares[:, None, None] * transposed(slopes) @ slopes, len(centres))
        )
        is_seen = inertia[:, 1:] > 1e-10 * np.maximum(inertia[:, -1:], measures[:, None] ** (2 / (d - 1)))
        radii, axes = np.sqrt(np.where(is_seen, inertia[:, 1:], 1))[:, None], axes[:, :, 1:] * is_seen[:, None]

        modes = np.tile(np.eye(self.fine.modes, d), (fine.n_nodes, 1, 1))
        modes[merged, :, 1:] = slopes @ (axes / radii)[parents]
        new_slopes = np.concatenate([np.zeros((len(centres), 1, d)), transposed(axes * radii)], axis=1)
        for values, its_skeleton in ((modes, fine), (new_slopes, skeleton)):  # the owner's axes hold on both ranks
            is_ghost = its_skeleton.shared >= its_skeleton.n_owned
            values[its_skeleton.shared[is_ghost]] = its_skeleton.swap(values[its_skeleton.shared])[is_ghost]

        cells, starts = self.members.values, self.members.offsets[:-1]
        low = np.minimum.reduceat((old.cell_centres - old.cell_widths / 2)[cells], starts)
        high = np.maximum.reduceat((old.cell_centres + old.cell_widths / 2)[cells], starts)
        return Geometry((low + high) / 2, high - low, centres, measures, new_slopes), modes

    def _for_each_component(self, modes: Floats) -> Floats:
        blocks = np.eye(self.d)[:, None, :, None] * modes[..., None, :, None, :]
        return blocks.reshape(*modes.shape[:-2], self.fine.block, self.d**2)


def _merged_skeleton(fine: Skeleton, labels: Ints, count: int) -> tuple[Skeleton, Ints]:
    """And each fine node's coarse one, or -1 inside a group."""
    rank = fine.comm.rank
    near, far = np.sort(labels[fine.node_cells], axis=1).T
    far[fine.shared] = fine.swap(near[fine.shared])
    is_local = (fine.neighbours == rank) | (fine.neighbours < 0)
    merged = np.flatnonzero(~is_local | (near != far))
    merged = merged[np.argsort(fine.ids[merged])]  # so that both ranks name an interface by the same fine node
    sides = np.stack([near, far, fine.neighbours], axis=1)[merged]
    sides, first, interfaces = np.unique(sides, axis=0, return_index=True, return_inverse=True)
    twice = np.flatnonzero(sides[:, 2] == rank)
    groups, faces = np.append(sides[:, 0], sides[twice, 1]), np.append(np.arange(len(sides)), twice)
    skeleton = Skeleton(fine.comm, distinct_by_row(groups, faces, count), fine.ids[merged[first]], sides[:, 2])
    parents = np.full(fine.n_nodes, -1)
    parents[merged] = skeleton.face_nodes[interfaces.ravel()]
    return skeleton, parents


def _chunks(sizes: Ints) -> Iterator[Ints]:
    """Groups of like size, as many as fit in the cache with their padding."""
    order = np.argsort(-sizes, kind="stable")
    while len(order):
        count = max(1, ENTRIES_AT_ONCE // max(int(sizes[order[0]]), 1) ** 2)
        yield order[:count]
        order = order[count:]


def _table(rows: Ragged) -> Ints:
    table = np.full((len(rows), rows.counts.max()), -1)
    table[np.arange(table.shape[1]) < rows.counts[:, None]] = rows.values
    return table
