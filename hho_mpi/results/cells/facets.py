"""Faces as segments or triangles that may be curved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.bends import Patches, lagrange, lattice
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints

HIGHEST_ORDER = 8
"""Half of a quadrilateral of order p has order 2p. Past this, evenly spaced nodes would lose more than they gain."""
OVERSHOOT = 1.5
"""How much further than its nodes a facet is taken to move."""
_HALVES_OF_A_SQUARE = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])


@dataclass(frozen=True)
class Facets(Patches):
    """A place on one is the weights of all its corners but the first."""

    owners: Ints

    @classmethod
    def flat(cls, corners: Floats, owners: Ints, order: int = 1) -> Facets:
        d = corners.shape[2]
        return cls(corners, np.zeros((len(corners), len(lattice(d, order)), d)), order, owners)

    @classmethod
    def joined(cls, groups: list[Facets]) -> Facets:
        """In the order of their owners."""
        corners, shifts, owners = map(
            np.concatenate, zip(*((each.corners, each.shifts, each.owners) for each in groups))
        )
        return cls(corners, shifts, groups[0].order, owners).take(np.argsort(owners, kind="stable"))

    @property
    def bulges(self) -> Floats:
        """A bound on how far each lies from its flat parent."""
        return OVERSHOOT * np.linalg.norm(self.shifts, axis=2).max(axis=1)

    def take(self, rows: Ints | slice) -> Facets:
        return Facets(self.corners[rows], self.shifts[rows], self.order, self.owners[rows])

    def turned_over(self, chosen: Bools) -> Facets:
        weights, flags = lattice(self.corners.shape[1], self.order), chosen[:, None, None]
        mirrored = np.abs(weights[:, None, ::-1] - weights).sum(axis=2).argmin(axis=1)
        corners = np.where(flags, self.corners[:, ::-1], self.corners)
        return replace(self, corners=corners, shifts=np.where(flags, self.shifts[:, mirrored], self.shifts))

    def shifts_at(self, rows: Ints, places: Floats) -> tuple[Floats, Floats]:
        """Of each of these facets at a place of its own: the move (n, d), and its slopes (n, d − 1, d)."""
        values, slopes = lagrange(self.corners.shape[1], self.order, places)
        shifts = self.shifts[rows]
        return (values[:, None] @ shifts)[:, 0], slopes @ shifts


def facet_order(mesh: Mesh) -> int:
    if mesh.bends is None:
        return 1
    order = mesh.bends.order
    has_quadrilaterals = (mesh.face_points.counts[mesh.bends.is_curved] == 4).any()
    return max(order, min(2 * order, HIGHEST_ORDER)) if has_quadrilaterals else order


def curved_facets(mesh: Mesh, faces: Ints, order: int) -> list[Facets]:
    """Of those of the faces that are curved. Their owners are places in `faces`."""
    if mesh.bends is None:
        return []
    d, groups = mesh.dimension, []
    weights = lattice(d, order)
    for rows, patches in mesh.bends.take(faces).patches(mesh.points, mesh.face_points.take(faces)):
        corners, count, places = patches.corners, patches.corners.shape[1], weights[:, 1:]
        if count == 4:
            corners, places = corners[:, [[0, 1, 2], [0, 2, 3]]], (weights @ _HALVES_OF_A_SQUARE).reshape(-1, 2)
        elif count > 4:
            middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
            corners = np.stack([middles, corners, np.roll(corners, -1, axis=1)], axis=2)
        corners = corners.reshape(-1, d, d)
        shifts = patches.at(places)[0].reshape(len(corners), -1, d) - weights @ corners
        groups.append(Facets(corners, shifts, order, np.repeat(rows, len(corners) // len(rows))))
    return groups
