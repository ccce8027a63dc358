"""A smooth surface or curve through each vertex, fitted to its neighbours.

With x along it and z across it, the fit is z = P(x) + κ |z|² / 2, where P is a polynomial and κ comes from P's own
curvature. The last term costs no order, and makes circles, cylinders and spheres exact however coarse their facets.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hho_mpi.mesh.curving.creases import SmoothPatches
from hho_mpi.mesh.curving.surface import in_runs, outer
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.vectors import dot, unit
from hho_mpi.runtime.parallel import Comm


@dataclass(frozen=True)
class Fits:
    """Of the sectors that were asked for, which `rows` finds."""

    degree: int
    rows: Ints
    origins: Floats
    along: Floats
    """(fits, d, m): gives x, scaled so that the stencil is round and its nearest points lie at about 1."""
    across: Floats
    """(fits, d, d − m): gives z."""
    coefficients: Floats
    curvatures: Floats
    normals: Floats
    """Like `across`, but of the fit itself at its vertex."""

    def offsets(self, sectors: Ints, points: Floats) -> Floats:
        """From points (…, d) to the fits of their sectors (…)."""
        rows = self.rows[sectors]
        spokes, kappa = (points - self.origins[rows])[..., None, :], self.curvatures[rows]
        p = (_monomials(spokes @ self.along[rows], self.degree) @ self.coefficients[rows])[..., 0, :]
        b = np.maximum(1 - dot(p, kappa), 0.1)
        half_square = dot(p, p) / (b + np.sqrt(np.maximum(b**2 - dot(kappa, kappa) * dot(p, p), 0)))
        heights = p + kappa * half_square[..., None] - (spokes @ self.across[rows])[..., 0, :]
        return (self.across[rows] @ heights[..., None])[..., 0]

    def blend(self, sectors: Ints, weights: Floats, points: Floats) -> Floats:
        """Points (n, d), moved onto a mean of the fits of sectors (n, corners)."""
        for _ in range(2):  # each fit moves a point along a normal of its own
            points = points + np.einsum("nc,ncd->nd", weights, self.offsets(sectors, points[:, None]))
        return points

    def bulge_limit(self, sectors: Ints, weights: Floats, spokes: Floats) -> Floats:
        """Twice the bulge that the corners' normals foretell. It stops a fit from swinging over a long face."""
        return dot(weights, np.linalg.norm(spokes[..., None, :] @ self.normals[self.rows[sectors]], axis=(-1, -2)))


def fit(
    comm: Comm,
    smooth: SmoothPatches,
    points: Floats,
    wanted: Bools,
    is_derived: Bools,
    normals: Floats | None,
    degree: int,
) -> Fits:
    """Collective. `wanted`, `is_derived` and `normals` are by sector. With no normals, it is a curve in space."""
    origins, d = points[smooth.points], points.shape[1]
    m = 1 if normals is None else d - 1
    if normals is None:
        ends = points[smooth.corners.values.reshape(-1, 2)]
        frames = np.linalg.eigh(-smooth.sums(outer(unit(ends[:, 1] - ends[:, 0]))))[1]
    else:
        frames = np.linalg.eigh(outer(normals))[1]
    is_inner = np.ones(len(origins), dtype=bool)
    if m == 2:  # a frame on a rim starts along it
        sides = np.flatnonzero(smooth.is_open)
        ends = smooth.sectors[np.stack([sides, smooth.corners.successors()[sides]], axis=1)]
        rims = sum_by(
            ends.ravel(), np.repeat(outer(unit(np.diff(origins[ends], axis=1)[:, 0])), 2, axis=0), len(origins)
        )
        tangents = frames[..., :2]
        frames[..., :2] = tangents @ np.linalg.eigh(-tangents.swapaxes(1, 2) @ rims @ tangents)[1]
        is_inner[ends] = False
    entries = np.ones(len(smooth.sectors)), (smooth.sectors, smooth.corners.rows)
    touches = sparse.csr_array(entries, shape=(len(origins), len(smooth.corners)))
    links = touches @ touches.T
    links += links.multiply(is_derived).tocsr() @ links

    def task(sectors: Ints) -> list[Array]:
        stencil, weights, is_near = _stencils(links, sectors, is_derived, len(_powers(m, degree)) + 4 * (m - 1), m)
        spokes = origins[stencil] - origins[sectors, None]
        rise = np.linalg.norm(unit(spokes) @ frames[sectors, :, m:], axis=-1)
        facing = 1 - 2 * rise**2 if normals is None else dot(normals[stencil], normals[sectors, None])
        weights = weights * np.maximum(facing, 0.05 * is_near)
        turn = np.arccos(np.where(is_near, facing, 1).min(axis=1, initial=1).clip(-1, np.cos(0.05)))
        is_strip = ~(is_inner[stencil] & (weights > 0)).any(axis=1) & (m == 2)
        around = _Stencil(spokes, weights, is_near, is_derived[sectors], is_strip, turn)
        frame, noise = frames[sectors], np.zeros(len(sectors))
        for _ in range(2):  # again, with a better normal and a measure of the noise
            *found, frame, noise = _fitted(around, frame, m, noise, degree)
        own = frame[:, :, m:]
        return [*found, own if normals is None else own * np.sign(normals[sectors, None] @ own)]

    return Fits(degree, np.cumsum(wanted) - 1, origins[wanted], *in_runs(comm, np.flatnonzero(wanted), task, 1024))


