"""The scalar Hybrid High-Order element on a stack of cells: bases, traces and the gradient.

A cell's n scalar unknowns are its own modes, followed by those of each face.

On an axisymmetric mesh every integral has the weight 2πr. By parts, ∂_r then leaves a term ∫ v τ / r, in which v_T
alone would cost an order at the axis. So there, and in the hoop strain, v_T gains a reconstruction's top modes.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.mesh.revolution import lie_on_axis
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import least_squares, orthonormalised, times, transposed
from hho_mpi.scheme.basis import Basis, cell_basis, mode_degrees, modes
from hho_mpi.scheme.quadrature import FaceRule, Rule
from hho_mpi.scheme.shapes import Shapes

MOST_CANCELLATION = 4


class Element:
    """All that follows from the shapes and the degree k alone. The first axis of each array is the shape."""

    def __init__(self, shapes: Shapes, degree: int, cells_a_shape: int = 1, has_swirl: bool = False) -> None:
        self.shapes, self.degree = shapes, degree
        _, self.n_faces, _, self.dimension = shapes.faces.corners.shape
        self.vector_size = self.dimension + has_swirl
        self.cell_modes = modes(degree, self.dimension)
        self.face_modes = modes(degree, self.dimension - 1)
        self.size = self.cell_modes + self.n_faces * self.face_modes

        on_faces = shapes.surface(degree, max(2 * degree + 2, 3 * degree))
        in_cell, self.cell_basis, cell_values = _interior(shapes, on_faces, degree)
        self.measures, self.face_measures = in_cell.measures, on_faces.measures
        self.face_weights, self.normals = map(np.ascontiguousarray, (on_faces.weights, on_faces.normals))
        self.face_values = np.ascontiguousarray(shapes.faces.basis_values(on_faces, degree))
        self.products = _products(cell_values[:, : self.cell_modes], in_cell.weights, cells_a_shape)

        n, (stack, f, q, d) = self.cell_modes, on_faces.points.shape
        over_radius = _over_radius(shapes, in_cell, cell_values, n) if shapes.is_axisymmetric else None
        cell_values = self.cell_basis(on_faces.points.reshape(stack, -1, d)).reshape(stack, -1, f, q)
        traces = (self.face_values * on_faces.mean_weights[:, :, None]) @ np.moveaxis(cell_values, 1, -1)
        self.traces, self._top_traces = traces[..., :n].copy(), traces[..., n:].copy()
        """π_F on P^k(T): (faces, face modes, cell modes)."""

        # ∫_F φ_a g n_j / |T|, for g in the face's basis and in the cell's.
        volumes = self.measures[:, None, None, None]
        if shapes.faces.is_curved:
            areas = np.moveaxis(on_faces.weights[..., None] * self.normals, -1, 1) / volumes
            tests = np.multiply(areas[:, :, None], cell_values[:, None, :n], order="C")
            with_faces = (tests.swapaxes(2, 3) @ transposed(self.face_values)[:, None]).swapaxes(2, 3)
            with_cell = tests.reshape(stack, d, n, -1) @ transposed(cell_values.reshape(stack, 1, -1, f * q))
        else:  # where a trace lies in the face's space
            areas = transposed(self.normals[:, :, 0] * self.face_measures[..., None])[:, :, None] / volumes
            with_faces = areas[..., None] * np.moveaxis(self.traces, -1, 1)[:, None]
            with_cell = with_faces.reshape(stack, d, n, -1) @ traces.reshape(stack, 1, f * self.face_modes, -1)

        if degree == 0 and not shapes.faces.is_curved:  # all that convection integrates is constant on a face
            self.face_weights, self.face_values = self.face_measures[..., None], self.face_values[..., :1].copy()

        if over_radius is not None:
            with_cell[:, 1] -= over_radius

        # By parts, ∫ φ_a ∂_j φ_b = Σ ∫_F φ_a φ_b n_j when φ_b has the higher degree, and 0 otherwise.
        degrees = mode_degrees(degree, d)
        self.derivatives, self._top_derivatives = (
            np.multiply(with_cell[..., :n], degrees[:, None] < degrees, order="C"),
            with_cell[..., n:].copy(),
        )
        """∂_j on P^k(T): (d, cell modes, cell modes)."""

        in_cell_part = self.derivatives - with_cell[..., :n]
        self.gradient = np.ascontiguousarray(np.concatenate([in_cell_part, with_faces.reshape(stack, d, n, -1)], -1))
        """∫ Gv·τ = ∫ ∇v_T·τ + Σ ∫_F (v_F − v_T) τ·n: (d, cell modes, n)."""
        self.divergence = self.gradient
        """What each component adds to Dv, likewise."""
        self.hoop: Floats | None = None
        """π_T (v / r): (cell modes, n)."""
        if over_radius is not None:
            self.hoop, self.gradient = self._hoop(over_radius), self.gradient.copy()
            self.gradient[:, 1] -= self.hoop

    def _hoop(self, over_radius: Floats) -> Floats:
        """Exact on P^{k+1}, as the top modes are those of the polynomial whose divergences fit v's best."""
        n, stack = self.cell_modes, len(over_radius)
        hoop = over_radius[..., :n] @ np.eye(n, self.size)
        fitted, given = self.rich_derivatives, self.divergence.copy()
        fitted[:, 1, :, n:] += over_radius[..., n:]
        given[:, 1] -= hoop
        modes = least_squares(fitted[..., 1:].reshape(stack, 2 * n, -1), given.reshape(stack, 2 * n, -1))
        return hoop + over_radius[..., n:] @ modes[:, n - 1 :]

    @property
    def rich_traces(self) -> Floats:
        """On P^{k+1}(T)."""
        return np.concatenate([self.traces, self._top_traces], axis=-1)

    @property
    def rich_derivatives(self) -> Floats:
        """From P^{k+1}(T) to P^k(T)."""
        return np.concatenate([self.derivatives, self._top_derivatives], axis=-1)

    @property
    def all_traces(self) -> Floats:
        """(faces · face modes, cell modes)"""
        return self.traces.reshape(len(self.traces), -1, self.cell_modes)

    @property
    def normal_modes(self) -> Floats:
        """π_F n, outward: (faces, d, face modes). So ∫_F v_F·n is |F| times its product with v_F's modes."""
        fluxes = self.divergence[:, :, 0, self.cell_modes :].reshape(-1, self.dimension, self.n_faces, self.face_modes)
        normals = fluxes.swapaxes(1, 2) * (self.measures[:, None] / self.face_measures)[..., None, None]
        normals[..., 1:] *= self.shapes.faces.is_curved  # else rounding would make the divergence's matrix dense
        return np.pad(normals, [(0, 0), (0, 0), (0, 1), (0, 0)]) if self.vector_size > self.dimension else normals

    @cached_property
    def lift(self) -> Floats:
        """Rv ∈ P^k(T)^d, as (d · cell modes, d · n): ∫ Rv·∇q = −∫ q div v + Σ ∫_F q v_F·n for all q in P^{k+1}(T).

        It is v_T with the least change to its modes of degree k, so testing with it costs no order for any force.
        """
        k, d, n, stack = self.degree, self.dimension, self.cell_modes, len(self.measures)
        rule = self.shapes.surface(k, 2 * k + 2)
        top = self.cell_basis(rule.points.reshape(stack, -1, d))[:, n:].reshape(stack, -1, *rule.weights.shape[1:])
        areas = rule.weights[..., None] * rule.normals / self.measures[:, None, None, None]
        fluxes = np.einsum("ctfq,cfqj,cfaq->ctjfa", top, areas, self.shapes.faces.basis_values(rule, k))
        slopes = np.moveaxis(self._top_derivatives, -1, 1)
        misfit = np.concatenate([-slopes, fluxes.reshape(*slopes.shape[:3], -1)], -1).reshape(stack, -1, d * self.size)
        highest = (slopes * (mode_degrees(k, d) == k)).reshape(stack, -1, d * n)
        factor, rows = orthonormalised(highest, np.ones((stack, d * n)))
        lift = np.tile(np.kron(np.eye(self.vector_size), np.eye(n, self.size)), (stack, 1, 1))
        lift[:, : d * n, : d * self.size] += transposed(rows) @ factor @ misfit
        return lift

    @property
    def held_measures(self) -> Floats:
        """|F| for the stabilisation. A face on the axis has none, and would be loose: it takes its cell's radius."""
        if (faces := self.shapes.faces).offsets is None:
            return self.face_measures
        rings = 2 * np.pi * self.shapes.radii(self.cell_basis.centre[:, None]) * faces.diameters
        return np.where(lie_on_axis(faces.corners, faces.offsets), rings, self.face_measures)

    def jump_weights(self) -> Floats:
        """|F| / h_F, which turns a face's squared coefficients into h_F⁻¹ ‖·‖²_F."""
        return self.held_measures / self.shapes.faces.diameters


