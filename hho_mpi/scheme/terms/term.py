"""What a term is, and the parameters that it is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.fields import Local, State

Operator = Any
"""A part of a batch's Jacobian, as kernels take it: from `block`, or from a term's own kernel."""
NUDGE = 1e-3
"""The step of a difference quotient that need only be rough."""


@dataclass(frozen=True)
class Parameters:
    """What a solve may vary on its way to the case's own flow."""

    viscosity_factor: float = 1.0
    damping: float = 0.0
    """Of the velocity's jumps, in convection."""
    backflow: tuple[tuple[str, str], ...] = ()
    """Pressure inlets that are held more firmly than the case says, each with that value of its key."""
    is_linear: bool = False
    """Stokes flow of a Newtonian fluid, which is the start for any other."""


class Term(ABC):
    """The equations are that the sum of the terms' residuals is zero."""

    is_linear = False
    sets_scale = True
    """The residual's norm is held against this term's. Not so for a load or the pressure, which may just cancel."""
    is_dear = False
    """Its Jacobian costs too much to be made again for each product."""

    @abstractmethod
    def residual(self, x: Local, parameters: Parameters) -> Local: ...

    @abstractmethod
    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]: ...

    def remainder(self, x: Local, step: Local, parameters: Parameters) -> Floats:
        """About what a whole Newton step, to x − step, leaves of this term."""
        here, near, there = (self.residual(x.moved(step, -t), parameters).values for t in (0, NUDGE, 1))
        return there - here - (near - here) / NUDGE

    def cancellation(self, x: Local, parameters: Parameters) -> float:
        """The squared size of what cancels within the residual, and leaves its rounding errors there."""
        return 0.0

    def resistance(self, x: Local, parameters: Parameters) -> Floats | float:
        """By cell, its force against a uniform flow, over that flow's velocity. An iterative solver must know it."""
        return 0.0

    def for_newton(self, state: State, parameters: Parameters, before: Term | None) -> Term:
        """The term whose Jacobian gives the best step from here. `before` is the one that gave the step to here."""
        return self


class LinearTerm(Term):
    """It is stated by its Jacobian alone."""

    is_linear = True

    def residual(self, x: Local, parameters: Parameters) -> Local:
        return applied(self.jacobian(x, parameters), x)


def block(
    x: Local, test: str, trial: str, entries: Floats, scale: Floats | float = 1.0, is_mirrored: bool = False
) -> Operator:
    """Entries (cells, test components, modes, trial components, modes), or (cells, modes, modes) for each component.

    The modes are the leading ones. The cells' axis may have length one, and `scale` is a number, or one for each cell.
    A mirrored block comes with its transpose.
    """
    repeats, scale = x[test].shape[1] if entries.ndim == 3 else 1, np.array(scale, np.float64, ndmin=1)
    entries = entries[:, None, :, None] if entries.ndim == 3 else entries
    scale = scale[:1] if (scale == scale[0]).all() else scale
    return compiled.block(entries, scale, x.span(test), x.span(trial), repeats, is_mirrored)


def applied(operators: list[Operator], x: Local) -> Local:
    result = x.tested()
    compiled.apply(operators, x.values, result.values)
    return result


def jacobian_of(terms: Iterable[Term], x: Local, parameters: Parameters) -> list[Operator]:
    return [operator for term in terms for operator in term.jacobian(x, parameters)]
