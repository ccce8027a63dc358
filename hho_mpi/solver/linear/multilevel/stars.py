"""Edge stars: the faces round each edge of the mesh.

The smallest divergence-free fields circulate round one edge, and a smoother damps only those that a patch holds whole.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.kernels import compiled
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, distinct_by_row, renumbered
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.vectors import magnitudes
from hho_mpi.runtime.parallel import Exchange, Lookup, owners
from hho_mpi.solver.linear.multilevel.grouping import paired
from hho_mpi.solver.system.skeleton import Skeleton


def edge_stars(mesh: Mesh, skeleton: Skeleton, thin: float, joinings: int) -> Ragged:
    """Global faces. Stars whose edges are `thin` times as long as they are apart are paired, `joinings` times."""
    comm, loops = skeleton.comm, mesh.face_points
    ends = np.stack([loops.values, loops.values[loops.successors()]], axis=1)
    tails, heads = mesh.points.take(ends.T, axis=0)
    lengths, middles = magnitudes(heads - tails), (tails + heads) / 2
    most_sides = comm.allreduce(int(loops.counts.max(initial=1)), MPI.MAX)
    names = _edge_names(mesh, skeleton, ends, lengths, most_sides)

    faces = skeleton.mesh_faces[: skeleton.n_owned]
    sides = loops.with_values(np.arange(len(ends))).take(faces)
    route = Exchange(comm, owners(skeleton.offsets, names[sides.values] // most_sides))
    own_names, labels = renumbered(route.send(names[sides.values]))
    members = route.send(skeleton.ids[sides.rows])

    others = sides.take(sides.rows)
    is_first = sides.values[others.rows] < others.values
    one, other = sides.values[others.rows[is_first]], others.values[is_first]
    gaps = magnitudes(middles.take(one, axis=0) - middles.take(other, axis=0))
    nearness = np.minimum(lengths[one], lengths[other]) / gaps
    pairs, nearness = names[np.c_[one, other][nearness > thin]], nearness[nearness > thin]
    homes = owners(skeleton.offsets, pairs // most_sides)
    is_link = homes[:, 0] == homes[:, 1]
    route = Exchange(comm, homes[is_link, 0])
    links, strengths = np.searchsorted(own_names, route.send(pairs[is_link])), route.send(nearness[is_link])
    count = len(own_names)
    for _ in range(joinings):
        joined = paired(count, links, strengths, False)
        labels, links, count = joined[labels], joined[links], int(joined.max(initial=-1)) + 1
    return _needed(distinct_by_row(labels, members, count))


def mapped_stars(stars: Ragged, old: Skeleton, new: Skeleton, new_ids: Ints) -> Ragged:
    """On another level, where each owned face has become one of `new_ids`, or none if that is negative."""
    distinct, places = renumbered(stars.values)
    ids = Lookup(old.comm, old.offsets, distinct).fetch(new_ids)[places]
    stars = distinct_by_row(stars.rows[ids >= 0], ids[ids >= 0], len(stars))
    stars = stars.take(np.flatnonzero(stars.counts))
    # Equal stars meet at the owner of their first face.
    return _needed(Exchange(new.comm, owners(new.offsets, stars.values[stars.offsets[:-1]])).send_ragged(stars))


def _edge_names(mesh: Mesh, skeleton: Skeleton, ends: Ints, lengths: Floats, most_sides: int) -> Ints:
    """For each side of each face, a number for its edge that all ranks agree on: that of the edge's lowest side.

    A face has its sides in one order on both its ranks, and on both sides of a periodic mesh.
    """
    loops = mesh.face_points
    faces, place = skeleton.numbers[loops.rows], np.arange(len(loops.rows)) - loops.offsets[loops.rows]
    _, first, edges = np.unique(np.sort(ends) @ [len(mesh.points), 1], return_index=True, return_inverse=True)
    free = np.flatnonzero(faces >= 0)
    copies = np.stack([free, loops.offsets[skeleton.mesh_faces[faces[free]]] + place[free]])
    links = np.hstack([edges[copies], edges[_hanging(mesh, edges, ends, lengths)]])
    edges = connected_components(len(first), *links)[edges]

    names = np.full(len(first), np.iinfo(np.int64).max)
    np.minimum.at(names, edges[free], skeleton.ids[faces[free]] * most_sides + place[free])
    shared = loops.with_values(edges).take(skeleton.mesh_faces[skeleton.shared])
    while True:
        theirs = skeleton.swap_ragged(shared.with_values(names[shared.values])).values
        if not skeleton.comm.allreduce(bool((theirs < names[shared.values]).any()), MPI.LOR):
            return names[edges]
        np.minimum.at(names, shared.values, theirs)


def _hanging(mesh: Mesh, edges: Ints, ends: Ints, lengths: Floats) -> Ints:
    """(2, …): each side that no other face of its cell has, with the longer one that it is a part of."""
    in_faces = mesh.face_points.with_values(np.arange(len(edges))).take(mesh.cell_faces.values)
    sides, cells = in_faces.values, mesh.cell_faces.rows[in_faces.rows]
    if 2 * len(distinct_by_row(cells, edges[sides], mesh.n_cells).values) == len(sides):
        return np.zeros((2, 0), np.int64)
    _, first, counts = np.unique(cells * len(edges) + edges[sides], return_index=True, return_counts=True)
    lone = distinct_by_row(cells[first[counts == 1]], sides[first[counts == 1]], mesh.n_cells)
    others = lone.take(lone.rows)
    short, long = lone.values[others.rows], others.values
    start, end = mesh.points[ends[long].T]
    middle = mesh.points[ends[short]].mean(axis=1)
    along = np.clip(np.sum((middle - start) * (end - start), axis=1) / lengths[long] ** 2, 0, 1)
    gaps = magnitudes(start + along[:, None] * (end - start) - middle)
    gaps[lengths[long] <= lengths[short]] = np.inf
    nearest = np.lexsort((gaps, others.rows))[others.offsets[:-1]]
    return np.stack([short, long])[:, nearest[gaps[nearest] < 0.1 * lengths[short[nearest]]]]


def _needed(stars: Ragged) -> Ragged:
    """Without those that another holds whole, and in the order of their first faces."""
    faces, places = renumbered(stars.values)
    holders, is_held = distinct_by_row(places, stars.rows, len(faces)), np.empty(len(stars), bool)
    compiled.find_held((stars.offsets, places), holders.for_kernels, is_held)
    kept = np.flatnonzero(~is_held)
    return stars.take(kept[np.argsort(stars.values[stars.offsets[kept]], kind="stable")])
