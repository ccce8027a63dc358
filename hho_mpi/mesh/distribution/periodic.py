"""Joining two sides of a mesh of which one is a copy of the other, moved along or turned about an axis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.errors import InputError
from hho_mpi.mesh.blending import reordered
from hho_mpi.mesh.distribution.faces import Crossing
from hho_mpi.mesh.distribution.motions import Motion, turn_between
from hho_mpi.mesh.distribution.nearest import Nearest
from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.mesh.distribution.rounded import ROUND_OFF, moved
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart, Turn
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.runtime.parallel import Comm, collective_errors, reduced

_REMEDY = "Mesh one side as a shifted or turned copy of the other (in Gmsh, with Periodic Curve or Periodic Surface)."
LEAST_TURN = 1e-3
"""In radians. Above this, a turn is tried before a translation."""


@dataclass(frozen=True)
class _Side:
    """The faces of one periodic side that a rank holds."""

    name: str
    faces: Ints
    corners: Ragged
    """Coordinates, a row for each face."""
    centroids: Floats
    normals: Floats
    measures: Floats
    signs: Ints

    @classmethod
    def of(cls, part: MeshPart, faces: Ints, name: str) -> _Side:
        mesh, faces = part.mesh, np.unique(np.asarray(faces, dtype=np.int64))
        loops = mesh.face_points.take(faces)
        geometry = face_geometry(mesh.points, loops)
        signs = np.zeros(mesh.n_faces, dtype=np.int8)
        signs[mesh.cell_faces.values] = mesh.cell_face_signs
        corners = loops.with_values(mesh.points[loops.values])
        return cls(name, faces, corners, geometry.centroids, geometry.normals, geometry.measures, signs[faces])

    def means(self, comm: Comm) -> Floats:
        """The centroid of the whole side, and its mean outward normal."""
        sums = np.c_[np.ones(len(self.faces)), self.centroids, self.signs[:, None] * self.normals].T @ self.measures
        sums = comm.bcast(reduced(comm, sums))
        return sums[1:].reshape(2, -1) / sums[0]


def join_periodic(part: MeshPart, faces: Ints, partner_faces: Ints, names: tuple[str, str]) -> MeshPart:
    """Make each pair of matching faces one face between two cells. The faces keep their boundary names.

    The side with the lowest face id leads, whichever is given first: the other takes its ids and its point order,
    and is moved to be its exact copy: else the two cells would not quite agree on what flows between them.
    """
    comm = part.comm
    sides = _Side.of(part, faces, names[0]), _Side.of(part, partner_faces, names[1])
    mismatch = f"The periodic sides '{names[0]}' and '{names[1]}' do not match"
    _check_sides(part, sides, mismatch)
    leader, follower = sorted(
        sides, key=lambda side: comm.allreduce(int(part.face_ids[side.faces].min(initial=part.total_faces)), MPI.MIN)
    )
    shift = (bounding_box(comm, leader.corners.values) - bounding_box(comm, follower.corners.values)).mean(axis=0)
    # Sides that face nearly opposite ways may be a thin wedge, or translates whose points were rounded.
    motions = [Motion(np.eye(len(shift)), -shift)]
    if turn := turn_between(leader.means(comm), follower.means(comm)):
        motions.insert(0 if abs(turn.angle) > LEAST_TURN else 1, turn)
    errors = []
    for motion in motions:
        try:
            return _joined(part, leader, follower, motion, mismatch)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _joined(part: MeshPart, leader: _Side, follower: _Side, motion: Motion, mismatch: str) -> MeshPart:
    """`motion` should take the leader to the follower."""
    comm, mesh, back, size = part.comm, part.mesh, motion.inverse, float(np.abs(part.bounding_box).max())

    def require(side: _Side, sound: Bools, fault: str = "has no counterpart") -> None:
        with collective_errors(comm):
            if not sound.all():
                way = back if side is follower else motion
                how = f"moved by {_text(way.shift, size)}"
                if way.is_turn:
                    how = f"turned by {np.degrees(way.angle):.6g} degrees about {_text(way.centre, size)}"
                raise InputError(
                    f"{mismatch}: {how}, the face of '{side.name}' at "
                    f"{_text(side.centroids[~sound][0], size)} {fault}. {_REMEDY}"
                )

    tolerances = _tolerances(follower.corners, size)
    nearest = Nearest(comm, leader.centroids, back(follower.centroids), tolerances)
    require(follower, nearest.found)
    corners = nearest.fetch_ragged(leader.corners)
    require(follower, corners.counts == follower.corners.counts, "has other corners than its counterpart")
    turns = np.where((nearest.fetch(leader.normals) @ motion.rotation.T * follower.normals).sum(axis=1) > 0, 1, -1)
    order, gaps = _aligned(follower.corners, motion(corners.values), turns)
    require(follower, gaps <= tolerances, "has other corners than its counterpart")
    require(follower, turns * follower.signs != nearest.fetch(leader.signs), "faces the same way as its counterpart")

    face_ids, neighbours = part.face_ids.copy(), part.face_neighbours.copy()
    face_ids[follower.faces] = nearest.fetch(part.face_ids[leader.faces])
    both = np.concatenate([leader.faces, follower.faces])
    neighbours[both] = Crossing(comm, face_ids[both]).swap(np.full(len(both), comm.rank))
    require(leader, neighbours[leader.faces] >= 0)

    points, slots = mesh.face_points.values.copy(), mesh.face_points.positions(follower.faces)
    points[slots] = points[slots[order]]
    flips = np.ones(mesh.n_faces, dtype=np.int8)
    flips[follower.faces] = turns
    signs = mesh.cell_face_signs * flips[mesh.cell_faces.values]
    joined = replace(mesh, face_points=mesh.face_points.with_values(points), cell_face_signs=signs)
    theirs, widest = None, gaps.max(initial=0)
    if mesh.bends:
        sources = np.arange(len(points)) - mesh.face_points.offsets[mesh.face_points.rows]
        sources[slots] = sources[slots[order]]
        bends = reordered(mesh.bends, mesh.face_points.with_values(sources))
        theirs = nearest.fetch_ragged(bends.shifts.take(leader.faces))
        theirs = theirs.with_values(theirs.values @ motion.rotation.T)
        gaps = _widest_gaps(bends.shifts.take(follower.faces), theirs)
        require(follower, gaps <= tolerances, "is curved otherwise than its counterpart")
        joined, widest = replace(joined, bends=bends), gaps.max(initial=widest)
    if comm.allreduce(float(widest), MPI.MAX) > ROUND_OFF * size / 10:
        joined = moved(comm, joined, follower.faces, motion(corners.values), theirs, size)
    if motion.is_turn:
        part = replace(part, turns=part.turns | {follower.name: Turn(follower.faces, motion.rotation, motion.centre)})
    return replace(part, mesh=joined, face_ids=face_ids, face_neighbours=neighbours)


def _check_sides(part: MeshPart, sides: tuple[_Side, _Side], mismatch: str) -> None:
    counts = [part.comm.allreduce(len(side.faces)) for side in sides]
    if counts[0] != counts[1] or counts[0] == 0:
        raise InputError(f"{mismatch}: they have {counts[0]} and {counts[1]} faces. {_REMEDY}")
    with collective_errors(part.comm):
        if len(np.intersect1d(sides[0].faces, sides[1].faces)):
            raise InputError(f"{mismatch}: they have faces in common. Name two opposite sides.")
        for side in sides:
            if (part.face_neighbours[side.faces] >= 0).any():
                raise InputError(f"'{side.name}' has faces that are in another periodic pair. Give each one partner.")


def _tolerances(corners: Ragged, size: float) -> Floats:
    """Wide enough for coordinates saved with five digits, and well below each face's shortest edge."""
    edges = np.linalg.norm(corners.values[corners.successors()] - corners.values, axis=1)
    return np.clip(0.2 * np.minimum.reduceat(edges, corners.offsets[:-1]), ROUND_OFF * size, 2e-4 * size)


