"""The rates of theory, for every degree to 3, on grids, simplices and Voronoi cells, in 2D and 3D, flat and curved."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh
from hho_mpi.numerics.arrays import Floats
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
CURVED_DIVISIONS = {
    (2, "cartesian"): {1: (32, 64), 2: (32, 64), 3: (16, 32)},
    (2, "triangular"): {1: (32, 64), 2: (16, 32), 3: (16, 32)},
    (2, "voronoi"): {1: (32, 64), 2: (16, 32), 3: (16, 32)},
    (3, "cartesian"): {1: (12, 16), 2: (6, 8)},
    (3, "tetrahedral"): {1: (8, 11), 2: (4, 6)},
}
"""By dimension, generator and degree, for the gradient form on meshes whose every face is bent."""


def rate_studies() -> Iterator[tuple[Case, list[str], bool]]:
    """Each case with two generated meshes, and whether they are to be bent."""
    for viscous, degrees in DEGREES.items():
        for (dimension, generator), divisions in DIVISIONS.items():
            for degree in degrees:
                pair = FINER.get((viscous, dimension, generator, degree), divisions[degree])
                yield *_study(viscous, dimension, generator, degree, pair), False
    for (dimension, generator), pairs in CURVED_DIVISIONS.items():
        for degree, pair in pairs.items():
            yield *_study("gradient", dimension, generator, degree, pair), True


def _study(viscous: str, dimension: int, generator: str, degree: int, pair: tuple[int, int]) -> tuple[Case, list[str]]:
    name, viscosity = FLOWS[dimension]
    case = Case(name, {"fluid.viscosity": viscosity, "scheme.viscous": viscous, "scheme.degree": degree})
    return case, [f"{generator}:{'x'.join([str(n)] * dimension)}" for n in pair]


def write_bent(sources: list[str], folder: Path) -> list[str]:
    """Files of these generated meshes, with waves that bend the walls too and that warp the quadrilaterals."""
    paths = [str(folder / f"bent-{source.replace(':', '-')}.h5") for source in sources]
    for source, path in zip(sources, paths):
        write_mesh(mapped(load_mesh(source), _waves, order=3), path)
    return paths


def _waves(points: Floats) -> Floats:
    return points + 0.08 * np.sin(3 * np.roll(points, 1, axis=-1) + points.sum(axis=-1, keepdims=True))


def compare_rates(series: Series) -> list[Check]:
    return [Check.at_least(name, series.rates(name)[-1], series.order(name), SHORTFALL) for name in series.error_names]
