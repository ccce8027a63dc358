"""A quick, well-mixed hash of 64-bit words."""

import numpy as np

from hho_mpi.numerics.arrays import Ints


def mixed(words: Ints) -> Ints:
    """The SplitMix64 bijection. Checkpoints store sums of it, so it must never change."""
    words = words.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
