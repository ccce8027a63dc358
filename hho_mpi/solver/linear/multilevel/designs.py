"""The measured settings of the fieldsplit preconditioner, from the cheapest to the strongest. None has units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.solver.linear.multilevel.smoothing.patches import Faces, Groups, Patches, Stars


@dataclass(frozen=True)
class Design:
    name: str
    patches: Patches
    merged_cells: int
    """About as many become one cell of the next level."""
    coarsest_size: int
    high_degree: Patches | None = None
    """A cheaper smoother for the degrees above 1, which sweeps twice. Degree 1 then has a level of its own."""
    sweeps: tuple[int, ...] = 1, 1
    """From the finest level down. The last holds for all the levels below."""
    thin: float = 4
    joinings: int = 3
    """Stars are paired so many times, where their edges are `thin` times as long as they are apart."""
    gamma: tuple[float, float] = 10, 100
    """The augmentation is these multiples of U L and of ν together."""
    restraint: float = 0
    """Of convection, added to the patches' diagonals on merged levels. Without it their sweeps blow up in a jet."""
    precision: type = np.float32
    """Of the patches' factors, and of all on the merged levels."""
    relative_memory: float = 1
    """Of the smoothers' factors."""
    is_for_gentle_flows: bool = False

    def at_degree(self, degree: int) -> Design:
        """Above constants, the first merged level would outweigh the finest. So it is smaller, and swept less."""
        if degree > 0 or not isinstance(self.patches, Stars):
            return self
        return replace(
            self, merged_cells=2 * self.merged_cells, sweeps=(self.sweeps[0] + 1, self.sweeps[1] - 1, *self.sweeps[2:])
        )


DESIGNS = {
    2: (
        Design("light", Groups(32, 1), 16, 2_500, high_degree=Faces(), is_for_gentle_flows=True),
        Design("standard", Groups(128, 2), 16, 2_500, relative_memory=2.2),
        Design("strong", Groups(512, 4), 4, 100_000, gamma=(100, 1e4), precision=np.float64, relative_memory=7),
    ),
    3: (
        Design("standard", Stars(), 4, 3_000, sweeps=(1, 2, 8), joinings=5, gamma=(2, 20), restraint=0.3),
        Design(
            "strong", Stars(), 4, 20_000, sweeps=(2, 3), thin=0, restraint=0.3, precision=np.float64, relative_memory=3
        ),
    ),
}
