"""The measured settings of the fieldsplit preconditioner, from the cheapest to the strongest. None has units."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Patches:
    cells: int
    """The most in a patch, before overlap, if they are boxes. Cells of more faces go in fewer."""
    overlap: int
    """In layers of cells. It reaches one layer into another rank at most."""
    sweeps: int = 1


@dataclass(frozen=True)
class Design:
    name: str
    high_degree: Patches | None
    """The smoother above degree 1; without patches, Gauss–Seidel face by face."""
    low_degree: Patches
    merged_cells: int
    """The most that become one cell of the next level."""
    coarsest_size: int
    inertial_weight: float
    viscous_weight: float
    """γ is these multiples of U L and of ν together. Only overlapping patches bear a large γ."""
    relative_memory: float = 1
    is_for_gentle_flows: bool = False


DESIGNS = {
    2: (
        Design("light", None, Patches(32, 1), 16, 10_000, 10, 100, is_for_gentle_flows=True),
        Design("standard", Patches(128, 2), Patches(128, 2), 16, 10_000, 10, 100, relative_memory=2.5),
        Design("strong", Patches(1024, 4), Patches(1024, 4), 4, 200_000, 100, 1e4, relative_memory=5),
    ),
    3: (
        Design("standard", Patches(8, 0), Patches(32, 0, sweeps=2), 16, 6_000, 0.3, 5),
        Design("strong", Patches(32, 0), Patches(32, 1), 16, 20_000, 10, 100, relative_memory=2),
    ),
}
