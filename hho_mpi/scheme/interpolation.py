"""L² projections of given fields on cells and faces."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.faces import Faces
from hho_mpi.scheme.quadrature import data_degree

Field = Callable[[Floats], Floats]
"""From points (…, d) to values (…) or (…, d)."""


@dataclass(frozen=True)
class Samples:
    """Quadrature for data on a stack of cells or faces."""

    points: Floats
    mean_weights: Floats
    basis_values: Floats

    def project(self, values: Floats) -> Floats:
        """Coefficients (…, components, modes) from values (…, q, components). A constant comes out to the bit."""
        first = values[..., :1, :]
        coefficients = (self.basis_values * self.mean_weights[..., None, :]) @ (values - first)
        coefficients[..., :1, :] += first
        return transposed(coefficients)

    def project_products(self, values: Floats) -> Floats:
        """The means (…, components, modes, modes) of values (…, q, components) times two basis functions."""
        basis = self.basis_values[..., None, :, :]
        return (basis * transposed(values * self.mean_weights[..., None])[..., None, :]) @ transposed(basis)


@dataclass(frozen=True)
class FaceSamples(Samples):
    measures: Floats
    normals: Floats
    """(faces, q, the velocity's components), by the order of each face's corners."""
    is_curved: bool

    def tested(self, values: Floats) -> Floats:
        """∫_F g·v, from values (faces, q, components)."""
        return self.measures[:, None, None] * self.project(values)

    def blocks(self, values: Floats) -> Floats:
        """∫_F v·K u, square in (components, modes), from values (faces, q, components, components)."""
        (faces, q, d, _), m = values.shape, self.basis_values.shape[-2]
        means = self.project_products(values.reshape(faces, q, d * d)).reshape(faces, d, d, m, m)
        return self.measures[:, None, None] * means.swapaxes(2, 3).reshape(faces, d * m, d * m)


def cell_samples(
    batches: list[Batch], basis_degree: int, exactness: int | None = None
) -> Iterator[tuple[Batch, Samples]]:
    element = None
    for batch in batches:
        if batch.element is not element:  # batches of translates follow each other, and share these
            element = batch.element
            rule = element.shapes.rule_for_data(element.degree, exactness or data_degree(element.degree))
            values = element.cell_basis.truncated(basis_degree)(rule.points)
        yield batch, Samples(batch.origins[:, None] + rule.points, rule.mean_weights, values)


def face_samples(mesh: Mesh, faces: Ints, degree: int, exactness: int | None = None) -> FaceSamples:
    if not len(faces):
        nowhere, m = np.zeros((0, 1, mesh.dimension)), modes(degree, mesh.dimension - 1)
        return FaceSamples(
            nowhere, nowhere[..., 0], np.zeros((0, m, 1)), np.zeros(0), np.zeros((0, 1, mesh.vector_size)), False
        )
    stack = Faces.of(mesh, faces)
    origins = stack.corners[:, 0]
    stack = stack.about(origins)
    rule = stack.rule(degree, exactness or data_degree(degree))
    normals = np.broadcast_to(rule.normals, rule.points.shape)
    normals = np.pad(normals, [(0, 0), (0, 0), (0, 1)]) if mesh.has_swirl else normals
    values = stack.basis_values(rule, degree)
    return FaceSamples(
        origins[:, None] + rule.points, rule.mean_weights, values, rule.measures, normals, stack.is_curved
    )
