"""Evenly spaced streamlines of a velocity on pixels, after Jobard and Lefer. Lengths are in pixels.

A point is the complex number column + i row. Lines follow the direction alone, so the weakest eddies show too.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from hho_mpi.numerics.arrays import Array

STEP = 1.0
NEAREST = 0.3
"""A line ends when it comes this near to another, as a share of the spacing."""


def streamlines(velocity: Array, spacing: float) -> list[Array]:
    """Lines of complex points, running downstream. The velocity is complex, and NaN where there is no fluid."""
    tracer = _Tracer(velocity, spacing)
    rows, columns = np.mgrid[0 : velocity.shape[0] : 2, 0 : velocity.shape[1] : 2]
    stride = max(1, int(spacing / 8))
    # Rings about the eddies come first, then the neighbours of each line, then whatever room is left.
    seeds = deque(centre + 0.5 * spacing for centre in _eddy_centres(velocity)[:100])
    spare = deque((columns + 1j * rows)[stride // 2 :: stride, stride // 2 :: stride].ravel().tolist())
    spare.appendleft(complex(*np.unravel_index(np.nan_to_num(abs(velocity)).argmax(), velocity.shape)[::-1]))
    lines = []
    while seeds or spare:
        line = tracer.trace((seeds or spare).popleft())
        if line is not None:
            lines.append(line)
            every = max(1, int(spacing / STEP))
            beside = 1j * spacing / STEP * np.diff(line)[::every]
            seeds.extend(np.concatenate([line[:-1:every] + beside, line[:-1:every] - beside]).tolist())
    return lines


def _eddy_centres(velocity: Array) -> list[complex]:
    """Where the direction turns once around four pixels; the strongest first."""
    ring = np.stack([velocity[:-1, :-1], velocity[:-1, 1:], velocity[1:, 1:], velocity[1:, :-1]])
    rows, columns = np.nonzero(np.angle(np.roll(ring, -1, axis=0) * ring.conj()).sum(axis=0) > 1.5 * np.pi)
    order = np.argsort(-abs(ring[:, rows, columns]).sum(axis=0), kind="stable")
    return (columns + 0.5 + 1j * (rows + 0.5))[order].tolist()


class _Tracer:
    def __init__(self, velocity: Array, spacing: float) -> None:
        self.rows, self.columns = velocity.shape
        self.velocity = np.pad(velocity, 1, mode="edge").tolist()
        self.spacing = spacing
        self.is_taken = np.zeros(velocity.shape, bool)
        """Too near to a line for another to pass."""
        self.is_crowded = ~np.isfinite(velocity)
        """Too near for another to start."""

    def trace(self, seed: complex) -> Array | None:
        if self._direction(seed) == 0 or self.is_crowded[round(seed.imag), round(seed.real)]:
            return None
        visits: dict[tuple[int, int], int] = {}
        points, is_closed = self._follow(seed, 1, visits)
        if not is_closed:
            points = self._follow(seed, -1, visits)[0][:0:-1] + points
        if len(points) * STEP < 2 * self.spacing:
            return None
        line = np.array(points)
        _mark(self.is_taken, line, NEAREST * self.spacing)
        _mark(self.is_crowded, line[:: max(1, int(self.spacing / STEP / 4))], 0.85 * self.spacing)
        return line

    def _follow(self, seed: complex, sense: int, visits: dict[tuple[int, int], int]) -> tuple[list[complex], bool]:
        """By the midpoint rule, until the line leaves, stalls, closes, or meets another or itself."""
        points, previous = [seed], 0j
        patch, patience = NEAREST * self.spacing, 2 * self.spacing / STEP
        while True:
            point = points[-1]
            step = sense * STEP * self._direction(point + sense * STEP / 2 * self._direction(point))
            point += step
            if step == 0 or (step * previous.conjugate()).real < 0 or not self._is_free(point):
                return points, False
            points.append(point)
            previous, count = step, sense * len(points)
            if len(points) > 8 and abs(point - seed) < 1.2 * STEP:
                return [*points, seed], True
            first_visit = visits.setdefault((int(point.real / patch), int(point.imag / patch)), count)
            if abs(count - first_visit) > patience:
                # A loop is about to close only on its first lap, and near its seed.
                is_closing = sense == 1 and first_visit < patience and self._heads_for(point, step, seed)
                if not is_closing:
                    return points, False

    def _heads_for(self, point: complex, step: complex, seed: complex) -> bool:
        return abs(seed - point) < self.spacing and ((seed - point) * step.conjugate()).real > 0

    def _is_inside(self, point: complex) -> bool:
        return -0.5 < point.real < self.columns - 0.5 and -0.5 < point.imag < self.rows - 0.5

    def _is_free(self, point: complex) -> bool:
        return self._is_inside(point) and not self.is_taken[round(point.imag), round(point.real)]

    def _direction(self, point: complex) -> complex:
        """Of length 1, or 0 where there is none."""
        if not self._is_inside(point):
            return 0j
        (column, across), (row, up) = divmod(point.real + 1, 1), divmod(point.imag + 1, 1)
        i, below, above = int(column), self.velocity[int(row)], self.velocity[int(row) + 1]
        lower, upper = below[i] + across * (below[i + 1] - below[i]), above[i] + across * (above[i + 1] - above[i])
        velocity = lower + up * (upper - lower)
        speed = abs(velocity)
        return velocity / speed if speed > 0 else 0j


def _mark(pixels: Array, points: Array, radius: float) -> None:
    reach = np.arange(-int(radius), int(radius) + 1)
    disc = (reach + 1j * reach[:, None]).ravel()
    covered = np.rint(points[:, None] + disc[abs(disc) <= radius])
    rows, columns = covered.imag.astype(int), covered.real.astype(int)
    pixels[rows.clip(0, pixels.shape[0] - 1), columns.clip(0, pixels.shape[1] - 1)] = True
