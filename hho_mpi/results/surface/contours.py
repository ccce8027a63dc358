"""The boundary of a plane domain as curves, with the pressure and the shear along them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
    doubt: Floats
    """The size of the shear's top modes on each face."""

    @property
    def distances(self) -> Floats:
        """Along the arcs, whose chords fall short by a 24th of the square of the angle that each turns through."""
        chords = np.linalg.norm(np.diff(self.points, axis=1, prepend=self.points[:, :1]), axis=2)
        turns = np.sum(np.diff(self.tangents, axis=1, prepend=self.tangents[:, :1]) ** 2, axis=2)
        return np.cumsum(chords * (1 + turns / 24)).reshape(chords.shape)

    def is_clear(self, noise: float) -> Bools:
        """Where the shear stands clear of its jumps between faces, and of its top modes."""
        joints = np.abs(self.shear[:, 0] - np.roll(self.shear[:, -1], 1))
        joints *= np.sum(self.tangents[:, 0] * np.roll(self.tangents[:, -1], 1, axis=0), axis=1) > SMOOTH
        joints[0] *= self.is_closed
        return np.abs(self.shear) > np.maximum(joints, np.roll(joints, -1))[:, None] + self.doubt + noise

    def reversals(self, noise: float) -> Floats:
        """Where the shear changes sign, between clear values."""
        clear = np.flatnonzero(self.is_clear(noise))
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


def gather_contours(
    surface: Surface, groups: Mapping[str, Ints], divisions: int, stretches: Callable[[Contour], Ints] | None = None
) -> list[Contour]:
    """Of these boundary faces, by name, each cut into so many parts. Collective; rank 0 alone gets them.

    `stretches` labels the faces of a rank's own contour. Neighbours with one label arrive as one long face, so that
    rank 0 need not hold the whole wall.
    """
    with collective_errors(surface.comm):
        values = _sampled(surface, divisions)
        mine = [values[rows] for rows in groups.values()]
        if stretches is not None:
            mine = [
                np.concatenate([own[:0], *(_thinned(own[chain], stretches, surface.noise) for chain in _chains(own))])
                for own in mine
            ]
    gathered = surface.comm.gather(mine)
    contours = []
    with collective_errors(surface.comm):
        for name, by_rank in zip(groups, zip(*gathered or ())):
            values = np.concatenate(by_rank)
            contours += [_contour(name, values[chain]) for chain in _chains(values)]
    return contours


def shear_reversals(surface: Surface, groups: Mapping[str, Ints]) -> dict[str, list[list[float]]]:
    """Collective. Only the faces where the shear changes sign are gathered."""

    def of_one_sign(contour: Contour) -> Ints:
        is_positive, is_nothing = contour.shear > 0, (np.abs(contour.shear) <= surface.noise).all(axis=1)
        is_mixed = is_positive.any(axis=1) & ~is_positive.all(axis=1)
        return np.where(is_nothing, -1, np.where(is_mixed, 2 + np.arange(len(is_mixed)), is_positive[:, 0]))

    contours = gather_contours(surface, groups, 8 * (surface.degree + 1), of_one_sign)
    reversals: dict[str, list[list[float]]] = {name: [] for name in groups}
    with collective_errors(surface.comm):
        for contour in contours:
            reversals[contour.name] += contour.reversals(surface.noise).tolist()
    return surface.comm.bcast(reversals)


def _sampled(surface: Surface, divisions: int) -> Floats:
    """(faces, q, 7): the arrays of a contour, side by side."""
    modes = np.polynomial.legendre.legvander(np.linspace(-1, 1, divisions + 1), surface.degree + 2)
    top_modes = np.linalg.pinv(modes)[surface.degree :].T * (surface.degree >= 2)
    pieces = [np.empty((0, divisions + 1, 7))]
    for at in surface.stresses(np.linspace(0, 1, divisions + 1)[:, None]):
        tangents = at.normals[..., ::-1] * [-1, 1]
        shear = np.sum(at.shear[..., :2] * tangents, axis=2)
        doubt = np.broadcast_to(np.abs(shear @ top_modes).sum(axis=1, keepdims=True), shear.shape)
        if surface.mesh.is_axisymmetric:  # there is no shear on the axis, so what is found there is error
            is_on_axis = at.points[..., 1] <= 1e-6 * at.points[..., 1].max(axis=1, keepdims=True)
            doubt = doubt + 2 * np.abs(shear * is_on_axis).max(axis=1, keepdims=True)
        pieces.append(np.dstack([at.points, tangents, at.pressure, shear, doubt]))
    values = np.concatenate(pieces)
    values[:, [0, -1], :2] = surface.facets.corners
    return values


