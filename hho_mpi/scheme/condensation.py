"""Static condensation: each cell eliminates its own velocity, and all of its pressure but the mean.

A cell's Jacobian is formed and condensed in one compiled pass, so it never leaves the cache:

    [inner  upper]
    [lower  outer]   gives   outer − lower inner⁻¹ upper

The inner unknowns are the cell velocity (d, cell modes) and then the pressure less its mean. The outer ones are
(faces, d, face modes).
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from hho_mpi.compiled import kernel
from hho_mpi.dense import copy, inversion_scratch, invert, multiply
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.scheme.algebra import times
from hho_mpi.scheme.convection import Convection
from hho_mpi.scheme.convection_jacobian import Form, Scratch, add_cell_terms, add_face_terms


class Elimination(NamedTuple):
    inverse: Floats
    lower: Floats
    extension: Floats
    """inner⁻¹ upper"""

    def reduce(self, inner_side: Floats) -> tuple[Floats, Floats]:
        """The inner unknowns with the faces held at zero, and what that adds to the faces' right side."""
        held = times(self.inverse, inner_side)
        return held, -times(self.lower, held)

    def recover(self, held: Floats, on_faces: Floats) -> Floats:
        return held - times(self.extension, on_faces)


class Stokes(NamedTuple):
    """The terms that do not depend on the velocity. An array with one row serves all the cells."""

    stiffness: Floats
    """For a scalar, or for all the components together."""
    viscosity: Floats
    gradient: Floats
    measures: Floats
    inertia: float
    places: Ints


def condensed(
    convection: Convection, u: Floats | None, stiffness: Floats, viscosity: Floats, inertia: float, is_free: Bools
) -> tuple[Floats, Elimination]:
    """The Jacobians at u, or without one those of Stokes flow, which translates of one viscosity share.

    `is_free` is (cells, faces). The other faces' velocity is given, so their rows and columns are left unfinished.
    """
    element, form = convection.element, Form.of(convection)
    d, n, f, m = element.dimension, element.cell_modes, element.n_faces, element.face_modes
    viscosity = viscosity[:1] if np.all(viscosity == viscosity[0]) else viscosity
    given = map(np.ascontiguousarray, (stiffness, viscosity, element.gradient, element.measures))
    stokes = Stokes(*given, float(inertia), _places(d, n, f, m))  # type: ignore[call-arg, arg-type]
    velocity = np.empty((0, d, element.size)) if u is None else np.ascontiguousarray(u)

    cells, inner, outer = max(len(stiffness), len(viscosity), len(velocity)), (d + 1) * n - 1, f * d * m
    schur = np.empty((cells, outer, outer))
    elimination = Elimination(
        *(np.empty((cells, *shape)) for shape in [(inner, inner), (outer, inner), (inner, outer)])
    )
    room = np.empty((inner + outer, inner + outer)), Scratch.of(form), inversion_scratch(inner)
    is_needed = np.ascontiguousarray(is_free if cells == len(is_free) else is_free.any(axis=0, keepdims=True))
    _condense(stokes, form, velocity, is_needed, schur, elimination, *room)
    return schur, elimination


@kernel
def _condense(
    stokes: Stokes,
    form: Form,
    u: Floats,
    is_free: Bools,
    schur: Floats,
    elimination: Elimination,
    matrix: Floats,
    scratch: Scratch,
    for_inversion: Floats,
) -> None:
    inner = elimination.inverse.shape[1]
    for cell in range(len(schur)):
        shape = cell % len(stokes.measures)
        _set_stokes(stokes, shape, cell, matrix)
        if len(u):
            add_cell_terms(form, shape, u[cell], matrix, scratch)
            add_face_terms(form, shape, cell, u[cell], matrix, scratch)

        inverse, lower, extension = elimination.inverse[cell], elimination.lower[cell], elimination.extension[cell]
        copy(matrix, 0, 0, inverse)
        copy(matrix, inner, 0, lower)
        copy(matrix, inner, inner, schur[cell])
        invert(inverse, for_inversion)
        _eliminate(is_free[cell], inverse, matrix[:inner, inner:], lower, extension, schur[cell])


@kernel
def _eliminate(is_free: Bools, inverse: Floats, upper: Floats, lower: Floats, extension: Floats, outer: Floats) -> None:
    """By runs of free faces. On most cells there is one, of all the faces."""
    block, first = len(outer) // len(is_free), 0
    while first < len(is_free):
        last, top = _end_of_run(is_free, first), 0
        columns = slice(first * block, last * block)
        multiply(1.0 * is_free[first], inverse, upper[:, columns], 0.0, extension[:, columns])
        while is_free[first] and top < len(is_free):
            bottom = _end_of_run(is_free, top)
            if is_free[top]:
                rows = slice(top * block, bottom * block)
                multiply(-1.0, lower[rows], extension[:, columns], 1.0, outer[rows, columns])
            top = bottom
        first = last


@kernel
def _end_of_run(flags: Bools, first: int) -> int:
    last = first + 1
    while last < len(flags) and flags[last] == flags[first]:
        last += 1
    return last


@kernel
def _set_stokes(stokes: Stokes, shape: int, cell: int, matrix: Floats) -> None:
    """ν a(u, v) + b(v, p) + b(u, q) + inertia ∫ u_T·v_T"""
    a, nu = stokes.stiffness[cell % len(stokes.stiffness)], stokes.viscosity[cell % len(stokes.viscosity)]
    gradient, measure = stokes.gradient[shape], stokes.measures[shape]
    d, n, size = gradient.shape
    entries = matrix.reshape(matrix.size)
    for entry in range(len(entries)):
        entries[entry] = 0
    for first in range(0, d * size, len(a)):  # each component, or all together
        places = stokes.places.reshape(d * size)[first:]
        for r in range(len(a)):
            row = matrix[places[r]]
            for s in range(len(a)):
                row[places[s]] = nu * a[r, s]
    for i in range(d):
        for mode in range(1, n):
            pressure = d * n + mode - 1
            for r in range(size):
                place = stokes.places[i, r]
                matrix[pressure, place] = matrix[place, pressure] = -measure * gradient[i, mode, r]
        for mode in range(i * n, (i + 1) * n):
            matrix[mode, mode] += stokes.inertia * measure


@cache
def _places(d: int, n: int, f: int, m: int) -> Ints:
    """(d, scalar unknowns): the row of each in the cell's matrix."""
    on_faces = (d + 1) * n - 1 + np.arange(f * d * m).reshape(f, d, m).swapaxes(0, 1).reshape(d, -1)
    return np.hstack([np.arange(d * n).reshape(d, n), on_faces]).astype(np.uint64, order="C")
