"""Splitting sides: a segment in two, a triangle in four, and any other polygon into a quadrilateral a corner."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hho_mpi.mesh.bends import Patches, lattice
from hho_mpi.mesh.cleanup.loops import area_vectors
from hho_mpi.mesh.cleanup.plane import frames
from hho_mpi.mesh.cleanup.tolerances import PLANAR, ROUND_OFF
from hho_mpi.mesh.cleanup.warped import warps
from hho_mpi.mesh.refinement.centres import seeing_centres
from hho_mpi.mesh.refinement.keys import Register, joint_keys
from hho_mpi.mesh.refinement.maps import moves_on, shifts_of
from hho_mpi.mesh.refinement.sides import Sides, by_count
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import unit

STRAIGHT = 1e-13
"""A side that bulges by less than this part of its width is no longer held as curved."""


@dataclass(frozen=True)
class History:
    split: Register
    """The keys of the sides that a cell has split."""
    aliases: Register
    """From the key of a middle to that of the hanging node that was there from the start."""


class Points:
    """The old points, and the new ones so far. Each new one is the middle of some old ones, and may repeat."""

    def __init__(self, places: Floats, keys: Ints) -> None:
        self.old, self.old_keys = places, keys
        self._places, self._keys = [places], [keys]
        self._sources = [Ragged.from_table(np.arange(len(keys))[:, None])]

    def add(self, places: Floats, keys: Ints, sources: Ragged) -> Ints:
        first = sum(map(len, self._keys))
        self._places.append(places)
        self._keys.append(keys)
        self._sources.append(sources)
        return first + np.arange(len(keys))

    def add_middles(self, places: Floats, table: Ints) -> Ints:
        """Of the rows of a table of old points."""
        keys, firsts, numbers = np.unique(joint_keys(self.old_keys[table]), return_index=True, return_inverse=True)
        return self.add(places[firsts], keys, Ragged.from_table(table[firsts]))[numbers]

    def move(self, first: int, moves: Floats) -> None:
        self._places = [self.places[:first], self.places[first:] + moves]

    @property
    def places(self) -> Floats:
        return np.concatenate(self._places)

    @property
    def keys(self) -> Ints:
        return np.concatenate(self._keys)

    @property
    def sources(self) -> Ragged:
        return Ragged.concatenate(self._sources)


@dataclass(frozen=True)
class Pieces:
    sides: Sides
    labels: Ints
    """The key of the corner that each lies at, or of the triangle that it is the core of."""
    edge_middles: Ints
    """Laid out like the parents' loops: the point halfway to the next corner."""
    middles: Ints
    """The point at the middle of each parent; −1 for a triangle."""


def split_sides(sides: Sides, points: Points) -> Pieces:
    parts, labels = [sides.take(np.arange(0))], [np.zeros(0, dtype=np.int64)]
    edge_middles, middles = np.zeros_like(sides.loops.values), np.full(len(sides), -1)
    for count, rows, is_curved in _like_sides(sides):
        table, (weights, loops) = sides.loops.padded(rows), pattern(count)
        corners = points.old[table]
        places = weights[count:] @ corners
        if is_curved:
            patches = Patches(corners, sides.shifts.padded(rows), sides.order)
            places += moves_on(patches, weights[count:])
        elif count > 3:
            places[:, -1] = polygon_centres(corners)[0]

        numbers = [table]
        if count > 2:
            edges = np.stack([table, np.roll(table, -1, axis=1)], axis=2).reshape(-1, 2)
            numbers.append(points.add_middles(places[:, :count].reshape(-1, 3), edges).reshape(-1, count))
            edge_middles[sides.loops.positions(rows)] = numbers[-1].ravel()
        if count != 3:
            middles[rows] = points.add_middles(places[:, -1], table)
            numbers.append(middles[rows, None])

        parents = np.repeat(rows, len(loops))
        new_loops = Ragged.from_table(np.hstack(numbers)[:, loops].reshape(len(parents), -1))
        part = Sides.plain(sides.cells[parents], new_loops, corners.shape[2], sides.order)
        if is_curved:
            nodes = lattice(loops.shape[1], sides.order) @ weights[loops]
            moves = moves_on(patches, nodes.reshape(-1, count)).reshape(len(parents), nodes.shape[1], -1)
            part = with_shifts(part, shifts_of(moves, loops.shape[1], sides.order), points.places)
        parts.append(replace(part, names=sides.names.take(parents)))
        keys = points.old_keys[table]
        labels.append((np.c_[keys, joint_keys(keys)] if count == 3 else keys).ravel())
    return Pieces(Sides.concatenate(parts), np.concatenate(labels), edge_middles, middles)


