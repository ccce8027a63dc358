"""Integrals ∫_T f g φ of three polynomials of degree k, which is all that convection asks of a cell's interior.

They come from quadrature, or from the table ∫ φ_a φ_b φ_c where that is the smaller thing to keep: at a low degree,
on a polyhedron of many points, or for a shape that many cells share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hho_mpi.compiled import kernel
from hho_mpi.dense import multiply, shaped
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import times_each, transposed


class Products(NamedTuple):
    """By shape. Either the table is empty, or the other two are."""

    values: Floats
    """(shapes, modes, q)"""
    weights: Floats
    table: Floats
    """(shapes, modes, modes²)"""

    @classmethod
    def of(cls, values: Floats, weights: Floats, cells_a_shape: int) -> Products:
        shapes, n, q = values.shape
        if n * n > q * cells_a_shape:
            return cls(np.ascontiguousarray(values), np.ascontiguousarray(weights), np.empty((shapes, 0, n * n)))
        table = np.empty((shapes, n, n, n))
        _tabulate(np.ascontiguousarray(values), np.ascontiguousarray(weights), table, np.empty((n, q)))
        return cls(np.empty((shapes, n, 0)), np.empty((shapes, 0)), table.reshape(shapes, n, n * n))

    def tested(self, w: Floats, u: Floats) -> Floats:
        """∫ w_j u_ji φ_a as (cells, j, i, a), from the modes w (cells, j, n) and u (cells, j, i, n)."""
        cells, d, n = w.shape
        if self.table.size:
            return u @ times_each(w, self.table).reshape(cells, d, n, n)
        at_points = times_each(u.reshape(cells, -1, n), self.values).reshape(*u.shape[:-1], -1)
        at_points *= (times_each(w, self.values) * self.weights[:, None])[:, :, None]
        return times_each(at_points.reshape(cells, -1, at_points.shape[-1]), transposed(self.values)).reshape(u.shape)

    def scratch(self) -> Floats:
        _, n, q = self.values.shape
        return np.empty(3 * (n + 1) * q)


@kernel
def weighted_masses(products: Products, shape: int, g: Floats, masses: Floats, scratch: Floats) -> None:
    """∫ g φ_a φ_b as (functions, a, b), for up to three functions g."""
    count, n = g.shape
    if products.table.size:
        multiply(1.0, g, products.table[shape], 0.0, masses.reshape(count, n * n))
        return
    phi, weights = products.values[shape], products.weights[shape]
    q = len(weights)
    at_points, weighted = shaped(scratch, count, q), shaped(scratch[count * q :], count * n, q)
    multiply(1.0, g, phi, 0.0, at_points)
    for i in range(count):
        for a in range(n):
            _product(at_points[i], weights, phi[a], weighted[i * n + a])
    multiply(1.0, weighted, phi.T, 0.0, masses.reshape(count * n, n))


@kernel
def _tabulate(values: Floats, weights: Floats, table: Floats, weighted: Floats) -> None:
    """Each product once, with its lowest mode first, and then in its other places."""
    n = values.shape[1]
    for shape in range(len(values)):
        phi, products = values[shape], table[shape]
        for a in range(n):
            for b in range(a, n):
                _product(phi[a], weights[shape], phi[b], weighted[b])
            multiply(1.0, weighted[a:], phi[a:].T, 0.0, products[a, a:, a:])
            for b in range(a, n):
                for c in range(a, n):
                    products[b, a, c] = products[b, c, a] = products[a, b, c]


@kernel
def _product(a: Floats, b: Floats, c: Floats, result: Floats) -> None:
    for p in range(len(result)):
        result[p] = a[p] * b[p] * c[p]
