"""Cut imprinted faces into the pieces that they share and the pieces that stay open."""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.cleanup.contacts import Contacts, Outlines
from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import measure_loops
from hho_mpi.mesh.cleanup.plane import winds_past
from hho_mpi.mesh.cleanup.tracing import UntraceableError, trace_faces
from hho_mpi.numerics.arrays import Bools, Ints, Ragged
from hho_mpi.numerics.vectors import unit


def cut_edges(faces: Faces) -> tuple[Faces, int, int]:
    """In 2D. Also returns how many faces were cut, and how many shared ones came of it."""
    starts = np.delete(np.arange(len(faces.loops.values)), faces.loops.offsets[1:] - 1)
    edges = Ragged.from_table(faces.loops.values[starts[:, None] + np.arange(2)])
    pieces, shared = faces.take(faces.loops.rows[starts], edges).joined()
    return pieces, int(np.count_nonzero(faces.loops.counts > 2)), shared


def cut_polygons(faces: Faces, contacts: Contacts) -> tuple[Faces, int, int]:
    """In 3D. Also returns how many faces were cut, and how many shared ones came of it."""
    large, small = Outlines.of_both(faces, contacts)
    inside_small, along_small = _inside_and_along(large, small)
    inside_large, _ = _inside_and_along(small, large)
    common_edges = np.concatenate(
        [
            np.stack([large.contact, large.first, large.second], axis=1)[inside_small | along_small],
            np.stack([small.contact, small.second, small.first], axis=1)[inside_large],
        ]
    )
    common, contact = trace_faces(faces.points, common_edges, contacts.normals)

    # What stays open of a face is its outline less the outlines of its common pieces.
    used = np.unique(np.concatenate([contacts.large[contact], contacts.small[contact]]))
    outlines = faces.loops.take(used)
    pair, first, second = common_edges.T
    open_edges = _net_edges(
        faces,
        np.concatenate([outlines.rows, np.searchsorted(used, [contacts.large[pair], contacts.small[pair]]).ravel()]),
        np.concatenate([outlines.values, second, first]),
        np.concatenate([outlines.values[outlines.successors()], first, second]),
    )
    rest, rest_parent = trace_faces(faces.points, open_edges, unit(measure_loops(faces.points, outlines)[0]))

    whole = np.setdiff1d(np.flatnonzero(faces.loops.counts >= 3), used)
    parents = np.concatenate([contacts.large[contact], used[rest_parent], whole])
    pieces = faces.take(parents, Ragged.concatenate([common, rest, faces.loops.take(whole)]))
    neighbours = np.concatenate([faces.owners[contacts.small[contact]], pieces.neighbours[len(common) :]])
    pieces = replace(pieces, neighbours=neighbours, labels=np.where(neighbours == NONE, pieces.labels, NONE))
    piece_counts = np.bincount(np.concatenate([parents, contacts.small[contact]]))
    return pieces.take(np.argsort(parents, kind="stable")), int(np.count_nonzero(piece_counts > 1)), len(common)


def _inside_and_along(edges: Outlines, other: Outlines) -> tuple[Bools, Bools]:
    """Which edges lie within the other face, and which run along its outline with both faces on the same side."""
    windings = np.zeros(len(edges.first), dtype=np.int64)
    along, opposed = np.zeros((2, len(edges.first)), dtype=bool)
    middles = (edges.start + edges.end) / 2
    for i, j in edges.against(other):
        if len(i):
            windings[i[0] : i[-1] + 1] = np.bincount(i - i[0], winds_past(middles[i], other.start[j], other.end[j]))
        along[i[(edges.first[i] == other.second[j]) & (edges.second[i] == other.first[j])]] = True
        opposed[i[(edges.first[i] == other.first[j]) & (edges.second[i] == other.second[j])]] = True
    return (windings != 0) & ~along & ~opposed, along


def _net_edges(faces: Faces, region: Ints, first: Ints, second: Ints) -> Ints:
    """Rows (region, first, second) of the edges that no opposite edge of their region cancels."""
    keys = np.minimum(first, second) * len(faces.points) + np.maximum(first, second)
    order = np.lexsort((keys, region))
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1) | np.diff(region[order], prepend=-1))
    net = np.add.reduceat(np.sign(second - first)[order], starts)
    kept, net = order[starts[net != 0]], net[net != 0]
    if len(doubled := kept[np.abs(net) > 1]):
        raise UntraceableError(faces.points[first[doubled[0]]])
    low, high = np.divmod(keys[kept], len(faces.points))
    return np.stack([region[kept], np.where(net > 0, low, high), np.where(net > 0, high, low)], axis=1)