def _stencils(
    links: sparse.csr_array, sectors: Ints, is_derived: Bools, least: int, m: int
) -> tuple[Ints, Bools, Bools]:
    """Rings of neighbours, until there are enough: a table of them, which are data, and which the nearest."""
    rings = reach = links[sectors].sign()
    for _ in range(least - 2 if m == 1 else 3):
        is_short = reach @ ~is_derived < least
        reach = (reach + reach.multiply(is_short[:, None]).tocsr() @ links).sign()
    table = (reach + rings).tocsr()
    found = Ragged(table.indptr, np.arange(table.nnz))
    slots = found.padded(np.arange(len(sectors)))
    stencil = table.indices[slots]
    is_data = (np.arange(slots.shape[1]) < found.counts[:, None]) & (stencil != sectors[:, None])
    return stencil, is_data & ~is_derived[stencil], is_data & (table.data[slots] > 1)


class _Stencil(NamedTuple):
    """The neighbours of each vertex."""

    spokes: Floats
    weights: Floats
    is_near: Bools
    is_loose: Bools
    """The vertex is no datum, and the fit need not pass through it."""
    is_strip: Bools
    """All lie on rims, and say nothing of the curvature from one to the other."""
    turn: Floats
    """The angle to the nearest."""


def _fitted(around: _Stencil, frame: Floats, m: int, noise: Floats, degree: int) -> list[Floats]:
    """Weighted least squares, in which terms of a high degree are held back as far as the data leave them in doubt."""
    spokes, weights, is_near, is_loose, is_strip, turn = around
    x, z = spokes @ frame[:, :, :m], spokes @ frame[:, :, m:]
    is_used = (weights > 0)[..., None]
    mean = (is_used * x).sum(axis=1, keepdims=True) / (1 + is_used.sum(axis=1, keepdims=True))
    centred = np.hstack([is_used * (x - mean), mean])
    spreads, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred)
    scale = axes / np.sqrt(np.maximum(spreads, 1e-16 * spreads[:, -1:] + 1e-200))[:, None]
    scale[is_strip] = np.eye(m) / np.maximum(np.linalg.norm(centred[is_strip], axis=1, keepdims=True), 1e-100)
    scale /= np.sqrt(np.sum(is_near * np.sum((x @ scale) ** 2, axis=2), axis=1) / is_near.sum(axis=1))[:, None, None]
    x = x @ scale
    weights = (weights * (dot(x, x) + 0.25) ** -1.5)[..., None]

    degrees = _powers(m, degree).sum(axis=1)
    doubt = np.maximum(0.3 * turn ** (degree - 1), noise)[:, None] / turn[:, None] ** (degrees - 2.0)
    ridge = np.select([degrees < 2, degrees == 2], [1e-7, np.maximum(noise, 1e-3 * turn**2)[:, None]], doubt)
    ridge = np.maximum(ridge, 1e-7) / np.sqrt([comb(total, j) for total, j in zip(degrees, _powers(m, degree)[:, 0])])
    ridge[is_strip[:, None] & (_powers(m, degree)[:, -1] > 1)] = 1e3
    matrix = weights * _monomials(x, degree)
    matrix[~is_loose, :, 0] = 0
    q, r = np.linalg.qr(np.hstack([matrix, ridge[:, None] * np.eye(len(degrees))]))
    data = weights * np.dstack([z, dot(z, z) / 2])
    solved = np.linalg.solve(r, q[:, : x.shape[1]].swapaxes(1, 2) @ data)
    solved[~is_loose, 0] = 0

    hessians = [_hessians(part, scale) for part in (solved[..., :-1], solved[..., -1:])]
    kappa = np.zeros((len(z), z.shape[2]))
    most = 1 / np.maximum(np.linalg.norm(z * (weights > 0), axis=-1).max(axis=1, keepdims=True), 1e-100)
    for _ in range(40):  # by half steps, since on coarse facets whole ones swing to and fro
        kappa = (kappa + np.clip(_curvature(hessians[0] - kappa[..., None, None] * hessians[1]), -most, most)) / 2
    coefficients = solved[..., :-1] - solved[..., -1:] * kappa[:, None]

    misfit = data[..., :-1] - data[..., -1:] * kappa[:, None] - matrix @ coefficients
    noise = np.linalg.norm(misfit, axis=(1, 2)) / np.maximum(np.linalg.norm(data[..., :-1], axis=(1, 2)), 1e-100)
    tangents = frame[:, :, :m] + frame[:, :, m:] @ (scale @ coefficients[:, 1 : m + 1]).swapaxes(1, 2)
    tilted = np.linalg.qr(np.dstack([tangents, frame[:, :, m:]]))[0]
    return [frame[:, :, :m] @ scale, frame[:, :, m:], coefficients, kappa, tilted, noise]


def _hessians(coefficients: Floats, scale: Floats) -> Floats:
    """(fits, d − m, m, m), in true lengths."""
    m = scale.shape[1]
    scaled = coefficients.swapaxes(1, 2)[..., [[2]] if m == 1 else [[3, 4], [4, 5]]] * (1 + np.eye(m))
    return scale[:, None] @ scaled @ scale[:, None].swapaxes(-1, -2)


def _curvature(hessians: Floats) -> Floats:
    """Σκ³ / Σκ² over the principal curvatures: that of a cylinder or a sphere, and none on a saddle."""
    squares = hessians @ hessians
    return np.sum(squares * hessians, axis=(-1, -2)) / np.maximum(np.trace(squares, axis1=-1, axis2=-2), 1e-200)


@cache
def _powers(m: int, degree: int) -> Ints:
    if m == 1:
        return np.arange(degree + 1)[:, None]
    return np.array([(total - j, j) for total in range(degree + 1) for j in range(total + 1)])


def _monomials(x: Floats, degree: int) -> Floats:
    ladder = np.polynomial.polynomial.polyvander(x, degree)
    return np.prod([ladder[..., axis, powers] for axis, powers in enumerate(_powers(x.shape[-1], degree).T)], axis=0)
