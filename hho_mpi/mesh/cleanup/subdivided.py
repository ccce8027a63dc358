"""The curvature of edges and faces that have gained hanging nodes as corners. They keep their shapes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends, Patches, lagrange, lattice
from hho_mpi.mesh.blending import blend, rim
from hho_mpi.mesh.cleanup.curvature import NOT_FOUND, Curvature, edge_keys, first_equal
from hho_mpi.mesh.cleanup.projection import closest_points
from hho_mpi.numerics.arrays import Floats, Ints, Ragged


def with_hanging_nodes(
    curvature: Curvature, points: Floats, before: Ragged, after: Ragged, hanging: Ints, along: Floats
) -> Curvature:
    """Each row (a, b, p) of `hanging`, with a < b, has put p on that edge of the loops, so far `along` from a."""
    edges, arcs = _parts_of_arcs(curvature, hanging, along)
    loops, bubbles = [curvature.loops], [curvature.bubbles.shifts]
    changed = np.flatnonzero((before.counts != after.counts) & (before.counts <= 4) & (points.shape[1] == 3))
    for chosen, parents in curvature.bends(before.take(changed)).patches(points, before.take(changed)):
        counts = after.counts[changed[chosen]]
        for count in np.unique(counts):
            alike, corners = counts == count, after.padded(changed[chosen][counts == count])
            shapes = _bubbles(Patches(parents.corners[alike], parents.shifts[alike], parents.order), points[corners])
            loops.append(Ragged.from_table(corners))
            bubbles.append(Ragged.from_counts(np.full(len(shapes), shapes.shape[1]), shapes.reshape(-1, 3)))
    return replace(
        curvature,
        edges=np.concatenate([curvature.edges, edges]),
        arcs=np.concatenate([curvature.arcs, arcs]),
        loops=Ragged.concatenate(loops),
        bubbles=Bends(curvature.order, Ragged.concatenate(bubbles)),
    )


def _parts_of_arcs(curvature: Curvature, hanging: Ints, along: Floats) -> tuple[Ints, Floats]:
    arc = first_equal(edge_keys(*hanging.T[:2]), edge_keys(*curvature.edges.T))
    on_arc = arc != NOT_FOUND
    arc, point, order = arc[on_arc], hanging[on_arc, 2], curvature.order
    along = np.where(curvature.edges[arc, 0] == hanging[on_arc, 0], along[on_arc], 1 - along[on_arc])
    cut = np.unique(arc)
    arc, point = np.concatenate([cut, cut, arc]), np.concatenate([*curvature.edges[cut].T, point])
    along = np.concatenate([np.zeros(len(cut)), np.ones(len(cut)), along])
    in_order = np.lexsort((along, arc))
    ends = np.column_stack([in_order[:-1], in_order[1:]])[np.diff(arc[in_order]) == 0]
    values = lagrange(2, order, (along[ends] @ lattice(2, order).T).reshape(-1, 1))[0]
    moves = values.reshape(len(ends), order + 1, order + 1) @ curvature.arcs[arc[ends[:, 0]]]
    return point[ends], moves - lattice(2, order) @ moves[:, [0, -1]]


def _bubbles(parents: Patches, corners: Floats) -> Floats:
    """With which polygons that have these corners follow the parents' surfaces."""
    (faces, count, _), parent_count, order = corners.shape, parents.corners.shape[1], parents.order
    nodes = parents.nodes - parents.corners[:, :1]
    spokes = nodes[:, None] - (corners - parents.corners[:, :1])[:, :, None]
    places = closest_points(parent_count, order, spokes.reshape(faces * count, -1, 3))[0].reshape(faces, count, 2)

    def surface(places: Floats) -> Floats:
        return lagrange(parent_count, order, places.reshape(-1, 2))[0].reshape(faces, places.shape[1], -1) @ nodes

    shifts: Floats = surface(lattice(count, order) @ places) - lattice(count, order) @ surface(places)
    return shifts - blend(count, order) @ shifts[:, rim(count, order).ravel()]