def _products(values: Floats, weights: Floats, cells_a_shape: int) -> tuple[Floats, Floats, Floats]:
    """What convection needs of a cell's interior: the values, the table ∫ φ_a φ_b φ_c, and the weights.

    The table stands in for the other two where it is the smaller: at a low degree, or for a shape that cells share.
    A large one serves the Jacobian alone, as a residual would wait on reading it.
    """
    (shapes, n, q), values, weights = values.shape, np.ascontiguousarray(values), np.ascontiguousarray(weights)
    if n * n > q * cells_a_shape:
        return values, np.empty((shapes, 0, n * n)), weights
    table = np.empty((shapes, n, n, n))
    compiled.tabulate_products(values, weights, table)
    if n * n <= 5 * q:
        values, weights = np.empty((shapes, n, 0)), np.empty((shapes, 0))
    return values, table.reshape(shapes, n, n * n), weights


def _over_radius(shapes: Shapes, rule: Rule, values: Floats, n: int) -> Floats:
    """The means of φ_a φ_b / r, for the first n functions and for all."""
    radii = shapes.radii(rule.points)
    return (values[:, :n] * (rule.mean_weights / np.where(radii == 0, 1, radii))[:, None]) @ transposed(values)


def _interior(shapes: Shapes, on_faces: FaceRule, degree: int) -> tuple[Rule, Basis, Floats]:
    """A rule on the cells, their basis of degree k + 1, and its values at the rule's points."""
    exactness, faces = max(2 * degree + 2, 3 * degree - 1), shapes.faces
    rule = shapes.rule_for_polynomials(on_faces, exactness)
    basis, values = cell_basis(rule, degree + 1, faces.is_curved)
    # In a cusp between curved faces, weights of both signs magnify the error of the faces' rule. So make that exact.
    if faces.is_curved and not np.all(times(values**2, np.abs(rule.mean_weights)) < MOST_CANCELLATION):
        rule = shapes.rule_for_polynomials(shapes.surface(degree, min(faces.order * (2 * degree + 5), 48)), exactness)
        basis, values = cell_basis(rule, degree + 1, is_curved=True)
    return rule, basis, values
