"""The derivative of t(u, u, v) in u, added to one cell's matrix.

Rows are test functions and columns trial functions. Both run through the cell's velocity (d, n), its pressure less the
mean, and its faces' velocities (faces, d, m). Components are i for the test function and j for the trial function, and
modes are a and b.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hho_mpi.compiled import kernel
from hho_mpi.dense import multiply, shaped
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.convection import CELL, FACE, TINY, Convection
from hho_mpi.scheme.products import Products, weighted_masses


class Form(NamedTuple):
    """A `Convection` as kernels take it."""

    products: Products
    derivatives: Floats
    traces: Floats
    face_values: Floats
    face_weights: Floats
    normals: Floats
    on_boundary: Bools
    carrier: int
    eta: float
    damping: float

    @classmethod
    def of(cls, convection: Convection) -> Form:
        element = convection.element
        arrays = element.derivatives, element.traces, element.face_values, element.face_weights, element.normals
        whole = map(np.ascontiguousarray, (*arrays, convection.on_boundary))
        weights = float(convection.eta), float(convection.damping)
        return cls(element.products, *whole, convection.carrier, *weights)  # type: ignore[call-arg, arg-type]


class Scratch(NamedTuple):
    for_products: Floats
    modes: Floats
    masses: Floats
    in_cell: Floats
    side_modes: Floats
    side_values: Floats
    slopes: Floats
    pairs: Floats
    blocks: Floats
    traced: Floats
    both_traced: Floats

    @classmethod
    def of(cls, form: Form) -> Scratch:
        (_, d, n, _), (_, f, m, q) = form.derivatives.shape, form.face_values.shape
        in_cell = (2, d, n), (2, d, n, n), (d * d * n * n,)
        on_faces = (2 * d, m), (2 * d * q,), (4 * d * d * q,), (m * m * q,), (4 * d * d, m * m), (3 * d * d * m, n)
        return cls(form.products.scratch(), *map(np.empty, (*in_cell, *on_faces, (f, m, d * d, n))))


@kernel
def add_cell_terms(form: Form, shape: int, u: Floats, matrix: Floats, scratch: Scratch) -> None:
    """With M[g] = ∫ g φ_a φ_b and P_ij = ∫ u_i ∂_j φ_a φ_b, the block (i, j) is

    ½ (M[∂_j u_i] − P_ij)  +  ½ δ_ij Σ_l (P_llᵀ − P_ll)
    """
    derivatives = form.derivatives[shape]
    d, n, _ = derivatives.shape
    velocity, slope, times_u, times_slope = scratch.modes[0], scratch.modes[1], scratch.masses[0], scratch.masses[1]
    by_parts = shaped(scratch.in_cell, d * n, n)
    for i in range(d):
        for a in range(n):
            velocity[i, a] = u[i, a]
    weighted_masses(form.products, shape, velocity, times_u, scratch.for_products)
    for j in range(d):
        multiply(1.0, velocity, derivatives[j].T, 0.0, slope)
        weighted_masses(form.products, shape, slope, times_slope, scratch.for_products)
        multiply(1.0, times_u.reshape(d * n, n), derivatives[j], 0.0, by_parts)  # P_ijᵀ, for each i
        for i in range(d):
            own, carrying = by_parts[i * n : (i + 1) * n], by_parts[j * n : (j + 1) * n]
            for a in range(n):
                block, diagonal = matrix[i * n + a, j * n :], matrix[i * n + a, i * n :]
                for b in range(n):
                    block[b] += (times_slope[i, a, b] - own[b, a]) / 2
                    diagonal[b] += (carrying[a, b] - carrying[b, a]) / 2


@kernel
def add_face_terms(form: Form, shape: int, cell: int, u: Floats, matrix: Floats, scratch: Scratch) -> None:
    """Each face's blocks are found in its own modes, and carried to the cell's by the trace."""
    traces, d = form.traces[shape], len(u)
    faces, m, n = traces.shape
    blocks, traced = scratch.blocks.reshape(2, 2, d, d, m, m), scratch.traced.reshape(3, d, d, m, n)
    for f in range(faces):
        _face_blocks(form, shape, f, form.on_boundary[cell, f], u, scratch)
        # A block is symmetric in a and b, so one product serves whichever of them is the cell's.
        multiply(1.0, scratch.blocks.reshape(4 * d * d * m, m)[: 3 * d * d * m], traces[f], 0.0, scratch.traced)
        cell_cell, cell_face, face_cell = traced[0], traced[1], traced[2]
        first = len(matrix) - (faces - f) * d * m
        for i in range(d):
            for j in range(d):
                for a in range(m):
                    row, column = matrix[first + i * m + a], matrix[i * n :, first + j * m + a]
                    on_face, in_cell, stacked = row[first + j * m :], row[j * n :], scratch.both_traced[f, a, i * d + j]
                    for b in range(m):
                        on_face[b] += blocks[FACE, FACE, i, j, a, b]
                    for b in range(n):
                        in_cell[b] += face_cell[i, j, a, b]
                        column[b] += cell_face[i, j, a, b]
                        stacked[b] = cell_cell[i, j, a, b]
    both = shaped(scratch.in_cell, n, d * d * n)
    multiply(1.0, traces.reshape(faces * m, n).T, scratch.both_traced.reshape(faces * m, d * d * n), 0.0, both)
    for i in range(d):
        for a in range(n):
            row, added = matrix[i * n + a], both[a, i * d * n :]
            for b in range(d * n):
                row[b] += added[b]


@kernel
def _face_blocks(form: Form, shape: int, f: int, on_boundary: bool, u: Floats, scratch: Scratch) -> None:
    """∫_F slope ψ_a ψ_b, as (test side, trial side, i, j, a, b)."""
    trace, psi, weights = form.traces[shape, f], form.face_values[shape, f], form.face_weights[shape, f]
    d, (m, n), q = len(u), trace.shape, len(weights)
    while weights[q - 1] == 0:  # padding
        q -= 1
    modes, values = scratch.side_modes, shaped(scratch.side_values, 2 * d, q)
    multiply(1.0, u[:, :n], trace.T, 0.0, modes[:d])
    for i in range(d):
        for a in range(m):
            modes[d + i, a] = u[i, n + f * m + a]
    multiply(1.0, modes, psi[:, :q], 0.0, values)

    slopes, pairs = shaped(scratch.slopes, 4 * d * d, q), shaped(scratch.pairs, m * m, q)
    _flux_slopes(form, form.normals[shape, f], on_boundary, values.reshape(2, d, q), slopes.reshape(2, 2, d, d, q))
    for a in range(m):
        for b in range(m):
            pair = pairs[a * m + b]
            for p in range(q):
                pair[p] = weights[p] * psi[a, p] * psi[b, p]
    multiply(0.5, slopes, pairs.T, 0.0, scratch.blocks)


@kernel
def _flux_slopes(form: Form, normals: Floats, on_boundary: bool, u: Floats, slopes: Floats) -> None:
    """The derivatives (test side, trial side, i, j, q) of what multiplies v_T and v_F, which are twice

    c u_F − s (u_F − u_T)   and   s (u_F − u_T) − c u_T + β w u_F,

    with w = u_F·n, c the carrier's normal part, and β = 1 on the boundary.
    """
    _, d, q = u.shape
    by_face = form.carrier == FACE
    for p in range(q):
        normal = normals[p if len(normals) > 1 else 0]
        w = c = gap = 0.0
        for j in range(d):
            w += u[FACE, j, p] * normal[j]
            c += u[form.carrier, j, p] * normal[j]
            gap += (u[FACE, j, p] - u[CELL, j, p]) ** 2
        gap = np.sqrt(gap)
        s, by_w, by_gap = form.eta * abs(w) + form.damping * gap, form.eta * np.sign(w), form.damping / (gap + TINY)
        for i in range(d):
            in_cell, on_face = u[CELL, i, p], u[FACE, i, p]
            jump = on_face - in_cell
            for j in range(d):  # through c, w and s
                n, damped = normal[j], jump * (u[FACE, j, p] - u[CELL, j, p]) * by_gap
                slopes[CELL, CELL, i, j, p] = (not by_face) * on_face * n + damped
                slopes[FACE, CELL, i, j, p] = (not by_face) * -in_cell * n - damped
                slopes[CELL, FACE, i, j, p] = (by_face * on_face - by_w * jump) * n - damped
                slopes[FACE, FACE, i, j, p] = (by_w * jump - by_face * in_cell + on_boundary * on_face) * n + damped
            slopes[CELL, CELL, i, i, p] += s  # and through what is carried
            slopes[FACE, CELL, i, i, p] -= s + c
            slopes[CELL, FACE, i, i, p] += c - s
            slopes[FACE, FACE, i, i, p] += s + on_boundary * w
