"""Monomials by rising total degree."""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from hho_mpi.numerics.arrays import Floats


def monomials(coordinates: Floats, degree: int) -> Floats:
    """Values (…, modes, q) from coordinates (…, variables, q)."""
    *stack, variables, q = coordinates.shape
    factors = monomial_factors(degree, variables)
    values = np.empty((*stack, len(factors), q))
    values[..., 0, :] = 1
    for mode, (*others, last) in enumerate(factors[1:], start=1):
        np.multiply(values[..., factors.index(tuple(others)), :], coordinates[..., last, :], out=values[..., mode, :])
    return values


@cache
def monomial_factors(degree: int, variables: int) -> list[tuple[int, ...]]:
    """Each monomial as the variables that it is the product of."""
    return [factors for n in range(degree + 1) for factors in combinations_with_replacement(range(variables), n)]
