"""Small operations on stacks of matrices. Leading axes are cells or faces, and broadcast."""

import numpy as np

from hho_mpi.arrays import Floats


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def on_blocks(matrices: Floats, velocities: Floats) -> Floats:
    """Apply matrices that are square in (d, modes) to velocities (faces, d, modes)."""
    return times(matrices, velocities.reshape(matrices.shape[:-1])).reshape(velocities.shape)


def triangular_inverse(lower: Floats) -> Floats:
    """By forward substitution, a row at a time for the whole stack, which is quicker than LAPACK's call for each."""
    inverse = np.zeros_like(lower)
    for i in range(lower.shape[-1]):
        inverse[..., i : i + 1, :i] = -lower[..., i : i + 1, :i] @ inverse[..., :i, :i]
        inverse[..., i, i] = 1
        inverse[..., i, : i + 1] /= lower[..., i, i, None]
    return inverse


def least_squares(matrices: Floats, right_sides: Floats) -> Floats:
    """By QR, as the normal equations lose too many digits on thin cells."""
    q, r = np.linalg.qr(matrices)
    return transposed(q @ triangular_inverse(transposed(r))) @ right_sides


def apply(operator: Floats, velocity: Floats) -> Floats:
    """Apply to (cells, d, n) an operator that acts on each component alike, or one that couples them."""
    cells, d, _ = velocity.shape
    return (velocity.reshape(cells, -1, operator.shape[-1]) @ transposed(operator)).reshape(cells, d, -1)


def for_each_component(operator: Floats, d: int) -> Floats:
    """A scalar operator (cells, …, n) as one on vectors: (cells, d, …, d n)."""
    cells, *rows, n = operator.shape
    blocks = np.zeros((cells, d, *rows, d, n))
    for i in range(d):
        blocks[:, i, ..., i, :] = operator
    return blocks.reshape(cells, d, *rows, d * n)
