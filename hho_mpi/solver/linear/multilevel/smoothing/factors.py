"""The patches' LU factors, and the sweep that applies them.

A patch's nodes are put in breadth-first order, so that its factors stay within a narrow envelope.
With A = (L + D)(1 + U) by blocks, a node keeps one dense strip of it: [−D⁻¹L, D⁻¹, U].
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.compiled import kernel
from hho_mpi.dense import inversion_scratch, invert, multiply, shaped
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, offsets_of
from hho_mpi.solver.linear.blocks.matrix import BlockMatrix, Strips, add_block, product, row_product, strip_of

Envelopes = tuple[Ints, Ints, Ints, Ints]
"""The patches' offsets and nodes; and for each of those, its strip's first column in the patch, and its first block."""


class Factors:
    """Computed in double precision. Single is enough to keep and apply them, as they only meet a residual."""

    def __init__(self, matrix: BlockMatrix, patches: Ragged, precision: type) -> None:
        self.matrix, block, columns = matrix, matrix.block, matrix.pattern.columns
        nodes, self._places = patches.values.copy(), np.full(len(matrix.pattern.ids), -1)
        first, last, queue = np.empty((3, len(nodes)), dtype=np.int64)
        _order(columns.offsets, columns.values, patches.offsets, nodes, first, last, self._places, queue)
        starts = offsets_of(last - first)
        self.envelopes: Envelopes = patches.offsets, nodes, first, starts
        self.entries: Floats = np.empty(starts[-1] * block**2, dtype=precision)
        self._most_blocks = int(np.diff(starts[patches.offsets]).max(initial=0))
        self._most_nodes = int(patches.counts.max(initial=0))
        work: Floats = np.empty((self._most_nodes + 1) * block, precision)
        self._scratch = work[block:], work[:block], matrix.room, np.empty(block)
        self.sweep_flops = 2 * block**2 * int(starts[-1] + columns.counts[nodes].sum())
        self._flops = 2 * block**3 * int(((last - first) ** 2).sum()) // 3

    def refresh(self) -> None:
        block = self.matrix.block
        strips = (np.empty(count * block**2) for count in (self._most_blocks, self._most_nodes))
        scratch = *strips, np.empty((block, block)), inversion_scratch(block)
        _factorise(self.matrix.strips, self.envelopes, self.entries, self._places, scratch)
        PETSc.Log.logFlops(self._flops)

    def relax(self, first: int, last: int, b: Floats, x: Floats) -> None:
        """For these patches in turn, x_P += A_PP⁻¹ (b − A x)_P."""
        _relax(self.matrix.strips, self.envelopes, self.entries, first, last, b, x, self._scratch)


@kernel
def _order(
    offsets: Ints, columns: Ints, bounds: Ints, nodes: Ints, first: Ints, last: Ints, places: Ints, queue: Ints
) -> None:
    """Reorders each patch's nodes, and finds the columns that each one's strip runs between."""
    size = len(places)  # which marks a node that is yet to be reached
    for patch in range(len(bounds) - 1):
        own, start = nodes[bounds[patch] : bounds[patch + 1]], bounds[patch]
        for _ in range(2):  # the second search starts where the first ended, at a far end
            count, seed = 0, len(own)
            for node in own:
                places[node] = size
            for i in range(len(own)):
                while count == i:
                    seed -= 1
                    if places[own[seed]] == size:
                        queue[count], places[own[seed]], count = own[seed], count, count + 1
                first[start + i] = i
                for other in columns[offsets[queue[i]] : offsets[queue[i] + 1]]:
                    if places[other] == size:
                        queue[count], places[other], count = other, count, count + 1
                    elif places[other] >= 0:
                        first[start + i] = min(first[start + i], places[other])
                last[start + i] = count
            for i in range(len(own)):
                own[i], places[queue[i]] = queue[i], -1


@kernel
def _factorise(
    matrix: Strips, envelopes: Envelopes, entries: Floats, places: Ints, scratch: tuple[Floats, ...]
) -> None:
    (bounds, nodes, first, starts), (work, room, inverse, for_inversion), b = envelopes, scratch, matrix[3]
    for patch in range(len(bounds) - 1):
        low, high = bounds[patch], bounds[patch + 1]
        for i in range(low, high):
            places[nodes[i]] = i - low
        for i in range(low, high):
            strip, (columns, values) = shaped(room, b, (starts[i + 1] - starts[i]) * b), strip_of(matrix, nodes[i])
            for j in range(strip.size):
                room[j] = 0
            for j, column in enumerate(columns):
                if places[column] >= 0:
                    add_block(values, j, strip, places[column] - first[i])
            for k in range(low + first[i], i):
                above = shaped(work[(starts[k] - starts[low]) * b**2 :], b, (starts[k + 1] - starts[k]) * b)
                upper, rest = above[:, (k + 1 - low - first[k]) * b :], strip[:, (k - low - first[i]) * b :]
                multiply(-1.0, rest[:, :b], upper, 1.0, rest[:, b : b + upper.shape[1]])
            result = shaped(work[(starts[i] - starts[low]) * b**2 :], b, strip.shape[1])
            _normalise(strip, i - low - first[i], inverse, for_inversion, result)
        for i in range(low, high):
            places[nodes[i]] = -1
        stored = entries[starts[low] * b**2 : starts[high] * b**2]
        for j in range(len(stored)):
            stored[j] = work[j]


@kernel
def _normalise(strip: Floats, slot: int, inverse: Floats, scratch: Floats, result: Floats) -> None:
    """From [L, D, D U] to [−D⁻¹L, D⁻¹, U], which is D⁻¹ times [−L, 1, D U]."""
    b = len(strip)
    for i in range(b):
        row = strip[i]
        for j in range(slot * b):
            row[j] = -row[j]
        diagonal = row[slot * b :]
        for j in range(b):
            inverse[i, j], diagonal[j] = diagonal[j], i == j
    invert(inverse, scratch)
    multiply(1.0, inverse, strip, 0.0, result)


@kernel
def _relax(
    matrix: Strips,
    envelopes: Envelopes,
    entries: Floats,
    first_patch: int,
    last_patch: int,
    b: Floats,
    x: Floats,
    scratch: tuple[Floats, ...],
) -> None:
    (bounds, nodes, first, starts), (work, y, room, image), block = envelopes, scratch, matrix[3]
    for patch in range(first_patch, last_patch):
        low, high = bounds[patch], bounds[patch + 1]
        for i in range(low, high):
            own, side, width = work[(i - low) * block :], b[nodes[i]], (starts[i + 1] - starts[i]) * block
            row_product(matrix, nodes[i], x, room, image)
            for j in range(block):
                own[j] = side[j] - image[j]
            product(entries[starts[i] * block**2 :], width, work[first[i] * block : (i + 1 - low) * block], y)
            for j in range(block):
                own[j] = y[j]
        for i in range(high - 1, low - 1, -1):
            own, values, width = work[(i - low) * block :], x[nodes[i]], (starts[i + 1] - starts[i]) * block
            upper = (i + 1 - low - first[i]) * block
            product(entries[starts[i] * block**2 + upper :], width, own[block : block + width - upper], y)
            for j in range(block):
                own[j] -= y[j]
                values[j] += own[j]
