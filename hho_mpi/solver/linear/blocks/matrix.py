"""The blocks' values. A node's rows are one dense strip, (block, its columns · block), which is also their CSR."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.compiled import kernel
from hho_mpi.dense import shaped
from hho_mpi.numerics.arrays import Floats, Ints, offsets_of
from hho_mpi.solver.linear.blocks.pattern import Pattern
from hho_mpi.solver.petsc import indices, spread

LONG_STRIP = 1500
"""Entries. Such a strip is read as three long runs, which the processor fetches ahead better than many short ones."""

Strips = tuple[Ints, Ints, Floats, int]
"""A matrix as a kernel takes it: the offsets and the columns of its blocks, their values, and their size."""


class BlockMatrix:
    """It holds what a rank's own cells add up to, until `complete` brings in the other ranks' shares."""

    def __init__(self, pattern: Pattern, block: int) -> None:
        self.pattern, self.block, self.n_owned = pattern, block, pattern.skeleton.n_owned
        self.values = np.empty(len(pattern.columns.values) * block**2)
        self.strips: Strips = pattern.columns.offsets, pattern.columns.values, self.values, block
        self.room = np.empty(int(pattern.columns.counts.max(initial=0)) * block)
        """For the values that one strip multiplies."""
        self._x = np.zeros((len(pattern.ids), block))

    def clear(self) -> None:
        self.values[:] = 0

    def add_cells(self, nodes: Ints, matrices: Floats) -> None:
        """`nodes` is (cells, slots), with -1 where a slot has none."""
        _add_cells(self.strips, np.ascontiguousarray(nodes), np.ascontiguousarray(matrices))

    def complete(self) -> None:
        for pieces in np.array_split(self.values.reshape(-1, self.block**2), 4, axis=1):  # for smaller buffers
            self.pattern.ghost_blocks.add_to_owners(pieces)
            self.pattern.held_blocks.fetch(pieces)

    def multiply(self, x: Floats, y: Floats) -> None:
        self._x[: self.n_owned] = x.reshape(-1, self.block)
        self.pattern.near.fetch(self._x)
        _multiply(self.strips, self._x, self.room, y.reshape(-1, self.block))
        PETSc.Log.logFlops(2 * self.block**2 * int(self.pattern.columns.offsets[self.n_owned]))

    def copy_to(self, matrix: PETSc.Mat) -> None:
        """The owned rows, for PETSc's own preconditioners."""
        rows = self.pattern.columns.take(np.repeat(np.arange(self.n_owned), self.block))
        columns = spread(self.pattern.ids[rows.values], self.block)
        matrix.setValuesCSR(indices(offsets_of(rows.counts * self.block)), columns, self.values[: len(columns)])
        matrix.assemble()


@kernel
def strip_of(matrix: Strips, row: int) -> tuple[Ints, Floats]:
    offsets, columns, values, block = matrix
    first, last = offsets[row], offsets[row + 1]
    return columns[first:last], shaped(values[first * block**2 :], block, (last - first) * block)


@kernel
def product(entries: Floats, stride: int, x: Floats, y: Floats) -> None:
    """y = M x, where row i of M starts at `entries[i * stride]`. Three rows at a time share the loads of x."""
    thirds, last = (len(y) + 2) // 3, len(y) - 1
    step, apart = (1, thirds) if len(y) * stride > LONG_STRIP else (3, 1)
    for i in range(0, thirds * step, step):
        j, k = min(i + apart, last), min(i + 2 * apart, last)
        first, second, third = entries[i * stride :], entries[j * stride :], entries[k * stride :]
        a = b = c = y.dtype.type(0)
        for column in range(len(x)):
            a += first[column] * x[column]
            b += second[column] * x[column]
            c += third[column] * x[column]
        y[i], y[j], y[k] = a, b, c


@kernel
def row_product(matrix: Strips, row: int, x: Floats, room: Floats, y: Floats) -> None:
    offsets, columns, values, block = matrix
    first, width = offsets[row], (offsets[row + 1] - offsets[row]) * block
    for place in range(offsets[row + 1] - first):
        source, target = x[columns[first + place]], room[place * block :]
        for i in range(block):
            target[i] = source[i]
    product(values[first * block**2 :], width, room[:width], y)


@kernel
def add_block(source: Floats, source_slot: int, target: Floats, target_slot: int) -> None:
    """From one strip to another."""
    block = len(source)
    for i in range(block):
        terms, sums = source[i, source_slot * block :], target[i, target_slot * block :]
        for j in range(block):
            sums[j] += terms[j]


@kernel
def add_to_row(matrix: Strips, row: int, nodes: Ints, values: Floats) -> None:
    """`values` is a strip over `nodes`. Those that are not among the row's columns are dropped."""
    columns, strip = strip_of(matrix, row)
    for slot in range(len(nodes)):
        for place in range(len(columns)):
            if columns[place] == nodes[slot]:
                add_block(values, slot, strip, place)


@kernel
def _add_cells(matrix: Strips, nodes: Ints, matrices: Floats) -> None:
    block = matrix[3]
    for cell in range(len(nodes)):
        for slot in range(nodes.shape[1]):
            if nodes[cell, slot] >= 0:
                add_to_row(matrix, nodes[cell, slot], nodes[cell], matrices[cell][slot * block : (slot + 1) * block])


@kernel
def _multiply(matrix: Strips, x: Floats, room: Floats, y: Floats) -> None:
    for row in range(len(y)):
        row_product(matrix, row, x, room, y[row])
