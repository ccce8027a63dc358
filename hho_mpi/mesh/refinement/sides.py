"""Cells as the shapes that they are: each with sides of its own, however finely its neighbours are split."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hho_mpi.mesh.bends import Bends, Patches
from hho_mpi.mesh.blending import reordered
from hho_mpi.mesh.refinement.keys import row_keys
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, offsets_of, ranges
from hho_mpi.runtime.parallel import Comm, Exchange


def no_rows(count: int, *shape: int) -> Ragged:
    return Ragged(np.zeros(count + 1, dtype=np.int64), np.zeros((0, *shape), dtype=np.float64 if shape else np.int64))


def by_count(counts: Ints) -> Iterator[tuple[int, Ints]]:
    """Each count but 0, and where it occurs."""
    for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
        yield int(count), np.flatnonzero(counts == count)


@dataclass(frozen=True)
class Sides:
    """A side that is not curved may be warped. It is cut into triangles only when it becomes a face."""

    cells: Ints
    loops: Ragged
    """With the normal out of the cell."""
    shifts: Ragged
    """As in `Bends`."""
    order: int
    names: Ragged
    """As `face_names` gives them."""

    @classmethod
    def plain(cls, cells: Ints, loops: Ragged, dimension: int, order: int) -> Sides:
        """Inside the domain, and not curved."""
        return cls(cells, loops, no_rows(len(cells), dimension), order, no_rows(len(cells)))

    @classmethod
    def concatenate(cls, parts: Sequence[Sides]) -> Sides:
        loops, shifts, names = (
            Ragged.concatenate([getattr(part, name) for part in parts]) for name in ("loops", "shifts", "names")
        )
        return cls(np.concatenate([part.cells for part in parts]), loops, shifts, parts[0].order, names)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def is_curved(self) -> Bools:
        return self.shifts.counts > 0

    @property
    def on_boundary(self) -> Bools:
        return self.names.sum(self.names.values >= 0) > 0

    def take(self, rows: Ints) -> Sides:
        return Sides(self.cells[rows], self.loops.take(rows), self.shifts.take(rows), self.order, self.names.take(rows))

    def where(self, chosen: Bools) -> Sides:
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def patches(self, points: Floats) -> Iterator[tuple[Ints, Patches]]:
        return Bends(self.order, self.shifts).patches(points, self.loops)

    def turned(self, firsts: Ints, steps: Ints) -> Sides:
        """The same surfaces, with each loop begun at its corner `firsts`, and run in steps of 1 or −1."""
        loops, row = self.loops, self.loops.rows
        starts = loops.offsets[row]
        corners = starts + (firsts[row] + steps[row] * (np.arange(len(row)) - starts)) % loops.counts[row]
        shifts = reordered(Bends(self.order, self.shifts), loops.with_values(corners - starts)).shifts
        return replace(self, loops=loops.with_values(loops.values[corners]), shifts=shifts)

    def reversed(self, chosen: Bools) -> Sides:
        return self.turned(np.where(chosen, self.loops.counts - 1, 0), np.where(chosen, -1, 1))


@dataclass(frozen=True)
class Cells:
    """One rank's."""

    points: Floats
    point_keys: Ints
    sides: Sides
    """Sorted by cell."""
    ids: Ints
    levels: Ints
    """How often each has been split."""
    regions: Ragged

    @classmethod
    def merged(cls, points: Floats, keys: Ints, sides: Sides, ids: Ints, levels: Ints, regions: Ragged) -> Cells:
        """From sides in any order, on points that may repeat or be unused. The first of each key is kept."""
        used = np.flatnonzero(np.bincount(sides.loops.values, minlength=len(points)))
        distinct, firsts, places = np.unique(keys[used], return_index=True, return_inverse=True)
        numbers = np.zeros(len(points), dtype=np.int64)
        numbers[used] = places
        sides = replace(sides, loops=sides.loops.with_values(numbers[sides.loops.values]))
        if (np.diff(sides.cells) < 0).any():
            sides = sides.take(np.argsort(sides.cells, kind="stable"))
        return cls(points[used[firsts]], distinct, sides, ids, levels, regions)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def cell_sides(self) -> Ragged:
        return Ragged(offsets_of(np.bincount(self.sides.cells, minlength=len(self))), np.arange(len(self.sides)))

    @cached_property
    def side_keys(self) -> Ints:
        """The two faces of a thin wall have the same points, so a boundary's key counts its cell too."""
        return row_keys(self.sides.loops, self.point_keys) + self.sides.on_boundary * (1 + self.ids[self.sides.cells])

    def take(self, cells: Ints) -> Cells:
        """With all the points."""
        counts = self.cell_sides.counts[cells]
        sides = self.sides.take(ranges(self.cell_sides.offsets[cells], counts))
        sides = replace(sides, cells=np.repeat(np.arange(len(cells)), counts))
        return Cells(self.points, self.point_keys, sides, self.ids[cells], self.levels[cells], self.regions.take(cells))

    def sent(self, comm: Comm, destinations: Ints) -> Cells:
        """Collective. They arrive in the order that `migrate` gives."""
        sides, by_cell = self.sides, Exchange(comm, destinations)
        by_side = Exchange(comm, destinations[sides.cells])
        by_corner = Exchange(comm, np.repeat(by_side.destinations, sides.loops.counts))
        keys, counts = by_corner.send(self.point_keys[sides.loops.values]), by_cell.send(self.cell_sides.counts)
        arrived = Sides(
            np.repeat(np.arange(len(counts)), counts),
            Ragged.from_counts(by_side.send(sides.loops.counts), np.arange(len(keys))),
            by_side.send_ragged(sides.shifts),
            sides.order,
            by_side.send_ragged(sides.names),
        )
        points, regions = by_corner.send(self.points[sides.loops.values]), by_cell.send_ragged(self.regions)
        return Cells.merged(points, keys, arrived, by_cell.send(self.ids), by_cell.send(self.levels), regions)
