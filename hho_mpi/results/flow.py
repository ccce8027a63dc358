"""A computed flow as the writers see it: a mesh part, and polynomials to sample on its cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hho_mpi.arrays import Floats, Ints
from hho_mpi.mesh.mesh import MeshPart


@dataclass(frozen=True)
class Flow:
    part: MeshPart
    degree: int
    """Of the pressure; the reconstructed velocity has one more."""
    sample: Callable[[Ints, Floats], tuple[Floats, Floats]]
    """Local cells (n,) and points (n, q, d) in them, to the velocity (n, q, d) and the pressure (n, q)."""
