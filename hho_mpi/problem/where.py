"""The faces inside which a `where` ends. Each is given to one side whole, by its centroid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.problem.conditions import DEFAULT, periodic_pairs
from hho_mpi.runtime.parallel import collective_errors

SLACK = 2e-6
"""Of the mesh's extent. A narrower strip is the slack of a comparison, as in x < 1e-9."""
RINGS = np.array([0, 1e-4, 1e-3, 1 / 256, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4])
"""Where the conditions are tried, from a face's rim towards its centroid."""


class CutFaces(NamedTuple):
    faces: Ints
    shares: Floats
    """About the part of each that lies on the other side from its centroid, and rather more."""
    boundaries: dict[str, Ints]
    """The faces of each `where`, were these given to that other side."""


def cut_faces(case: Case, part: MeshPart, gains: bool) -> CutFaces:
    """Collective. Those that the first `where` to cut them would gain, or else those that it would lose."""
    mesh, outer = part.mesh, np.flatnonzero(part.face_neighbours < 0)
    wheres = {name: table.where for name, table in case.boundary.items() if table.where is not None}
    fields = [case.field(f"boundary.{name}.where", where) for name, where in wheres.items()]
    periodic = {name for pair in periodic_pairs(case) for name in pair}
    is_periodic = np.array([name in periodic for name in wheres])
    named = ({*case.boundary, *periodic} - {*wheres, *mesh.walls}) & mesh.boundaries.keys()
    is_free = ~np.isin(outer, np.concatenate([outer[:0], *(mesh.boundaries[name] for name in named)]))

    loops = mesh.face_points.take(outer)
    centroids, rows, rim = face_geometry(mesh.points, loops).centroids, loops.rows, mesh.points[loops.values]
    if mesh.dimension == 3:
        rows, rim = np.tile(rows, 2), np.r_[rim, (rim + rim[loops.successors()]) / 2]
    inward = centroids[rows] - rim
    least = np.minimum(SLACK * np.ptp(part.bounding_box, axis=0).max() / np.linalg.norm(inward, axis=1), 1e-2)
    depths, shares = np.zeros(len(rows)), np.zeros(len(outer))
    with collective_errors(part.comm):
        held = np.stack([field(centroids) for field in fields], axis=1)
        moved = held.copy()
        for ring, following in zip(RINGS, [*RINGS[1:], 1]):
            there = np.stack([field(rim + np.maximum(ring, least)[:, None] * inward) for field in fields], axis=1)
            differs, holders = there != held[rows], there.sum(axis=1)
            is_cut = differs.any(axis=1) & (there[np.arange(len(rows)), differs.argmax(axis=1)] == gains)
            # Where the other side would have no condition or two, the user meant the face whole.
            is_cut &= is_free[rows] & ~differs[:, is_periodic].any(axis=1)
            is_cut &= (holders == 1) | (holders == 0) & (DEFAULT in case.boundary)
            depths[is_cut], moved[rows[is_cut]] = np.maximum(following, least[is_cut]), there[is_cut]
    if len(outer):
        shares = sum_by(rows, 1 - (1 - depths) ** (mesh.dimension - 1), len(outer)) / np.bincount(rows)
    return CutFaces(outer[shares > 0], shares[shares > 0], {name: outer[at] for name, at in zip(wheres, moved.T)})
