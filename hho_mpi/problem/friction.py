"""Navier's slip: the tangential velocity is the slip length λ times the shear rate. So a slip wall gains

∫_F ν(γ) u_F·v_F / λ,    γ = |u_F| / λ
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.conditions import place
from hho_mpi.problem.face_terms import FaceJacobian, FaceTerm
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.interpolation import FaceSamples
from hho_mpi.scheme.terms.rheology import Rheology
from hho_mpi.scheme.terms.term import Parameters


@dataclass(frozen=True)
class NavierSlip(FaceTerm):
    faces: Ints
    samples: FaceSamples
    lengths: Floats
    """(faces, q)"""
    viscosity: Floats
    """Likewise. With a rheology, it is that of the Stokes start."""
    rheology: Rheology | None

    @property
    def is_linear(self) -> bool:
        return self.rheology is None

    def residual(self, u: Floats, parameters: Parameters) -> Floats:
        values, friction, _ = self._at_points(u, parameters)
        return self.samples.tested(friction[..., None] * values)

    def jacobian(self, u: Floats, parameters: Parameters) -> FaceJacobian:
        values, friction, slope = self._at_points(u, parameters)
        along = values / np.maximum(np.linalg.norm(values, axis=-1, keepdims=True), 1e-150)
        tangent = np.eye(u.shape[1]) + slope[..., None, None] * along[..., :, None] * along[..., None, :]
        return FaceJacobian(self.samples.blocks(friction[..., None, None] * tangent))

    def _at_points(self, u: Floats, parameters: Parameters) -> tuple[Floats, Floats, Floats]:
        """u, ν / λ, and d ln ν / d ln γ."""
        values = transposed(u @ self.samples.basis_values)
        viscosity, slope = parameters.viscosity_factor * self.viscosity, np.zeros_like(self.lengths)
        if self.rheology is not None and not parameters.is_linear:
            rates = np.linalg.norm(values, axis=-1) / self.lengths
            viscosity, slope = self.rheology.eased(rates, parameters.viscosity_factor)
        return values, viscosity / self.lengths, slope


def slip_lengths(case: Case, name: str, points: Floats) -> Floats:
    """Does not communicate."""
    key = f"boundary.{name}.slip_length"
    if case.fluid.thermal_law:
        raise case.error(key, "Navier's slip cannot follow a viscosity that changes with the temperature. Remove one")
    lengths = case.field(key, case.boundary[name].slip_length)(points)
    for point in points[~(lengths > 0)][:1]:
        raise case.error(key, f'must be positive, and is not at {place(point)}. Where nothing slips, use type = "wall"')
    return lengths
