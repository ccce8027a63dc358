"""Connected components of a graph, without the cost of importing SciPy."""

import numpy as np

from hho_mpi.numerics.arrays import Ints


def connected_components(size: int, first: Ints, second: Ints) -> Ints:
    """For each vertex, the lowest vertex that the links (first[i], second[i]) connect it to."""
    roots = np.arange(size)
    while True:
        apart = first != second
        if not apart.any():
            return roots
        first, second = np.minimum(first[apart], second[apart]), np.maximum(first[apart], second[apart])
        np.minimum.at(roots, second, first)
        while not np.array_equal(shortcut := roots[roots], roots):
            roots = shortcut
        first, second = roots[first], roots[second]
