"""The measured settings of the fieldsplit preconditioner, from the cheapest to the strongest. None has units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hho_mpi.solver.linear.multilevel.smoothing.patches import Faces, Groups, Patches, Stars


@dataclass(frozen=True)
class Design:
    name: str
    high_degree: Patches
    """The smoother above degree 1."""
    low_degree: Patches
    merged_cells: int
    """About as many become one cell of the next level."""
    coarsest_size: int
    sweeps: tuple[int, int, int] = 1, 1, 1
    """Above degree 1, at degree 1 or 0, and on merged cells."""
    thin: float = 4
    joinings: int = 3
    """Stars are paired so many times, across faces that are `thin` times as long as wide."""
    inertial_weight: float = 10
    viscous_weight: float = 100
    """γ is these multiples of U L and of ν together."""
    precision: type = np.float32
    relative_memory: float = 1
    is_for_gentle_flows: bool = False


_STRONG: dict[str, Any] = {"precision": np.float64, "inertial_weight": 100, "viscous_weight": 1e4}
DESIGNS = {
    2: (
        Design("light", Faces(), Groups(32, 1), 16, 10_000, (2, 1, 1), is_for_gentle_flows=True),
        Design("standard", Groups(128, 2), Groups(128, 2), 16, 10_000, relative_memory=2.5),
        Design("strong", Groups(512, 4), Groups(512, 4), 4, 100_000, relative_memory=5, **_STRONG),
    ),
    3: (
        Design("standard", Stars(), Stars(), 8, 3_000, (1, 1, 2)),
        Design("strong", Stars(), Stars(), 8, 20_000, (2, 2, 2), 0, 3, precision=np.float64, relative_memory=2),
    ),
}
