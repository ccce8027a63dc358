"""A computed flow as the writers see it: a mesh part, and polynomials to sample on its cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Floats, Ints, offsets_of, ranges
from hho_mpi.results.scalars import ScalarField
from hho_mpi.results.surface.stresses import Surface

POINTS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Sampler:
    shape: tuple[int, ...]
    at: Callable[[Ints, Floats], Floats]
    """Local cells (n,) and points (n, q, d) in them, to values (n, q, *shape)."""


@dataclass(frozen=True)
class Flow:
    part: MeshPart
    degree: int
    """Of the pressure; the reconstructed velocity has one more."""
    sample: Callable[[Ints, Floats], tuple[Floats, Floats]]
    """Local cells (n,) and points (n, q, d) in them, to the velocity (n, q, d) and the pressure (n, q)."""
    derived: Mapping[str, Sampler] = field(default_factory=dict)
    """The other fields, by their names in the files."""
    surface: Surface | None = None
    noise: tuple[float, float] = (0.0, 0.0)
    """A speed, and a difference of pressure, below which there is only round-off."""
    face_velocity: Floats | None = None
    """(faces, d, face modes), whose fluxes are conserved."""
    dissipation: Callable[[Ints, Floats], Floats] | None = None
    """2μ ∇ₛu : ∇ₛu"""
    scalars: Mapping[str, ScalarField] = field(default_factory=dict)
    """The temperature and the species, which are among `derived` too."""
    is_solid: Bools | None = None
    hydrostatic: Callable[[Floats], Floats] | None = None
    """Under gravity, from points (…, d) to what the fluid's weight adds to the pressure there."""

    @property
    def primitive(self) -> Sampler:
        """The velocity and then the pressure."""
        return Sampler((self.part.mesh.vector_size + 1,), lambda cells, points: np.dstack(self.sample(cells, points)))

    def values_at(self, cells: Ints, points: Floats) -> Floats:
        return sampled(self.primitive, cells, points)


def sampled(sampler: Sampler, cells: Ints, points: Floats) -> Floats:
    """At points (n, d) that are sorted by their cells. Local."""
    values = np.empty((len(points), *sampler.shape))
    if len(points) == 0:
        return values
    # A cell's points go in rows of one width, so that its coefficients are fetched once a row.
    distinct, counts = np.unique(cells, return_counts=True)
    width = min((int(counts.min()), 1, 8, 32), key=lambda w: (-(-counts // w)).sum() * (w + 4))
    width, offsets = min(width, POINTS_AT_ONCE), offsets_of(counts)
    row_counts = -(-counts // width)
    cell = np.repeat(np.arange(len(distinct)), row_counts)
    starts = offsets[cell] + width * ranges(np.zeros_like(row_counts), row_counts)
    step = POINTS_AT_ONCE // width
    for first in range(0, len(cell), step):
        rows = slice(first, first + step)
        places = np.minimum(starts[rows, None] + np.arange(width), offsets[cell[rows] + 1, None] - 1)
        values[places] = sampler.at(distinct[cell[rows]], points[places])
    return values
