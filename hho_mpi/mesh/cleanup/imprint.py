"""Give faces in contact the same points wherever their outlines meet.

A point goes into every face that has the edge, so cells stay watertight whatever the rounding.
"""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.cleanup.contacts import Contacts, Outlines
from hho_mpi.mesh.cleanup.faces import Faces
from hho_mpi.mesh.cleanup.loops import with_points_on_edges, without_repeats
from hho_mpi.mesh.cleanup.plane import cross, crossing_depth
from hho_mpi.numerics.arrays import Ints

_MOST_PASSES = 8


def common_corners(faces: Faces, contacts: Contacts) -> Ints:
    """(2, pairs) points that are one corner of both faces, but were too far apart to be merged as a seam."""
    large, small = Outlines.of_both(faces, contacts)
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    in_large, in_small = _shared_corners(large, small), _shared_corners(small, large)
    for i, j in large.against(small):
        same = np.abs(large.start[i] - small.start[j]) <= contacts.tolerances[large.contact[i]]
        same &= ~(in_large[i] & in_small[j])
        pairs.append(np.stack([large.first[i[same]], small.first[j[same]]]))
    return np.concatenate(pairs, axis=1)


def _shared_corners(outlines: Outlines, other: Outlines) -> Ints:
    size = max(outlines.first.max(initial=0), other.first.max(initial=0)) + 1
    return np.isin(outlines.contact * size + outlines.first, other.contact * size + other.first)


def with_hanging_nodes(faces: Faces, contacts: Contacts) -> Faces:
    """In 2D this leaves chains of edges in place of the loops of two points."""
    for _ in range(_MOST_PASSES):  # a node that one contact puts on an edge may hang in the next
        large, small = Outlines.of_both(faces, contacts)
        hanging = np.concatenate([_corners_on_edges(large, small, contacts), _corners_on_edges(small, large, contacts)])
        if not len(hanging):
            break
        faces = replace(faces, loops=with_points_on_edges(faces.loops, faces.points, hanging))
        if faces.dimension == 2:
            break
        faces = replace(faces, loops=without_repeats(faces.loops))
    return faces


def _corners_on_edges(edges: Outlines, corners: Outlines, contacts: Contacts) -> Ints:
    found = [np.zeros((0, 3), dtype=np.int64)]
    is_new = ~_shared_corners(corners, edges)
    for i, j in edges.against(corners):
        i, j = i[is_new[j]], j[is_new[j]]
        edge = edges.end[i] - edges.start[i]
        length = np.abs(edge)
        scaled = (corners.start[j] - edges.start[i]) * edge.conj()
        on_line = np.abs(scaled.imag) <= length * contacts.tolerances[edges.contact[i]]
        hangs = on_line & (scaled.real > 0) & (scaled.real < length**2)
        found.append(np.stack([edges.first[i[hangs]], edges.second[i[hangs]], corners.first[j[hangs]]], axis=1))
    return np.concatenate(found)


def with_crossings(faces: Faces, contacts: Contacts) -> Faces:
    """With one new point for each two edges that cross, however many contacts see them do so."""
    large, small = Outlines.of_both(faces, contacts)
    found = [np.zeros((2, 0), dtype=np.int64)]
    for i, j in large.against(small):
        depths = crossing_depth(large.start[i], large.end[i], small.start[j], small.end[j])
        found.append(np.stack([i, j])[:, depths > 1e-6 * contacts.tolerances[large.contact[i]]])
    i, j = np.concatenate(found, axis=1)
    if not len(i):
        return faces
    n = len(faces.points)
    ends = np.sort([[large.first[i], large.second[i]], [small.first[j], small.second[j]]], axis=1)
    _, once = np.unique(np.sort(ends[:, 0] * n + ends[:, 1], axis=0), axis=1, return_index=True)
    i, j = i[once], j[once]

    across = small.end[j] - small.start[j]
    fractions = cross(small.start[j] - large.start[i], across) / cross(large.end[i] - large.start[i], across)
    starts = faces.points[large.first[i]]
    points = np.concatenate([faces.points, starts + fractions[:, None] * (faces.points[large.second[i]] - starts)])
    new = n + np.arange(len(i))
    hanging = np.concatenate([np.column_stack([*edge[:, once], new]) for edge in ends])
    return replace(faces, points=points, loops=with_points_on_edges(faces.loops, points, hanging))
