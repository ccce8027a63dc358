"""The rates of theory, for every degree to 3, on grids, simplices and Voronoi cells, in 2D and 3D."""

from __future__ import annotations

from collections.abc import Iterator

from hho_mpi.case import Case
from hho_mpi.studies.checks import Check
from hho_mpi.studies.convergence import Series

SHORTFALL = 0.25
"""How far under its order the rate between two finite meshes may be."""
DEGREES = {"gradient": (0, 1, 2, 3), "symmetric": (1, 2, 3)}
FLOWS = {2: ("kovasznay", 0.1), 3: ("beltrami", 1.0)}
"""With their viscosities. At ν = 1 Kovasznay's boundary layer takes far finer meshes to reach the rates."""
DIVISIONS = {
    (2, "cartesian"): [(64, 128), (32, 64), (32, 64), (16, 32)],
    (2, "triangular"): [(64, 128), (32, 64), (16, 32), (16, 32)],
    (2, "voronoi"): [(64, 128), (32, 64), (16, 32), (16, 32)],
    (3, "cartesian"): [(12, 18), (8, 12), (6, 8), (4, 6)],
    (3, "tetrahedral"): [(8, 12), (4, 6), (4, 6), (4, 6)],
    (3, "voronoi"): [(8, 14), (5, 8), (4, 6), (4, 6)],
}
"""By dimension and generator, two meshes for each degree."""
FINER = {
    ("gradient", 3, "cartesian", 0): (20, 28),
    ("symmetric", 2, "cartesian", 3): (32, 64),
    ("symmetric", 3, "tetrahedral", 1): (12, 15),
}
"""By form, dimension, generator and degree, for the rates that climb to their orders slowly."""


def rate_studies() -> Iterator[tuple[Case, list[str]]]:
    for viscous, degrees in DEGREES.items():
        for (dimension, generator), divisions in DIVISIONS.items():
            name, viscosity = FLOWS[dimension]
            for degree in degrees:
                case = Case(name, {"fluid.viscosity": viscosity, "scheme.viscous": viscous, "scheme.degree": degree})
                pair = FINER.get((viscous, dimension, generator, degree), divisions[degree])
                yield case, [f"{generator}:{'x'.join([str(n)] * dimension)}" for n in pair]


def compare_rates(series: Series) -> list[Check]:
    return [Check.at_least(name, series.rates(name)[-1], series.order(name), SHORTFALL) for name in series.error_names]
