"""Meshes of the unit box that are made from a name and a size, such as `cartesian:32x16`."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from hho_mpi.errors import MeshError
from hho_mpi.mesh.generators.grids import Pattern, box_pattern, grid_piece, simplex_pattern
from hho_mpi.mesh.generators.hexagonal import hexagonal_counts, hexagonal_mesh
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece

DIMENSIONS = {"cartesian": (2, 3), "triangular": (2,), "tetrahedral": (3,), "hexagonal": (2,), "voronoi": (2, 3)}
GRIDS = ("cartesian", "triangular", "tetrahedral")

MAX_GRID_CELLS = 10**10
MAX_GRID_CELLS_A_RANK = 2 * 10**7
MAX_WHOLE_CELLS = {("hexagonal", 2): 10**7, ("voronoi", 2): 10**6, ("voronoi", 3): 3 * 10**5}


@dataclass(frozen=True)
class Recipe:
    """A generator and its divisions along each axis."""

    name: str
    divisions: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.name}:{'x'.join(map(str, self.divisions))}"

    @property
    def dimension(self) -> int:
        return len(self.divisions)

    @property
    def is_grid(self) -> bool:
        """Whether it can be made slice by slice."""
        return self.name in GRIDS

    @property
    def counts(self) -> tuple[int, int]:
        """Cells and faces. Only the faces of Voronoi cells are an estimate."""
        if self.is_grid:
            return self._pattern.cell_count(self.divisions), self._pattern.face_count(self.divisions)
        if self.name == "hexagonal":
            return hexagonal_counts(*self.divisions)
        cells = math.prod(self.divisions)
        return cells, 3 * cells + 1 if self.dimension == 2 else 7 * cells

    def mesh(self, grading: str = "uniform") -> Mesh:
        if self.is_grid:
            return self.slice(0, 1, grading).mesh
        if self.name == "hexagonal":
            return hexagonal_mesh(self.divisions[0], self.divisions[1], grading)
        from hho_mpi.mesh.generators.voronoi import voronoi_mesh  # SciPy is slow to import

        return voronoi_mesh(self.divisions, grading)

    def slice(self, rank: int, ranks: int, grading: str = "uniform") -> Piece:
        """One of `ranks` even runs of a grid's cells."""
        cells = self.counts[0]
        if cells > ranks * MAX_GRID_CELLS_A_RANK:
            raise MeshError(
                f"{self}: {cells:,} cells are past the limit of {MAX_GRID_CELLS_A_RANK:,} for each process. "
                f"Use fewer divisions, or solve on at least {-(-cells // MAX_GRID_CELLS_A_RANK)} ranks."
            )
        return grid_piece(self._pattern, self.divisions, grading, cells * rank // ranks, cells * (rank + 1) // ranks)

    @property
    def _pattern(self) -> Pattern:
        return box_pattern(self.dimension) if self.name == "cartesian" else simplex_pattern(self.dimension)


def is_generated(source: str) -> bool:
    """Whether `source` calls a generator, rightly or not, rather than naming a file."""
    name, colon, _ = source.partition(":")
    return bool(colon) and name.strip().lower() in DIMENSIONS


def parse_recipe(source: str) -> Recipe | None:
    """None for a source that is no generator. A malformed or oversized one is refused."""
    if not is_generated(source):
        return None
    name, _, size = (part.strip() for part in source.lower().partition(":"))
    words = [word.strip() for word in re.split("[x×]", size)]
    if len(words) not in DIMENSIONS[name] or not all(re.fullmatch("0*[1-9][0-9]*", word) for word in words):
        examples = " or ".join(f"{name}:{'32x16' if dimension == 2 else '8x8x8'}" for dimension in DIMENSIONS[name])
        raise MeshError(f"{source}: give a positive whole number of divisions for each axis, as in {examples}.")

    limit = MAX_GRID_CELLS if name in GRIDS else MAX_WHOLE_CELLS[name, len(words)]
    if max(map(len, words)) <= 15:
        recipe = Recipe(name, tuple(map(int, words)))
        if recipe.counts[0] <= limit:
            return recipe
    raise MeshError(f"{source}: the limit for this generator is {limit:,} cells. Use fewer divisions.")
