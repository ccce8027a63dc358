"""L² projections of given fields on cells and faces."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hho_mpi.arrays import Floats, Ints
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import face_basis_values
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.quadrature import face_rule

Field = Callable[[Floats], Floats]
"""From points (…, d) to values (…) or (…, d)."""


@dataclass(frozen=True)
class Samples:
    """Quadrature for data on a stack of cells or faces."""

    points: Floats
    mean_weights: Floats
    basis_values: Floats

    def project(self, values: Floats) -> Floats:
        """Coefficients (…, components, modes) from values (…, q, components)."""
        return transposed((self.basis_values * self.mean_weights[..., None, :]) @ values)


def data_degree(degree: int) -> int:
    return 2 * degree + 4


def cell_samples(batches: list[Batch], basis_degree: int) -> Iterator[tuple[Batch, Samples]]:
    element = None
    for batch in batches:
        if batch.element is not element:  # batches of translates follow each other, and share these
            element = batch.element
            rule, _ = element.shapes.rules(data_degree(element.degree))
            values = element.cell_basis.truncated(basis_degree)(rule.points)
        yield batch, Samples(batch.origins[:, None] + rule.points, rule.mean_weights, values)


def face_samples(mesh: Mesh, faces: Ints, degree: int, exactness: int | None = None) -> Samples:
    """On at least one face."""
    corners = mesh.points[mesh.face_points.padded(faces)]
    origins = corners[:, :1].copy()
    corners -= origins
    counts = mesh.face_points.offsets[faces + 1] - mesh.face_points.offsets[faces]
    rule = face_rule(corners, counts, exactness or data_degree(degree))
    return Samples(origins + rule.points, rule.mean_weights, face_basis_values(rule, corners, degree))
