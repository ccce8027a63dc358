"""Products of short vectors, which lie along the last axis. NumPy's own sums are slow over so short an axis."""

import numpy as np

from hho_mpi.numerics.arrays import Floats


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...d,...d->...", a, b)


def magnitudes(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Zero stays zero."""
    lengths = magnitudes(vectors)[..., None]
    return vectors / np.where(lengths > 0, lengths, 1)