def _thinned(values: Floats, stretches: Callable[[Contour], Ints], noise: float) -> Floats:
    """Of a chain. The faces that meet other ranks' stay, and so does the one where a loop would start."""
    contour, (count, q, _) = _as_contour("", False, values), values.shape
    is_first = np.diff(stretches(contour), prepend=0) != 0
    kept = np.array([0, count - 1, np.lexsort(values[:, 0, 1::-1].T)[0]])
    is_first[kept] = is_first[(kept + 1) % count] = True
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=count)
    thinned = values.reshape(count * q, -1)[q * firsts[:, None] + np.arange(q) * (q * counts[:, None] - 1) // (q - 1)]
    # Only this rank can tell whether a stretch has a clear value.
    is_clear = np.logical_or.reduceat(contour.is_clear(noise).any(axis=1), firsts)
    thinned[counts > 1, :, -1] = np.where(is_clear, -np.inf, np.inf)[counts > 1, None]
    return thinned


def _as_contour(name: str, is_closed: bool, values: Floats) -> Contour:
    return Contour(name, is_closed, values[..., :2], values[..., 2:4], *np.moveaxis(values[..., 4:], 2, 0))


def _contour(name: str, values: Floats) -> Contour:
    (x, y), points = values[-1, -1, :2] - values[0, 0, :2], values[..., :2].reshape(-1, 2)
    if is_closed := x == y == 0:
        spokes = points - points[0]
        is_backwards = np.sum(spokes[:-1, 0] * spokes[1:, 1] - spokes[:-1, 1] * spokes[1:, 0]) > 0
    else:
        is_backwards = (x if abs(x) > 0.1 * abs(y) else y) < 0
    if is_backwards:
        values = values[::-1, ::-1] * [1, 1, -1, -1, 1, -1, 1]
    return _as_contour(name, bool(is_closed), values)


def _chains(values: Floats) -> list[Ints]:
    """The faces in runs, each starting where the last one ends. The order in which they came does not matter."""
    if len(values) == 0:
        return []
    order = np.lexsort((*values[:, -1, 1::-1].T, *values[:, 0, 1::-1].T))
    (starts, headings), (ends, end_headings) = ((values[order, i, :4].reshape(-1, 2, 2) @ [1, 1j]).T for i in (0, -1))
    previous = _predecessors(starts, ends, headings, end_headings)
    numbers = np.arange(len(order))
    chain = connected_components(len(order), numbers, previous)
    is_loop: Bools = np.bincount(chain, previous == numbers, len(order)) == 0
    previous = np.where(is_loop & (chain == numbers), numbers, previous)
    steps = (previous != numbers).astype(np.int64)
    while (previous != previous[previous]).any():
        steps, previous = steps + steps[previous], previous[previous]
    along = np.lexsort((steps, chain))
    return np.split(order[along], np.flatnonzero(np.diff(chain[along])) + 1)


def _predecessors(starts: Floats, ends: Floats, headings: Floats, end_headings: Floats) -> Ints:
    """Of segments whose complex starts are sorted; itself for one that has none."""
    first, end = np.searchsorted(starts, ends), np.searchsorted(starts, ends, "right")
    before, after = np.repeat(np.arange(len(ends)), end - first), ranges(first, end - first)
    # The two sides of a baffle share their points, and each goes straight on.
    links = np.argsort(np.abs(np.angle(headings[after] * end_headings[before].conj())), kind="stable")
    for side in (before, after):
        links = links[np.sort(np.unique(side[links], return_index=True)[1])]
    previous = np.arange(len(ends))
    previous[after[links]] = before[links]
    return previous
