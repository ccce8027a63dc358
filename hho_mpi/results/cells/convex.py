"""Cuts shapes that are not star-shaped into convex pieces, by binary space partition along their own facets.

All shapes go down their trees together, a level at a time. Polygons are rows of points; in 2D they are segments.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, Ragged, ranges, sum_by

ON_PLANE = 1e-9
"""A distance, where the shape has been scaled to fill [-1, 1]^d."""


def area_vectors(facets: Floats) -> Floats:
    """The normals of segments or triangles (..., d, d), (d - 1)! times as long as their measures."""
    edge = facets[..., 1, :] - facets[..., 0, :]
    if facets.shape[-1] == 2:
        return np.stack([edge[..., 1], -edge[..., 0]], axis=-1)
    return np.cross(edge, facets[..., 2, :] - facets[..., 0, :])


def tangents(normals: Floats) -> Floats:
    """(n, d - 1, d): orthonormal axes of the planes, in the order that gives these normals."""
    if normals.shape[1] == 2:
        return np.stack([-normals[:, 1], normals[:, 0]], axis=1)[:, None]
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


def fan(polygons: Ragged) -> tuple[Floats, Ints]:
    """Facets (n, d, d) from the first point of each polygon, and the polygon of each."""
    d = polygons.values.shape[1]
    counts = np.maximum(polygons.counts - d + 1, 0)
    owners = np.repeat(np.arange(len(polygons)), counts)
    seconds = ranges(polygons.offsets[:-1] + 1, counts)
    return polygons.values[np.column_stack([polygons.offsets[owners], seconds[:, None] + np.arange(d - 1)])], owners


def convex_pieces(surfaces: Ragged) -> tuple[Floats, Ints]:
    """Simplices (n, d + 1, d) that fill each row of outward facets, and the row of each."""
    low = np.minimum.reduceat(surfaces.values.min(axis=1), surfaces.offsets[:-1])
    high = np.maximum.reduceat(surfaces.values.max(axis=1), surfaces.offsets[:-1])
    middles, scales = (low + high)[:, None] / 2, (high - low)[:, None] / 2
    surfaces = surfaces.with_values((surfaces.values - middles[surfaces.rows]) / scales[surfaces.rows])
    corners, owners = [], []
    for planes, shapes in _leaves(surfaces):
        facets, leaf = _leaf_facets(planes)
        centres = sum_by(leaf, facets.mean(axis=1), len(shapes))
        centres /= np.maximum(np.bincount(leaf, minlength=len(shapes)), 1)[:, None]
        # Round-off can leave a sliver of a facet on the wrong side, and make a leaf of the outside.
        kept = (_winding_numbers(surfaces.take(shapes), centres) > 0.5)[leaf]
        corners.append(np.concatenate([centres[leaf, None], facets], axis=1)[kept])
        owners.append(shapes[leaf[kept]])
    owner = np.concatenate(owners)
    return middles[owner] + np.concatenate(corners) * scales[owner], owner


def _leaves(surfaces: Ragged) -> list[tuple[Floats, Ints]]:
    """For each depth, the planes (leaves, depth, d + 1) that its inner leaves lie behind, and their shapes."""
    d = surfaces.values.shape[2]
    normals = area_vectors(surfaces.values)
    sizes = np.linalg.norm(normals, axis=1)
    normals /= sizes[:, None]
    facet_planes = np.column_stack([normals, -np.einsum("fd,fd->f", normals, surfaces.values[:, 0])])

    # Each fragment is what lies of one facet in one node. Large facets, whose planes are the surest, cut first.
    facet = np.argsort(-sizes, kind="stable")
    node = surfaces.rows[facet]
    fragments = Ragged.from_counts(np.full(len(facet), d), surfaces.values[facet].reshape(-1, d))
    shapes, planes = np.arange(len(surfaces)), np.empty((len(surfaces), 0, d + 1))
    leaves = []
    while len(facet):
        nodes, firsts, node = np.unique(node, return_index=True, return_inverse=True)
        shapes, planes, cuts = shapes[nodes], planes[nodes], facet_planes[facet[firsts]]
        heights = _heights(fragments, cuts[node])
        heights[np.abs(heights) < ON_PLANE] = 0
        heights[fragments.positions(firsts)] = 0
        behind, in_front = (np.unique(fragments.rows[side * heights < 0]) for side in (1, -1))
        fragments = Ragged.concatenate(
            [_clipped(fragments, heights).take(behind), _clipped(fragments, -heights).take(in_front)]
        )
        planes = np.concatenate([np.concatenate([planes, side * cuts[:, None]], axis=1) for side in (1, -1)])
        is_leaf = np.bincount(node[behind], minlength=len(nodes)) == 0
        if is_leaf.any():
            leaves.append((planes[: len(nodes)][is_leaf], shapes[is_leaf]))
        facet = facet[np.concatenate([behind, in_front])]
        node = np.concatenate([node[behind], node[in_front] + len(nodes)])
        shapes = np.tile(shapes, 2)
    return leaves


def _leaf_facets(planes: Floats) -> tuple[Floats, Ints]:
    """The outward facets of convex leaves: a large polygon on each plane, clipped by all the others."""
    leaves, depth, d = len(planes), planes.shape[1], planes.shape[2] - 1
    sides = planes.reshape(-1, d + 1)
    pattern = 2.0 * np.array([[-1], [1]] if d == 2 else [[-1, -1], [1, -1], [1, 1], [-1, 1]])
    points = -(sides[:, :d] * sides[:, d:])[:, None] + pattern @ tangents(sides[:, :d])
    polygons = Ragged.from_counts(np.full(len(sides), len(pattern)), points.reshape(-1, d))
    leaf, own = np.divmod(np.arange(leaves * depth), depth)
    for shift in range(1, depth):
        # With a tolerance here, two planes that nearly coincide would both keep what lies between them.
        polygons = _clipped(polygons, _heights(polygons, planes[leaf, (own + shift) % depth]))
    facets, side = fan(polygons)
    return facets, leaf[side]


def _heights(polygons: Ragged, planes: Floats) -> Floats:
    """Of each point, over its polygon's plane."""
    plane = planes[polygons.rows]
    return np.einsum("pd,pd->p", polygons.values, plane[:, :-1]) + plane[:, -1]


