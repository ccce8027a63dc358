"""A batch: cells with one number of faces, their element, and where they lie in the mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import apply
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.element import Element
from hho_mpi.scheme.operators import Viscous, viscous_operators
from hho_mpi.scheme.shapes import Placement, batches


@dataclass(frozen=True)
class Scheme:
    degree: int
    viscous: str = "gradient"
    convection: str = "hho"
    eta: float = 0.0
    stabilisation: str = "diameter"


class Batch:
    def __init__(self, element: Element, viscous: Viscous, placement: Placement, on_boundary: Bools) -> None:
        self.element, self.viscous = element, viscous
        self.cells, self.faces, self.origins = placement.cells, placement.faces, placement.origins
        self.on_boundary = on_boundary[self.faces]

    def split(self, local: Floats) -> tuple[Floats, Floats]:
        """One field's local modes, into (cells, components, cell modes) and (cells, faces, components, face modes)."""
        element = self.element
        on_faces = local[..., element.cell_modes :].reshape(*local.shape[:2], element.n_faces, -1)
        return local[..., : element.cell_modes], on_faces.swapaxes(1, 2)

    def reconstruct(self, u: Floats) -> Floats:
        return apply(self.viscous.reconstruction, u)


def make_batches(mesh: Mesh, scheme: Scheme, on_boundary: Bools) -> list[Batch]:
    d = mesh.dimension

    def batch_size(faces: int) -> int:
        """Enough cells to hide Python's overhead, and few enough to stay in cache."""
        entries = (mesh.vector_size * (modes(scheme.degree, d) + faces * modes(scheme.degree, d - 1))) ** 2
        return max(1, min(max(2**19 // entries, 32), 2**22 // entries, 1024))

    result = []
    for shapes, placements in batches(mesh, batch_size):
        element = Element(
            shapes, scheme.degree, sum(len(each.cells) for each in placements) // len(shapes.signs), mesh.has_swirl
        )
        _require_basis(element, placements[0])
        viscous = viscous_operators(element, scheme.viscous, scheme.stabilisation)
        result += [Batch(element, viscous, placement, on_boundary) for placement in placements]
    return result


def _require_basis(element: Element, placement: Placement) -> None:
    for shape in np.flatnonzero(~np.isfinite(element.cell_basis.coefficients[:, -1, -1]))[:1]:
        where = ", ".join(f"{x:.6g}" for x in placement.origins[shape])
        remedy = "Refine the mesh there, or lower the degree"
        raise MeshError(
            f"the cell at ({where}) is folded, or too distorted for degree {element.degree}. {remedy}"
            + (", or set mesh.curved = false" if element.shapes.faces.is_curved else "")
        )