def with_shifts(sides: Sides, shifts: Floats, places: Floats) -> Sides:
    """Sides of one number of corners, curved by these shifts (sides, nodes, d) unless that leaves them planar."""
    corners = places[sides.loops.values].reshape(len(sides), -1, places.shape[1])
    widths, noise = np.ptp(corners, axis=1).max(axis=1), ROUND_OFF * np.abs(corners).max(axis=(1, 2))
    is_curved = np.abs(shifts).max(axis=(1, 2)) > np.maximum(STRAIGHT * widths, noise)
    if corners.shape[1] > 3:
        is_curved |= warps(places, sides.loops) > np.maximum(PLANAR * widths, noise)
    kept = shifts[is_curved].reshape(-1, places.shape[1])
    return replace(sides, shifts=Ragged.from_counts(is_curved * shifts.shape[1], kept))


def polygon_centres(corners: Floats) -> tuple[Floats, Bools]:
    """Of polygons (faces, corners, 3): the mean where they are convex, and whether all can be seen from there."""
    centres, is_found = corners.mean(axis=1), np.ones(len(corners), dtype=bool)
    spokes = corners - centres[:, None]
    edges, normals = np.roll(spokes, -1, axis=1) - spokes, area_vectors(spokes.swapaxes(0, 1))
    turns = np.einsum("fcd,fd->fc", np.cross(edges, np.roll(edges, -1, axis=1)), normals)
    if len(rows := np.flatnonzero(turns.min(axis=1) < -1e-6 * np.sum(normals**2, axis=1))):
        frame = frames(unit(normals[rows]))
        axes = np.stack([frame.real, frame.imag], axis=1)
        outline = spokes[rows] @ axes.swapaxes(1, 2)
        walls = np.stack([outline, np.roll(outline, -1, axis=1)], axis=2).reshape(-1, 2, 2)
        shapes = np.repeat(np.arange(len(rows)), corners.shape[1])
        moves, is_found[rows] = seeing_centres(np.zeros((len(rows), 2)), shapes, walls)
        centres[rows] += np.einsum("fa,fad->fd", moves, axes)
    return centres, is_found


def _like_sides(sides: Sides) -> Iterator[tuple[int, Ints, bool]]:
    for kind, rows in by_count(2 * sides.loops.counts + sides.is_curved):
        yield kind // 2, rows, bool(kind % 2)


@cache
def pattern(count: int) -> tuple[Floats, Ints]:
    """The weights of the corners, the edges' middles and the side's middle; and the pieces, as loops of those."""
    corners, middle = np.eye(count), np.full((1, count), 1 / count)
    if count == 2:
        return np.vstack([corners, middle]), np.array([[0, 2], [2, 1]])
    weights, corner = np.vstack([corners, (corners + np.roll(corners, -1, axis=0)) / 2]), np.arange(count)
    ahead, behind = count + corner, count + np.roll(corner, 1)
    if count == 3:
        return weights, np.vstack([np.c_[corner, ahead, behind], ahead])
    return np.vstack([weights, middle]), np.c_[corner, ahead, np.full(count, 2 * count), behind]
