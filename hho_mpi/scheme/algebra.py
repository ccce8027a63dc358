"""Small operations on stacks of matrices. Leading axes are cells or faces, and broadcast."""

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats

SHIFTS = {1: [1e-14], 2: [1e-14, 0.0], 3: [1e-12, 1e-14, 0.0]}
"""Of the Gram matrix's diagonal, by the number of passes. They keep an early pass from failing."""


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return times_each(vectors[:, None], transposed(matrices))[:, 0]


def times_each(rows: Floats, matrices: Floats) -> Floats:
    """rows (cells, r, n) @ matrices (cells or 1, n, m). A matrix that all cells share takes one large product."""
    if len(matrices) > 1 or not len(rows):
        return rows @ matrices
    return (rows.reshape(-1, rows.shape[-1]) @ matrices[0]).reshape(*rows.shape[:-1], -1)


def on_blocks(matrices: Floats, velocities: Floats) -> Floats:
    """Apply matrices that are square in (d, modes) to velocities (faces, d, modes)."""
    return times(matrices, velocities.reshape(matrices.shape[:-1])).reshape(velocities.shape)


def orthonormalised(rows: Floats, weights: Floats, passes: int = 2) -> tuple[Floats, Floats]:
    """The lower triangular C for which C rows is orthonormal in the weighted product, and that product."""
    *stack, n, q = rows.shape
    values, weights = rows.reshape(-1, n, q).copy(), np.ascontiguousarray(weights).reshape(-1, q)
    coefficients = np.empty((len(values), n, n))
    compiled.orthonormalise(values, weights, np.array(SHIFTS[passes]), coefficients)
    return coefficients.reshape(*stack, n, n), values.reshape(rows.shape)


def least_squares(matrices: Floats, right_sides: Floats) -> Floats:
    """By QR, as the normal equations lose too many digits on thin cells."""
    r_inverse, q = orthonormalised(transposed(matrices), np.ones(matrices.shape[-2]))
    return (transposed(r_inverse) @ q) @ right_sides


def apply(operator: Floats, velocity: Floats) -> Floats:
    """Apply to (cells, d, n) an operator that acts on each component alike, or one that couples them."""
    cells, d, _ = velocity.shape
    return times_each(velocity.reshape(cells, -1, operator.shape[-1]), transposed(operator)).reshape(cells, d, -1)


def for_each_component(operator: Floats, d: int) -> Floats:
    """A scalar operator (cells, …, n) as one on vectors: (cells, d, …, d n)."""
    cells, *rows, n = operator.shape
    blocks = np.zeros((cells, d, *rows, d, n))
    for i in range(d):
        blocks[:, i, ..., i, :] = operator
    return blocks.reshape(cells, d, *rows, d * n)
