"""The discrete Navier–Stokes equations on a batch of cells.

    a(u, v) + t(u, u, v) + b(v, p) = ∫ f·v_T,    b(u, q) = 0,    b(v, q) = −∫ (tr Gv) q

A local velocity is (cells, d, n), and a local pressure (cells, cell modes).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats
from hho_mpi.scheme.algebra import apply
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.condensation import Elimination, condensed
from hho_mpi.scheme.convection import CELL, FACE, Convection
from hho_mpi.scheme.element import Element
from hho_mpi.scheme.shapes import Placement, batches
from hho_mpi.scheme.viscous import Viscous, viscous_operators


@dataclass(frozen=True)
class Scheme:
    degree: int
    viscous: str = "gradient"
    convection: str = "hho"
    eta: float = 0.0
    stabilisation: str = "diameter"


class Batch:
    def __init__(
        self, scheme: Scheme, element: Element, viscous: Viscous, placement: Placement, on_boundary: Bools
    ) -> None:
        self.element, self.viscous = element, viscous
        self.cells, self.faces, self.origins = placement.cells, placement.faces, placement.origins
        carrier, eta = (FACE, scheme.eta) if scheme.convection == "hdg" else (CELL, 0.0)
        self.convection = Convection(element, on_boundary[self.faces], carrier, eta)

    def local(self, cell_velocity: Floats, face_velocity: Floats) -> Floats:
        """Gather from the mesh's (cells, d, cell modes) and (faces, d, face modes)."""
        on_faces = face_velocity[self.faces].swapaxes(1, 2).reshape(len(self.cells), self.element.dimension, -1)
        return np.concatenate([cell_velocity[self.cells], on_faces], axis=-1)

    def split(self, local: Floats) -> tuple[Floats, Floats]:
        """Into (cells, d, cell modes) and (cells, faces, d, face modes)."""
        element = self.element
        on_faces = local[..., element.cell_modes :].reshape(len(local), element.dimension, element.n_faces, -1)
        return local[..., : element.cell_modes], on_faces.swapaxes(1, 2)

    def viscous_force(self, u: Floats, viscosity: Floats) -> Floats:
        """a(u, ·)"""
        return viscosity[:, None, None] * apply(self.viscous.stiffness, u)

    def pressure_force(self, p: Floats) -> Floats:
        """b(·, p)"""
        return ((-self.element.measures[:, None] * p)[:, None, None] @ self.element.gradient)[:, :, 0]

    def continuity(self, u: Floats) -> Floats:
        """b(u, ·)"""
        return -self.element.measures[:, None] * (self.element.gradient @ u[..., None]).sum(axis=1)[..., 0]

    def condensed(
        self,
        u: Floats | None,
        viscosity: Floats,
        inertia: float = 0.0,
        stiffness: Floats | None = None,
        is_free: Bools | None = None,
    ) -> tuple[Floats, Elimination]:
        """The Jacobian at u, or that of Stokes flow, on the faces alone; or on those of them that are free.

        A `stiffness` (cells, d n, d n), which need not be symmetric, takes the place of the viscous form's.
        """
        if stiffness is None:
            stiffness = self.viscous.stiffness
        else:
            viscosity = np.ones(1)
        is_free = np.ones(self.faces.shape, dtype=bool) if is_free is None else is_free
        return condensed(self.convection, u, stiffness, viscosity, inertia, is_free)

    def reconstruct(self, u: Floats) -> Floats:
        return apply(self.viscous.reconstruction, u)


def make_batches(mesh: Mesh, scheme: Scheme, on_boundary: Bools) -> list[Batch]:
    d = mesh.dimension

    def batch_size(faces: int) -> int:
        """Enough cells to hide Python's overhead, and few enough to stay in cache."""
        entries = (d * (modes(scheme.degree, d) + faces * modes(scheme.degree, d - 1))) ** 2
        return max(1, min(max(2**19 // entries, 32), 2**22 // entries, 1024))

    result = []
    for shapes, placements in batches(mesh, batch_size):
        element = Element(shapes, scheme.degree, sum(len(each.cells) for each in placements) // len(shapes.signs))
        _require_basis(element, placements[0])
        viscous = viscous_operators(element, scheme.viscous, scheme.stabilisation)
        result += [Batch(scheme, element, viscous, placement, on_boundary) for placement in placements]
    return result


def _require_basis(element: Element, placement: Placement) -> None:
    for shape in np.flatnonzero(~np.isfinite(element.cell_basis.coefficients[:, -1, -1]))[:1]:
        where = ", ".join(f"{x:.6g}" for x in placement.origins[shape])
        remedy = "Refine the mesh there, or lower the degree"
        raise MeshError(
            f"the cell at ({where}) is folded, or too distorted for degree {element.degree}. {remedy}"
            + (", or set mesh.curved = false" if element.shapes.faces.is_curved else "")
        )
