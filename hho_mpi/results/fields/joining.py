"""Makes one point of those that cells have in common, across ranks too, but not across a wall with two sides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Array, Floats, Ints, sum_by
from hho_mpi.numerics.hashing import mixed
from hho_mpi.results.cells.meeting import Meeting, point_keys
from hho_mpi.results.cells.simplices import face_facets
from hho_mpi.runtime.parallel import rank_offsets


@dataclass(frozen=True)
class JoinedPoints:
    numbers: Ints
    """Over all ranks, of each point that was given."""
    values: Floats
    """The means at the points that this rank writes."""
    first: int
    total: int


def lattice_keys(corners: Floats, weights: Ints) -> Array:
    """(simplices, weights): weighted sums of the corners' keys, equal for the points that simplices share."""
    return point_keys(corners) @ weights.T.astype(np.uint64)


def distinct_in_order(keys: Array) -> tuple[Ints, Ints]:
    """Where each distinct key first comes, in rising order; and for every key, which of those it is."""
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[inverse]


def join_points(part: MeshPart, keys: Array, cells: Ints, values: Floats, facet_weights: Ints) -> JoinedPoints:
    """Collective. Each cell gives each of its points once, with a row of values."""
    comm, mesh, neighbours = part.comm, part.mesh, part.face_neighbours

    def keys_on(faces: Ints) -> Array:
        return np.unique(lattice_keys(face_facets(mesh, faces).corners, facet_weights))

    outer = np.flatnonzero(neighbours < 0)
    loops = mesh.face_points.take(outer)
    face_keys = np.diff(np.cumsum(np.r_[np.uint64(0), point_keys(mesh.points[loops.values])])[loops.offsets])
    on_plates = keys_on(outer[Meeting(comm, face_keys).sums(np.ones(len(outer))) > 1])
    on_border = keys_on(np.flatnonzero((neighbours >= 0) & (neighbours != comm.rank)))
    is_heard_of = Meeting(comm, on_border).sums(np.isin(on_border, on_plates)) > 0
    is_apart = np.isin(keys, np.r_[on_plates, on_border[is_heard_of]])
    keys = np.where(is_apart, keys ^ mixed(part.cell_ids[cells]), keys)

    firsts, point = distinct_in_order(keys)
    sums = sum_by(point, np.c_[values, np.ones(len(values))], len(firsts))
    shared = np.flatnonzero(np.isin(keys[firsts], on_border))
    meeting, is_mine = Meeting(comm, keys[firsts[shared]]), np.ones(len(firsts), bool)
    sums[shared] = meeting.sums(sums[shared])
    is_mine[shared] = meeting.first(np.full(len(shared), comm.rank)) == comm.rank
    offsets = rank_offsets(comm, int(is_mine.sum()))
    numbers = offsets[comm.rank] + np.cumsum(is_mine) - 1
    numbers[shared] = meeting.first(numbers[shared])
    means = sums[is_mine, :-1] / sums[is_mine, -1:]
    return JoinedPoints(numbers[point], means, int(offsets[comm.rank]), int(offsets[-1]))
