"""Cell rules with few points, for a nonlinear term that is evaluated at each of them in every Newton step.

Which rule a cell gets depends on that cell alone, and not on its batch, so the partition does not change the result.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Bools
from hho_mpi.scheme.algebra import orthonormalised, transposed
from hho_mpi.scheme.cell_rules import compact_rule
from hho_mpi.scheme.element import Element
from hho_mpi.scheme.interpolation import Samples
from hho_mpi.scheme.quadrature import Rule
from hho_mpi.scheme.shapes import Shapes

LARGEST_MISS = 0.02
"""Of a curved cell's mass matrix, by a rule that would be exact on a flat one."""


def few_samples(element: Element) -> Samples:
    """About each shape's origin. The basis is orthonormal in the rule, so a constant coefficient is taken exactly."""
    shapes, k = element.shapes, element.degree
    basis, kinds = element.cell_basis.truncated(k), shapes.faces.counts.sum(axis=1)
    rule = Rule(np.zeros((len(kinds), 0, element.dimension)), np.zeros((len(kinds), 0)))
    for kind in np.unique(kinds):
        rule = _with_rows(rule, kinds == kind, _small_rule(shapes.take(np.flatnonzero(kinds == kind)), k))
    values = basis(rule.points)
    if shapes.faces.is_curved:
        mass = (values * rule.mean_weights[:, None]) @ transposed(values)
        is_poor = ~(np.abs(mass - np.eye(element.cell_modes)).max(axis=(1, 2)) < LARGEST_MISS)
    else:  # not convex, and a negative weight would make an energy that is not either
        is_poor = (rule.mean_weights < -1e-12).any(axis=1)
    if is_poor.any():
        rule = _with_rows(rule, is_poor, shapes.take(np.flatnonzero(is_poor)).rule_for_data(k, 2 * k + 2))
        values = basis(rule.points)
    return Samples(rule.points, rule.mean_weights, orthonormalised(values, rule.mean_weights)[1])


def _small_rule(shapes: Shapes, degree: int) -> Rule:
    if shapes.faces.is_curved:
        return shapes.rule_for_polynomials(shapes.surface(0, 2 * degree), 2 * degree + 1)
    return shapes.weighted(compact_rule(shapes.faces, shapes.signs, 2 * degree + 2))


def _with_rows(rule: Rule, rows: Bools, other: Rule) -> Rule:
    """Padded with zero weights."""
    count, width = other.weights.shape[1], max(rule.weights.shape[1], other.weights.shape[1])
    extra = 0, width - rule.weights.shape[1]
    points, weights = np.pad(rule.points, [(0, 0), extra, (0, 0)]), np.pad(rule.weights, [(0, 0), extra])
    weights[rows] = 0
    points[rows, :count], weights[rows, :count] = other.points, other.weights
    return Rule(np.where(weights[..., None] == 0, points[:, :1], points), weights)
