"""The scalar Hybrid High-Order element on a stack of cells: bases, traces, jumps and the gradient.

A cell's n scalar unknowns are its own modes, followed by those of each face.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.arrays import Floats
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import cell_basis, face_basis_values, mode_degrees, modes
from hho_mpi.scheme.shapes import Shapes


class Element:
    """All that follows from the shapes and the degree k alone. The first axis of each array is the shape."""

    def __init__(self, shapes: Shapes, degree: int) -> None:
        self.shapes, self.degree = shapes, degree
        _, self.n_faces, _, self.dimension = shapes.corners.shape
        self.cell_modes = modes(degree, self.dimension)
        self.face_modes = modes(degree, self.dimension - 1)
        self.size = self.cell_modes + self.n_faces * self.face_modes

        in_cell, on_faces = shapes.rules(max(2 * degree + 2, 3 * degree))
        self.measures, self.face_measures, self.normals = in_cell.measures, on_faces.measures, shapes.normals
        self.face_weights = on_faces.weights
        self.cell_basis, cell_values = cell_basis(in_cell, degree + 1)
        self.face_values = face_basis_values(on_faces, shapes.corners, degree)

        self.triple_products = _triple_products(cell_values[:, : self.cell_modes], in_cell.weights)
        """∫_T φ_a φ_b φ_c, of degree k each."""
        stack, f, q, d = on_faces.points.shape
        cell_values = self.cell_basis(on_faces.points.reshape(stack, -1, d)).reshape(stack, -1, f, q)
        self.rich_traces = (self.face_values * on_faces.mean_weights[:, :, None]) @ np.moveaxis(cell_values, 1, -1)
        """π_F on P^{k+1}(T): (faces, face modes, modes of degree k + 1)."""
        self.traces = np.ascontiguousarray(self.rich_traces[..., : self.cell_modes])

        # By parts, ∫ φ_a ∂_j φ_b = Σ ∫_F φ_a φ_b n_j when φ_b has the higher degree, and 0 otherwise.
        degrees = mode_degrees(degree + 1, d)
        lowers_degree = degrees[: self.cell_modes, None] < degrees
        self.rich_derivatives = self._lifted(self.rich_traces) * lowers_degree
        """∂_j from P^{k+1}(T) to P^k(T): (d, cell modes, modes of degree k + 1)."""
        self.derivatives = np.ascontiguousarray(self.rich_derivatives[..., : self.cell_modes])

        self.gradient = self._lifted(self.jumps())
        """∫ Gv·τ = ∫ ∇v_T·τ + Σ ∫_F (v_F − v_T) τ·n: (d, cell modes, n)."""
        self.gradient[..., : self.cell_modes] += self.derivatives

    def jumps(self) -> Floats:
        """v_F − v_T on each face: (faces, face modes, n)."""
        selection = np.eye(self.size)[self.cell_modes :].reshape(self.n_faces, self.face_modes, self.size)
        jumps = np.repeat(selection[None], len(self.traces), axis=0)
        jumps[..., : self.cell_modes] = -self.traces
        return jumps

    def jump_weights(self) -> Floats:
        """|F| / h_F, which turns a face's squared coefficients into h_F⁻¹ ‖·‖²_F."""
        return self.face_measures / self.shapes.face_diameters

    def _lifted(self, on_faces: Floats) -> Floats:
        """From polynomials g_F, the vector L of degree k with ∫ L·τ = Σ ∫_F g_F τ·n."""
        stack, columns = len(on_faces), on_faces.shape[-1]
        scaled_normals = self.normals * (self.face_measures / self.measures[:, None])[..., None]
        tests = transposed(scaled_normals)[..., None, None] * self.traces[:, None]
        tests = tests.reshape(stack, self.dimension, -1, self.cell_modes)
        return transposed(tests) @ on_faces.reshape(stack, 1, -1, columns)


def _triple_products(values: Floats, weights: Floats) -> Floats:
    stack, n, _ = values.shape
    products = np.empty((stack, n, n, n))
    for a in range(n):
        block = (values[:, a:] * (values[:, a] * weights)[:, None]) @ transposed(values[:, a:])
        products[:, a, a:, a:] = products[:, a:, a, a:] = products[:, a:, a:, a] = block
    return products
