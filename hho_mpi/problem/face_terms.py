"""The lines of the weak form that are integrals over boundary faces, of those faces' own unknowns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.scheme.algebra import on_blocks
from hho_mpi.scheme.fields import VELOCITY
from hho_mpi.scheme.terms.term import Parameters


@dataclass(frozen=True)
class Couplings:
    """Σ left (right·u), where each product is summed over a whole boundary: the Jacobian's terms of rank one."""

    comm: Comm
    labels: Ints
    count: int
    left: Floats
    """(faces, terms, components, face modes)"""
    right: Floats

    def __call__(self, u: Floats) -> Floats:
        products = reduced(self.comm, sum_by(self.labels, np.einsum("ftdm,fdm->ft", self.right, u), self.count))
        return np.einsum("ftdm,ft->fdm", self.left, products[self.labels])


@dataclass(frozen=True)
class FaceJacobian:
    blocks: Floats
    """For each face, square in (components, face modes)."""
    couplings: Couplings | None = None

    def __call__(self, u: Floats) -> Floats:
        return on_blocks(self.blocks, u) + (self.couplings(u) if self.couplings else 0)


class FaceTerm(ABC):
    """u is one field on the term's `faces`, as (faces, components, face modes). All ranks call the methods together."""

    faces: Ints
    field = VELOCITY

    @property
    def is_linear(self) -> bool:
        return True

    def residual(self, u: Floats, parameters: Parameters) -> Floats:
        """A linear term is stated by its Jacobian alone."""
        return self.jacobian(u, parameters)(u)

    @abstractmethod
    def jacobian(self, u: Floats, parameters: Parameters) -> FaceJacobian: ...


@dataclass(frozen=True)
class FaceLoad(FaceTerm):
    """−∫_F t·v_F"""

    faces: Ints
    integrals: Floats
    field: str = VELOCITY

    def residual(self, u: Floats, parameters: Parameters) -> Floats:
        return -self.integrals

    def jacobian(self, u: Floats, parameters: Parameters) -> FaceJacobian:
        return FaceJacobian(np.zeros((len(u), *[u.shape[1] * u.shape[2]] * 2)))
