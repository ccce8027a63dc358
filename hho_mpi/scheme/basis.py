"""Polynomial bases in physical coordinates, orthonormal in the mean over a cell or face.

The first function is 1, so the first coefficient is the mean. A lower degree is a prefix of a higher one.
A basis varies continuously with its shape, so that every rank and every run finds the same one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.scheme.algebra import orthonormalised, transposed
from hho_mpi.scheme.monomials import monomial_factors, monomials
from hho_mpi.scheme.quadrature import Rule, face_normals


def modes(degree: int, variables: int) -> int:
    """The dimension of the polynomials of this total degree."""
    return comb(degree + variables, variables)


def mode_degrees(degree: int, variables: int) -> Ints:
    return np.array([len(factors) for factors in monomial_factors(degree, variables)])


@dataclass(frozen=True)
class Basis:
    """φ = coefficients · monomials(frame · (x − centre)), for a stack of cells or faces."""

    degree: int
    centre: Floats
    frame: Floats
    coefficients: Floats

    def __call__(self, points: Floats) -> Floats:
        """Values (…, modes, q) at points (…, q, d)."""
        return self.coefficients @ monomials(self.frame @ transposed(points - self.centre[..., None, :]), self.degree)

    def truncated(self, degree: int) -> Basis:
        n = modes(degree, self.frame.shape[-2])
        return Basis(degree, self.centre, self.frame, self.coefficients[..., :n, :n])


def cell_basis(rule: Rule, degree: int, is_curved: bool) -> tuple[Basis, Floats]:
    """The basis, and its values at the rule's points."""
    return _orthonormal(rule, np.eye(rule.points.shape[-1]), degree, may_be_bowed=is_curved)


def face_basis_values(rule: Rule, corners: Floats, degree: int, is_weighted: bool) -> Floats:
    """At the rule's points. The basis comes from the face alone; on a plain edge, it is Legendre's."""
    if degree == 0:
        return np.ones((*rule.weights.shape[:-1], 1, rule.weights.shape[-1]))
    if corners.shape[-1] == 2 and not is_weighted:
        values = _legendre(rule.weights.shape[-1], degree)
        return np.broadcast_to(values, (*corners.shape[:-2], *values.shape))
    edge = corners[..., 1, :] - corners[..., 0, :]
    axes = [edge] if corners.shape[-1] == 2 else [edge, np.cross(face_normals(corners), edge)]
    return _orthonormal(rule, np.stack(axes, axis=-2), degree)[1]


@cache
def _legendre(points: int, degree: int) -> Floats:
    places = np.polynomial.legendre.leggauss(points)[0]
    return (np.polynomial.legendre.legvander(places, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)).T.copy()


def _orthonormal(rule: Rule, axes: Floats, degree: int, may_be_bowed: bool = False) -> tuple[Basis, Floats]:
    weights = rule.mean_weights
    centre = weights[..., None, :] @ rule.points
    # Coordinates of unit inertia make a thin, oblique cell look round.
    stretch, coordinates = orthonormalised(axes @ transposed(rule.points - centre), weights, passes=1)
    passes = 2 if degree <= 7 and not may_be_bowed else 3
    coefficients, values = orthonormalised(monomials(coordinates, degree), weights, passes)
    return Basis(degree, centre[..., 0, :], stretch @ axes, coefficients), values
