"""The boundary of a plane domain as curves, with the pressure and the shear along them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hho_mpi.numerics.arrays import Bools, Floats, Ints, ranges
from hho_mpi.numerics.graph import connected_components
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import collective_errors

SMOOTH = np.cos(np.radians(30))
"""Where two faces meet at more of an angle, the shear may truly jump."""


@dataclass(frozen=True)
class Contour:
    """Arrays are (faces, q, …). An open one runs towards larger x, or y; a closed one clockwise from its left end."""

    name: str
    is_closed: bool
    points: Floats
    tangents: Floats
    pressure: Floats
    shear: Floats
    """Positive where the fluid pulls the wall along the contour."""

    @property
    def distances(self) -> Floats:
        """Along the arcs, whose chords fall short by a 24th of the square of the angle that each turns through."""
        chords = np.linalg.norm(np.diff(self.points, axis=1, prepend=self.points[:, :1]), axis=2)
        turns = np.sum(np.diff(self.tangents, axis=1, prepend=self.tangents[:, :1]) ** 2, axis=2)
        return np.cumsum(chords * (1 + turns / 24)).reshape(chords.shape)

    def reversals(self, degree: int, noise: float) -> Floats:
        """Where the shear changes sign, between values that stand clear of its jumps and its top mode on a face."""
        joints = np.abs(self.shear[:, 0] - np.roll(self.shear[:, -1], 1))
        joints *= np.sum(self.tangents[:, 0] * np.roll(self.tangents[:, -1], 1, axis=0), axis=1) > SMOOTH
        joints[0] *= self.is_closed
        errors = np.maximum(joints, np.roll(joints, -1))
        if degree >= 2:
            modes = np.polynomial.legendre.legvander(np.linspace(-1, 1, self.shear.shape[1]), degree + 2)
            errors += np.abs(self.shear @ np.linalg.pinv(modes)[degree:].T).sum(axis=1)
        clear = np.flatnonzero(np.abs(self.shear) > errors[:, None] + noise)
        shear, points = np.tile(self.shear.ravel(), 2), np.tile(self.points.reshape(-1, 2), (2, 1))
        if self.is_closed:
            clear = np.r_[clear, clear[:1] + self.shear.size]
        is_positive = shear > 0
        changes, crossings = np.flatnonzero(np.diff(is_positive[clear])), np.flatnonzero(np.diff(is_positive))
        # Near a zero the jumps may cross it again; then the middle crossing stands for all.
        first, end = np.searchsorted(crossings, clear[changes]), np.searchsorted(crossings, clear[changes + 1])
        before = crossings[(first + end - 1) // 2]
        before = before[np.argsort((before + 1) % self.shear.size)]
        tangents = np.tile(self.tangents.reshape(-1, 2), (2, 1))
        before = before[np.sum(tangents[before] * tangents[before + 1], axis=1) > 1e-9 - 1]  # not at a baffle's edge
        shares = shear[before] / (shear[before] - shear[before + 1])
        return points[before] + shares[:, None] * (points[before + 1] - points[before])


def gather_contours(surface: Surface, groups: Mapping[str, Ints], divisions: int) -> list[Contour]:
    """Of these boundary faces, by name, each cut into so many parts. Collective; rank 0 alone gets them."""
    with collective_errors(surface.comm):
        pieces = [np.empty((0, divisions + 1, 6))]
        for at in surface.stresses(np.linspace(0, 1, divisions + 1)[:, None]):
            tangents = at.normals[..., ::-1] * [-1, 1]
            pieces.append(np.dstack([at.points, tangents, at.pressure, np.sum(at.shear * tangents, axis=2)]))
        values = np.concatenate(pieces)
        values[:, [0, -1], :2] = surface.facets.corners
    gathered = surface.comm.gather([values[rows] for rows in groups.values()])
    contours = []
    with collective_errors(surface.comm):
        for name, by_rank in zip(groups, zip(*gathered or ())):
            values = np.concatenate(by_rank)
            contours += [_contour(name, values[chain]) for chain in _chains(values[:, 0, :2], values[:, -1, :2])]
    return contours


def _contour(name: str, values: Floats) -> Contour:
    (x, y), points = values[-1, -1, :2] - values[0, 0, :2], values[..., :2].reshape(-1, 2)
    if is_closed := x == y == 0:
        spokes = points - points[0]
        is_backwards = np.sum(spokes[:-1, 0] * spokes[1:, 1] - spokes[:-1, 1] * spokes[1:, 0]) > 0
    else:
        is_backwards = (x if abs(x) > 0.1 * abs(y) else y) < 0
    if is_backwards:
        values = values[::-1, ::-1] * [1, 1, -1, -1, 1, -1]
    return Contour(name, bool(is_closed), values[..., :2], values[..., 2:4], values[..., 4], values[..., 5])


def _chains(starts: Floats, ends: Floats) -> list[Ints]:
    """The segments in runs, each starting where the last one ends. The order in which they came does not matter."""
    if len(starts) == 0:
        return []
    order = np.lexsort((*ends.T[::-1], *starts.T[::-1]))
    previous = _predecessors(starts[order] @ [1, 1j], ends[order] @ [1, 1j])
    numbers = np.arange(len(order))
    chain = connected_components(len(order), numbers, previous)
    is_loop: Bools = np.bincount(chain, previous == numbers, len(order)) == 0
    previous = np.where(is_loop & (chain == numbers), numbers, previous)
    steps = (previous != numbers).astype(np.int64)
    while (previous != previous[previous]).any():
        steps, previous = steps + steps[previous], previous[previous]
    along = np.lexsort((steps, chain))
    return np.split(order[along], np.flatnonzero(np.diff(chain[along])) + 1)


def _predecessors(starts: Floats, ends: Floats) -> Ints:
    """Of segments whose complex starts are sorted; itself for one that has none."""
    first, end = np.searchsorted(starts, ends), np.searchsorted(starts, ends, "right")
    before, after = np.repeat(np.arange(len(ends)), end - first), ranges(first, end - first)
    # The two sides of a baffle share their points, and each goes straight on.
    links = np.argsort(np.abs(np.angle((ends - starts)[after] / (ends - starts)[before])), kind="stable")
    for side in (before, after):
        links = links[np.sort(np.unique(side[links], return_index=True)[1])]
    previous = np.arange(len(ends))
    previous[after[links]] = before[links]
    return previous
