"""What a problem will cost, from its counts alone: memory, indices, and the linear solver that suits it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, log2

import numpy as np
from petsc4py import PETSc

from hho_mpi.case import Case
from hho_mpi.errors import InputError
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.parallel import Comm, memory_share
from hho_mpi.scheme.basis import modes
from hho_mpi.solver.petsc import parallel_lu

CROSSOVER, GENTLE_CROSSOVER = {2: 1_000_000, 3: 7_000}, {2: 80_000, 3: 7_000}
"""Condensed unknowns above which fieldsplit is the quicker; see docs/solver.md."""
HOPELESS = {"fieldsplit": 2, "direct": 4}
"""A run that seems to need this many times the memory is refused. LU's fill follows the domain's shape too."""
MOST_STORED = 250e6
"""Bytes of the blocks between a rank's cells and their faces. Where they would take more, none is kept."""


@dataclass(frozen=True)
class Size:
    dimension: int
    degree: int
    cells: int
    faces: int
    components: int = 0
    """On a face, where they are not just the velocity's."""
    ranks: int = 1

    @property
    def block(self) -> int:
        return (self.components or self.dimension) * modes(self.degree, self.dimension - 1)

    @property
    def condensed_unknowns(self) -> int:
        """Counting the faces whose velocity is given, too."""
        return self.block * self.faces + self.cells

    @property
    def all_unknowns(self) -> int:
        return self.block * self.faces + (self.dimension + 1) * modes(self.degree, self.dimension) * self.cells

    @property
    def core_seconds(self) -> float:
        """For six Newton steps, fitted to the runs of docs/performance.md: a cell's own work, and its matrix's."""
        cell_matrix = (2 * self.faces / self.cells * self.block) ** 2
        return self.cells * ((3.5e-4 if self.dimension == 3 else 5e-5) + 2e-7 * cell_matrix)

    def bytes_needed(self, solver: str, strength: float = 1) -> float:
        """Over all ranks, with no operator shared between cells. The weights are fitted to the peaks of whole runs."""
        d, n, sides = self.dimension, modes(self.degree, self.dimension), 2 * self.faces / self.cells
        m, inner = modes(self.degree, d - 1), ((self.components or d) + 1) * n
        scalars = n + sides * m
        operators = scalars**2 + (d + 2) * n * scalars + (min(n, 12) + d + 4) * n**2 + sides * m * (n + 3 * m)
        couplings = self.cells * 2 * inner * sides * self.block
        couplings *= 8 * couplings <= self.ranks * MOST_STORED
        entries = self.cells * (sides * self.block) ** 2
        if solver == "direct":
            fill = 3.3 * log2(self.faces + 1) if d == 2 else 0.9 * sides * self.faces ** (1 / 3)
            linear = 3.5 * entries + fill * self.faces * self.block**2
        else:
            factors = strength * (4 if d == 3 else 26) * self.faces * self.block**2
            levels = {0: 1.35, 1: 2.9}.get(self.degree, 0) * sides * self.faces * d**4
            linear = entries + factors + levels + 30 * self.condensed_unknowns
        return 8 * (self.cells * (operators + inner**2 + 220) + couplings + linear + 22 * self.all_unknowns)


def cell_cost(face_counts: Ints) -> Floats:
    """A cell's matrix grows with the square of its faces, and its own unknowns weigh as two more."""
    return (face_counts + 2.0) ** 2


def first_solver(comm: Comm, size: Size, choice: str, is_gentle: bool = False) -> str:
    if choice != "auto":
        return choice
    is_small = size.condensed_unknowns <= (GENTLE_CROSSOVER if is_gentle else CROSSOVER)[size.dimension]
    return "direct" if is_small and direct_fits(comm, size) else "fieldsplit"


def direct_fits(comm: Comm, size: Size) -> bool:
    return parallel_lu(comm) is not None and memory_share(comm, size.bytes_needed("direct")) < 1


def check_size(comm: Comm, case: Case, dimension: int, cells: int, faces: int, warn: Callable[[str], None]) -> None:
    size = Size(
        dimension,
        0 if case.scheme.is_degree_open else case.scheme.degree,
        cells,
        faces,
        dimension + case.heat_moves_fluid,
        comm.size,
    )
    require_index_range(size.all_unknowns)
    solver = first_solver(comm, size, case.solver.linear)
    needed = size.bytes_needed(solver)
    if (share := memory_share(comm, needed)) > 1:
        message = (
            f"this run needs about {needed / 2**30:,.1f} GiB of memory, and its machines have "
            f"{needed / share / 2**30:,.1f} GiB free. What would fit: {_what_fits(size, solver, needed / share)}"
        )
        if share > HOPELESS[solver]:
            raise case.error("", message)
        warn(f"it may not fit: {message}")


def _what_fits(size: Size, solver: str, free: float) -> str:
    needed, ways = size.bytes_needed(solver), []
    if solver == "direct" and size.bytes_needed("fieldsplit") < free:
        ways.append('solver.linear = "fieldsplit"')
    lower = [k for k in range(1, size.degree) if replace(size, degree=k).bytes_needed(solver) < free]
    ways += [f"degree {k}" for k in lower[-1:]]
    ways.append(f"a mesh of about {float(f'{size.cells * free / needed:.2g}'):,.0f} cells")
    return f"{', '.join(ways)}, or {ceil(needed / free)} times as many such machines"


def require_index_range(count: float, what: str = "unknowns") -> None:
    largest = np.iinfo(PETSc.IntType).max
    if count > largest:
        raise InputError(
            f"this problem has {count:.3g} {what}, and this PETSc can number only {largest:.3g}. "
            "Use a PETSc configured --with-64-bit-indices, or a lower degree or a coarser mesh"
        )