def _aligned(corners: Ragged, targets: Floats, turns: Ints) -> tuple[Ints, Floats]:
    """The order of the corners that follows the targets, and the widest gap that it leaves in each face."""
    face, starts = corners.rows, corners.offsets[:-1]
    to_first = np.linalg.norm(corners.values - targets[starts[face]], axis=1)
    first = np.lexsort((to_first, face))[starts] - starts
    steps = np.arange(len(face)) - starts[face]
    order = starts[face] + (first[face] + turns[face] * steps) % corners.counts[face]
    return order, np.maximum.reduceat(np.linalg.norm(corners.values[order] - targets, axis=1), starts)


def _widest_gaps(own: Ragged, theirs: Ragged) -> Floats:
    """Between the moves of two faces' nodes. A flat face has none."""
    differences = Ragged.from_counts(
        counts := np.maximum(own.counts, theirs.counts), np.zeros((counts.sum(), own.values.shape[1]))
    )
    differences.values[differences.positions(np.flatnonzero(own.counts))] += own.values
    differences.values[differences.positions(np.flatnonzero(theirs.counts))] -= theirs.values
    gaps = np.zeros(len(own))
    np.maximum.at(gaps, differences.rows, np.linalg.norm(differences.values, axis=1))
    return gaps


def _text(point: Floats, size: float) -> str:
    return "(" + ", ".join(f"{x if abs(x) > 1e-12 * size else 0:.6g}" for x in point) + ")"
