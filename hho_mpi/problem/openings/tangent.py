"""The derivative of terms on open faces: a block for each face, and a few terms of rank one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.scheme.algebra import on_blocks


@dataclass(frozen=True)
class Couplings:
    """Σ left (right·u), where each product is summed over a whole boundary: the Jacobian's terms of rank one."""

    comm: Comm
    labels: Ints
    count: int
    left: Floats
    """(faces, terms, d, face modes). Resistances, if there are any, make the first term."""
    right: Floats

    def __call__(self, u: Floats) -> Floats:
        return np.einsum("ftdm,ft->fdm", self.left, self.products(u)[self.labels])

    def products(self, u: Floats) -> Floats:
        """right·u, as (boundaries, terms)."""
        return reduced(self.comm, sum_by(self.labels, np.einsum("ftdm,fdm->ft", self.right, u), self.count))


@dataclass(frozen=True)
class Tangent:
    blocks: Floats
    """For each face, square in (d, face modes)."""
    couplings: Couplings | None

    def __call__(self, u: Floats) -> Floats:
        return on_blocks(self.blocks, u) + (self.couplings(u) if self.couplings else 0)
