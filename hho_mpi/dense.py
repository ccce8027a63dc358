"""Dense linear algebra for kernels, in place."""

from __future__ import annotations

from math import sqrt

import numpy as np

from hho_mpi.compiled import kernel
from hho_mpi.compiled.machine import dgemm
from hho_mpi.numerics.arrays import Floats

ROW_MAJOR, PLAIN, TRANSPOSED = 101, 111, 112
PANEL = 24


@kernel
def multiply(alpha: float, a: Floats, b: Floats, beta: float, c: Floats) -> None:
    """c = α a b + β c, on views. The rows of c are contiguous, and the rows or the columns of a and b."""
    rows, columns = c.shape
    a_way, a_step = _layout(a.shape, a.strides)
    b_way, b_step = _layout(b.shape, b.strides)
    a_at, b_at, c_at, c_step = a.ctypes.data, b.ctypes.data, c.ctypes.data, max(c.strides[0] // 8, columns, 1)
    dgemm(ROW_MAJOR, a_way, b_way, rows, columns, a.shape[1], alpha, a_at, a_step, b_at, b_step, beta, c_at, c_step)


@kernel
def _layout(shape: tuple[int, ...], strides: tuple[int, ...]) -> tuple[int, int]:
    if strides[1] == 8 and (strides[0] >= 8 * shape[1] or shape[0] == 1):
        return PLAIN, max(strides[0] // 8, shape[1], 1)
    return TRANSPOSED, max(strides[1] // 8, shape[0], 1)


@kernel
def add_multiple(factor: float, source: Floats, target: Floats) -> None:
    """Of a vector, over the length of the source."""
    for i in range(len(source)):
        target[i] += factor * source[i]


@kernel
def copy(source: Floats, row: int, column: int, target: Floats) -> None:
    """The block of the target's size that starts at this row and column."""
    for i in range(len(target)):
        given, taken = source[row + i, column:], target[i]
        for j in range(len(taken)):
            taken[j] = given[j]


def inversion_scratch(size: int) -> Floats:
    return np.empty((PANEL + 1) * size)


@kernel
def invert(matrix: Floats, scratch: Floats) -> None:
    """Gauss–Jordan, pivoting along rows. A panel of rows is eliminated at once, so that BLAS does most of the work.

    The matrix is C-contiguous. A singular one gives values that are not finite.
    """
    n = len(matrix)
    pivots, width = scratch[:n], min(PANEL, max(n // 6, 4))
    for first in range(0, n, width):
        last = min(first + width, n)
        for k in range(first, last):
            pivots[k] = _pivot(matrix, k)
            row, inverse = matrix[k], 1 / matrix[k, k]
            row[k] = 1
            for j in range(n):
                row[j] *= inverse
            for i in range(first, last):
                if i != k:
                    factor, matrix[i, k] = matrix[i, k], 0
                    add_multiple(-factor, row, matrix[i])
        factors = shaped(scratch[n:], n, last - first)
        for i in range(n):
            if not first <= i < last:
                for k in range(first, last):
                    factors[i, k - first], matrix[i, k] = matrix[i, k], 0
        multiply(-1.0, factors[:first], matrix[first:last], 1.0, matrix[:first])
        multiply(-1.0, factors[last:], matrix[first:last], 1.0, matrix[last:])
    for k in range(n - 1, -1, -1):
        row, other = matrix[k], matrix[int(pivots[k])]
        for j in range(n if pivots[k] != k else 0):
            row[j], other[j] = other[j], row[j]


@kernel
def _pivot(matrix: Floats, k: int) -> int:
    """Bring to column k the one with the largest entry in row k, from k on, and say which it was."""
    best, largest = k, abs(matrix[k, k])
    for j in range(k + 1, len(matrix)):
        if abs(matrix[k, j]) > largest:
            best, largest = j, abs(matrix[k, j])
    for i in range(len(matrix) if best != k else 0):
        matrix[i, k], matrix[i, best] = matrix[i, best], matrix[i, k]
    return best


@kernel
def inverse_cholesky(gram: Floats, shift: float, inverse: Floats) -> None:
    """L⁻¹, where L Lᵀ is the Gram matrix with its diagonal times 1 + shift. That matrix may be overwritten."""
    if _first_order_inverse(gram, shift, inverse) < 1e-17:
        return
    for i in range(len(gram)):
        row, result = gram[i], inverse[i]
        for j in range(i):
            row[j] = (row[j] - _dot(row[:j], gram[j])) * inverse[j, j]
        row[i] = sqrt(row[i] * (1 + shift) - _dot(row[:i], row))
        result[:], result[i] = 0, 1 / row[i]
        for j in range(i):
            add_multiple(-row[j] * result[i], inverse[j, : j + 1], result)


@kernel
def _first_order_inverse(gram: Floats, shift: float, inverse: Floats) -> float:
    """L⁻¹ near the identity. It returns its squared distance from that, which is about its error."""
    defect = 0.0
    for i in range(len(gram)):
        row, result = gram[i], inverse[i]
        for j in range(len(gram)):
            result[j] = -row[j] if j < i else 0.0
            defect += result[j] ** 2
        result[i] = 1.5 - row[i] * (1 + shift) / 2
        defect += (result[i] - 1) ** 2
    return defect


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def shaped(scratch: Floats, rows: int, columns: int) -> Floats:
    return scratch[: rows * columns].reshape(rows, columns)
