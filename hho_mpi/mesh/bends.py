"""Curved faces: each is its flat parent, moved by a polynomial that is given at evenly spaced nodes.

A segment, a triangle or a quadrilateral is one patch. A polygon is a fan of triangles (middle, corner, next corner)
about the mean of its corners. A patch's nodes run first from its corner 0 towards corner 1, and then row by row.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from hho_mpi.numerics import gauss
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

HIGHEST_ORDER = 5
"""Of the faces for which a better surface can be fitted."""
SIDE_MIDDLES = {2: [[0], [1]], 3: [[0.5, 0], [0.5, 0.5], [0, 0.5]], 4: [[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]]}
"""The places in a patch, by its number of corners. The sides of a segment are its ends."""


@dataclass(frozen=True)
class Bends:
    """Faces that share an edge must move it alike, so that cells stay closed. Corners do not move."""

    order: int
    shifts: Ragged
    """For each face of the mesh, the moves (nodes, d) of its `lattice` from the flat parent. None for a flat face.

    A quadrilateral with a row of zeros is bilinear, and may be warped.
    """

    @property
    def is_curved(self) -> Bools:
        return self.shifts.counts > 0

    def take(self, faces: Ints) -> Bends:
        return Bends(self.order, self.shifts.take(faces))

    def scaled(self, factors: Floats | float) -> Bends:
        return Bends(self.order, self.shifts.with_values(self.shifts.values * factors))

    def patches(self, points: Floats, face_points: Ragged) -> Iterator[tuple[Ints, Patches]]:
        """The curved faces, in groups with one number of corners."""
        counts = face_points.counts * self.is_curved
        for count in np.unique(counts[counts > 0]):
            faces = np.flatnonzero(counts == count)
            yield faces, Patches(points[face_points.padded(faces)], self.shifts.padded(faces), self.order)


@dataclass(frozen=True)
class Patches:
    """The maps of a stack of faces with one number of corners."""

    corners: Floats
    """(faces, corners, d)"""
    shifts: Floats
    """(faces, nodes, d)"""
    order: int

    @property
    def nodes(self) -> Floats:
        return lattice(self.corners.shape[1], self.order) @ self.corners + self.shifts

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """At places (q, d − 1) of each patch: points (faces, patches · q, d), and tangents (…, d − 1, d)."""
        first = self.corners[:, :1]
        points, tangents = self._interpolated(replace(self, corners=self.corners - first).nodes, places)
        return first + points, tangents

    def places(self, degree: int) -> tuple[Floats, Floats]:
        """A rule on one patch, exact to this degree in its own coordinates."""
        places, weights = {2: gauss.on_segment, 4: gauss.on_square}.get(self.corners.shape[1], gauss.on_triangle)(
            degree
        )
        return places.reshape(len(weights), -1), weights

    def rule(self, degree: int) -> tuple[Floats, Floats]:
        """Points and n dS, each (faces, q, d)."""
        places, weights = self.places(degree)
        points, tangents = self.at(places)
        return points, area_vectors(tangents) * np.tile(weights, points.shape[1] // len(weights))[:, None]

    def surface_gradient(self, at_nodes: Floats, places: Floats) -> Floats:
        """Of a field (faces, nodes, components): (faces, patches · q, components, d)."""
        tangents, slopes = self.at(places)[1], self._interpolated(at_nodes, places)[1]
        return slopes.swapaxes(-1, -2) @ np.linalg.solve(tangents @ tangents.swapaxes(-1, -2), tangents)

    def _interpolated(self, at_nodes: Floats, places: Floats) -> tuple[Floats, Floats]:
        faces, _, components = at_nodes.shape
        values, slopes = lagrange(patch_corners(self.corners.shape[1]), self.order, places)
        by_patch = at_nodes.reshape(faces, -1, values.shape[1], components)
        along = slopes.reshape(-1, values.shape[1]) @ by_patch
        return (values @ by_patch).reshape(faces, -1, components), along.reshape(faces, -1, places.shape[1], components)


def area_vectors(tangents: Floats) -> Floats:
    """From tangents (…, d − 1, d), on the side that the order of the face's corners gives."""
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def patch_corners(corner_count: int) -> int:
    return corner_count if corner_count <= 4 else 3


@cache
def lattice(corner_count: int, order: int) -> Floats:
    """(nodes, corners): the weights of a face's corners that give its nodes on the flat parent."""
    weights = lagrange(patch_corners(corner_count), 1, node_steps(patch_corners(corner_count), order) / order)[0]
    if corner_count <= 4:
        return weights[:, [0, 1, 3, 2]] if corner_count == 4 else weights
    corners = np.eye(corner_count)
    fan = np.stack([np.full_like(corners, 1 / corner_count), corners, np.roll(corners, -1, axis=0)], axis=1)
    return (weights @ fan).reshape(-1, corner_count)


@cache
def node_steps(corner_count: int, order: int) -> Ints:
    """(nodes, d − 1): where a patch's nodes lie, in steps of 1 / order."""
    if corner_count == 2:
        return np.arange(order + 1)[:, None]
    steps = np.indices((order + 1, order + 1)).reshape(2, -1)[::-1].T
    return steps if corner_count == 4 else steps[steps.sum(axis=1) <= order]


def lagrange(corner_count: int, order: int, places: Floats) -> tuple[Floats, Floats]:
    """The values (q, nodes) and slopes (q, d − 1, nodes) of a patch's nodal polynomials at places (q, d − 1)."""
    tabulate = _tabulated if len(places) <= 500 else _tabulated.__wrapped__  # a rule's places come again and again
    return tabulate(corner_count, order, places.astype(float).tobytes())


def lagrange_values(corner_count: int, order: int, places: Floats) -> Floats:
    return _legendre_products(corner_count, order, places) @ _to_nodal(corner_count, order)


@lru_cache(64)
def _tabulated(corner_count: int, order: int, packed: bytes) -> tuple[Floats, Floats]:
    places = np.frombuffer(packed).reshape(-1, 1 if corner_count == 2 else 2)
    along = [_legendre_products(corner_count, order, places, axis) for axis in range(places.shape[1])]
    values, slopes = lagrange_values(corner_count, order, places), np.stack(along, 1) @ _to_nodal(corner_count, order)
    values.flags.writeable = slopes.flags.writeable = False
    return values, slopes


@cache
def _to_nodal(corner_count: int, order: int) -> Floats:
    return np.linalg.inv(_legendre_products(corner_count, order, node_steps(corner_count, order) / order))


def _legendre_products(corner_count: int, order: int, places: Floats, along: int | None = None) -> Floats:
    """Or their derivatives along one axis."""
    steps, legendre = node_steps(corner_count, order), np.polynomial.legendre
    result = np.ones((len(places), len(steps)))
    for axis, degrees in enumerate(steps.T):
        values = legendre.legvander(2 * places[:, axis] - 1, order)
        result *= (values[:, :-1] @ legendre.legder(2 * np.eye(order + 1)) if axis == along else values)[:, degrees]
    return result
