"""The nearest place on an element to a point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.mesh.curving.face_mesh import FaceMesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.numerics.vectors import dot
from hho_mpi.runtime.keyed import Directory, keys_of, united
from hho_mpi.runtime.parallel import Comm, Lookup, rank_offsets


def flat_maps(grid: FaceMesh) -> Floats:
    """(elements, 4, d): a flat element is a + s b + t c + s t e. A segment has only a and b."""
    corners, starts = grid.points[grid.corners.values], grid.corners.offsets[:-1]
    a, b, last = corners[starts], corners[starts + 1], corners[starts + grid.kinds - 1]
    if grid.points.shape[1] == 2:
        return np.stack([a, b - a], axis=1)
    return np.stack([a, b - a, last - a, (grid.kinds == 4)[:, None] * (corners[starts + 2] - b - last + a)], axis=1)


def on_flat(maps: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Points (…, d) and tangents (…, d − 1, d)."""
    s, t = places[..., :1], places[..., 1:]
    if places.shape[-1] == 1:
        return maps[..., 0, :] + s * maps[..., 1, :], maps[..., 1:, :]
    a, b, c, e = np.moveaxis(maps, -2, 0)
    return a + s * b + t * (c + s * e), np.stack([b + t * e, c + s * e], axis=-2)


def step_towards(gaps: Floats, tangents: Floats) -> Floats:
    """The change of place that comes nearest to closing each gap."""
    u, v = tangents[:, 0], tangents[:, -1]
    uu, uv, vv, ug, vg = dot(u, u), dot(u, v), dot(v, v), dot(u, gaps), dot(v, gaps)
    if tangents.shape[1] == 1:
        return (ug / uu)[:, None]
    area = np.maximum(uu * vv - uv**2, 1e-14 * uu * vv + 1e-300)
    return np.stack([vv * ug - uv * vg, uu * vg - uv * ug], axis=1) / area[:, None]


def inside(places: Floats, kinds: Ints) -> Floats:
    """Places, brought into their elements."""
    places = np.maximum(places, 0)
    return np.where((kinds == 3)[:, None], places / np.maximum(places.sum(axis=1, keepdims=True), 1), places.clip(0, 1))


def closest_on_flat(maps: Floats, kinds: Ints, points: Floats) -> Floats:
    """The place on each flat element that is nearest its point."""
    places = np.full((len(points), points.shape[1] - 1), 0.4)
    for _ in range(3 if (kinds == 4).any() else 1):
        at, tangents = on_flat(maps, places)
        places = (places + step_towards(points - at, tangents)).clip(-0.5, 1.5)
    if points.shape[1] == 2:
        return inside(places, kinds)

    rows = np.flatnonzero((inside(places, kinds) != places).any(axis=1))
    rim = np.where(
        (kinds[rows] == 3)[:, None, None], [[0, 0], [1, 0], [0, 1], [0, 1]], [[0, 0], [1, 0], [1, 1], [0, 1]]
    )
    spokes = on_flat(maps[rows, None], rim)[0] - points[rows, None]
    sides = np.roll(spokes, -1, axis=1) - spokes
    along = np.clip(-dot(spokes, sides) / np.maximum(dot(sides, sides), 1e-300), 0, 1)[..., None]
    nearest = np.linalg.norm(spokes + along * sides, axis=2).argmin(axis=1)
    places[rows] = (rim + along * (np.roll(rim, -1, axis=1) - rim))[np.arange(len(rows)), nearest]
    return places


def closest_on_curved(
    grid: FaceMesh, moves: Floats, maps: Floats, elements: Ints, places: Floats, points: Floats, beyond: float = 0
) -> tuple[Floats, Floats, Floats, Bools]:
    """From guesses: the closest places on moved elements, the gaps and tangents there, and which are not at a rim.

    Elements are carried on `beyond` their rims, by that share of their size.
    """
    for _ in range(3):
        flat, tangents = on_flat(maps[elements], places)
        moved, slopes = grid.at(moves, elements, places)
        gaps, tangents = points - flat - moved, tangents + slopes
        change = step_towards(gaps, tangents)
        outside: Floats = places + change - inside(places + change, grid.kinds[elements])
        places = places + change - outside + outside.clip(-beyond, beyond)
    return places, gaps - np.einsum("nm,nmd->nd", change, tangents), tangents, np.abs(outside).max(axis=1) < 1e-3


def near_pairs(centres: Floats, radii: Floats, points: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Runs of (point, ball), for the points within each ball."""
    if not len(points) or not len(centres):
        return
    from scipy.spatial import KDTree

    tree = KDTree(points)
    for run in np.array_split(np.arange(len(centres)), 1 + len(centres) // 256):
        found = tree.query_ball_point(centres[run], radii[run], return_sorted=False)
        yield np.concatenate(found).astype(np.int64), np.repeat(run, list(map(len, found)))


class Balls:
    """Collective. Finds the balls of any rank that lie near given points, by a spatial hash.

    Each ball is filed under the cubes that it touches, in a lattice whose spacing is just above its diameter.
    """

    def __init__(self, comm: Comm, centres: Floats, radii: Floats) -> None:
        self._comm, self._offsets = comm, rank_offsets(comm, len(radii))
        levels, d = np.frexp(2 * radii)[1][:, None], centres.shape[1]
        self._levels = united(comm, levels)
        corners = centres[:, None] + radii[:, None, None] * (2 * np.indices((2,) * d).reshape(d, -1).T - 1)
        numbers = np.repeat(self._offsets[comm.rank] + np.arange(len(radii)), 2**d)
        self._directory = Directory(comm, _cubes(corners, levels).ravel(), numbers)

    def near(self, points: Floats) -> Lookup:
        """Reads rows of arrays that are by ball. It has all balls that hold one of the points, and a few more."""
        if self._comm.size == 1:
            return Lookup(self._comm, self._offsets, np.arange(self._offsets[-1]))
        cubes = [np.unique(_cubes(points, np.array(level))) for level in self._levels]
        return Lookup(self._comm, self._offsets, self._directory.under(np.concatenate([np.zeros(0, np.int64), *cubes])))


def _cubes(points: Floats, levels: Ints) -> Ints:
    return keys_of(levels, *np.moveaxis(np.floor(np.ldexp(points, -levels[..., None])), -1, 0))