def _clipped(polygons: Ragged, heights: Floats) -> Ragged:
    """The part of each convex polygon where the height is not positive."""
    points, following = polygons.values, polygons.successors()
    crosses = heights * heights[following] < 0
    if points.shape[1] == 2:
        crosses &= following > np.arange(len(points))  # a segment has no edge that leads back
    fractions = np.divide(heights, heights - heights[following], out=np.zeros_like(heights), where=crosses)
    candidates = np.stack([points, points + fractions[:, None] * (points[following] - points)], axis=1)
    kept = np.column_stack([heights <= 0, crosses])
    counts = np.bincount(polygons.rows, kept.sum(axis=1), len(polygons)).astype(np.int64)
    return Ragged.from_counts(counts, candidates[kept])


def _winding_numbers(surfaces: Ragged, points: Floats) -> Floats:
    """1 where a row's facets enclose its point, and 0 where they do not."""
    spokes = surfaces.values - points[surfaces.rows, None]
    determinants = np.linalg.det(spokes)
    products = np.einsum("fvd,fvd->fv", spokes, np.roll(spokes, 1, axis=1))
    if points.shape[1] == 2:
        cosines = products[:, 0]
    else:  # Van Oosterom and Strackee's half solid angle
        lengths = np.linalg.norm(spokes, axis=2)
        cosines = lengths.prod(axis=1) + np.einsum("fv,fv->f", products, np.roll(lengths, -1, axis=1))
    return surfaces.sum(np.arctan2(determinants, cosines)) / (2 * np.pi)
