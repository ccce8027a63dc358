"""Giving the faces of an inner surface one side, so that the fluxes through them can be added."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.connectivity import consecutive
from hho_mpi.mesh.distribution.rounded import SIX_DIGITS
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.refinement.keys import Meeting, hashed, place_keys
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.numerics.graph import connected_components
from hho_mpi.runtime.parallel import Comm, reduced

SMOOTH = 0.7
"""The cosine between two faces, above which they may be turned alike by their normals alone."""


def oriented_pieces(part: MeshPart, faces: Ints) -> tuple[Ints, Ints, int]:
    """Collective. By face, the sign that turns it as its neighbours are, and its connected piece; and their count.

    A surface that lies in one plane is one piece, whatever interrupts it.
    """
    comm, ids, loops = part.comm, part.face_ids[faces], part.mesh.face_points.take(faces)
    flat, corners = face_geometry(part.mesh.points, loops), part.mesh.points[loops.values]
    normal = np.linalg.eigh(comm.bcast(reduced(comm, flat.normals.T * flat.measures @ flat.normals)))[1][:, -1]
    heights = corners @ normal
    if reduced(comm, np.array([heights, -heights]).max(axis=1, initial=-np.inf), MPI.MAX).sum() <= (
        10 * SIX_DIGITS * np.ptp(part.bounding_box, axis=0).max()
    ):
        return np.where(flat.normals @ normal > 0, 1, -1), np.zeros(len(faces), dtype=np.int64), 1

    # Each face has two sides, and so has each joint between faces. A face's front meets the joint's front or its back.
    face, joints, is_turned = _joints(comm, ids, loops.rows, place_keys(corners), loops.successors(), flat.normals)
    sides = np.append(2 * face, 2 * face + 1)
    lowest = _lowest_connected(
        comm, (2 * ids[:, None] + [0, 1]).ravel(), sides, hashed(np.append(joints + is_turned, joints + ~is_turned))
    ).reshape(-1, 2)
    return np.where(lowest[:, 0] <= lowest[:, 1], 1, -1), *consecutive(comm, lowest[:, 0] // 2, part.total_faces)


def _joints(comm: Comm, ids: Ints, face: Ints, keys: Ints, following: Ints, normals: Floats) -> tuple[Ints, Ints, Ints]:
    """From the keys of the faces' corners: faces, the keys of their joints, and whether each meets its joint turned."""
    if normals.shape[1] == 2:
        edges, is_forward = keys, following > np.arange(len(keys))
    else:
        edges, is_forward = hashed(keys + keys[following]), keys < keys[following]
    first, last = (Meeting(comm, edges).least(np.c_[ids, -ids][face]) * [1, -1]).T
    # Neighbours that are turned alike run along their edge in opposite ways.
    is_turned = is_forward == (ids[face] == first)

    # At a hanging node, an edge has no twin. Then the faces meet at its ends.
    ends = np.flatnonzero((first == last) & (normals.shape[1] == 3))
    ends = np.append(ends, following[ends])
    cosines = np.sum(normals[face[ends]] * Meeting(comm, keys[ends]).first(normals[face[ends]]), axis=1)
    ends, cosines = ends[np.abs(cosines) > SMOOTH], cosines[np.abs(cosines) > SMOOTH]
    return np.append(face, face[ends]), np.append(edges, keys[ends]), np.append(is_turned, cosines < 0)


def _lowest_connected(comm: Comm, numbers: Ints, members: Ints, keys: Ints) -> Ints:
    """For each item, the lowest number on any rank that a chain of shared keys leads to."""
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    roots = connected_components(len(numbers), members, members[firsts][places])
    lowest, touching, meeting = numbers.copy(), roots[members[firsts]], Meeting(comm, keys[firsts])
    np.minimum.at(lowest, roots, numbers)
    while comm.allreduce(bool(((beyond := meeting.least(lowest[touching])) < lowest[touching]).any()), MPI.LOR):
        np.minimum.at(lowest, touching, beyond)
    return lowest[roots]
