"""Finds the walls that the fluid flows round, and the planes of symmetry. Ranks share only sums over their faces."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.hashing import mixed
from hho_mpi.results.cells.convex import area_vectors
from hho_mpi.results.cells.meeting import Meeting, point_keys
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import rank_offsets, reduced

ROUNDED = 0.7
"""A body's normals sum to less than this share of its area: a half disc gives 0.64, and a rounded corner 0.9."""
MOST_PLANES = 6


def find_bodies(part: MeshPart, surface: Surface) -> list[Floats]:
    """The bounding box (2, d) of each, the largest first. Collective."""
    rows = surface.facets.owners
    walls = (surface.is_wall & ~surface.is_slip)[rows]
    corners, labels = surface.facets.corners[walls], surface.labels[rows[walls]]
    # A body may be in parts with several names, or stand on a wall that only its name tells it from.
    bodies = [*_bulging_pieces(part, corners, 0 * labels), *_bulging_pieces(part, corners, labels)]
    return part.comm.bcast(sorted(bodies, key=lambda box: (-np.linalg.norm(box[1] - box[0]).round(12), *box[0])))


def symmetry_planes(part: MeshPart, surface: Surface, is_solid: Bools | None) -> list[tuple[Floats, Floats]]:
    """A point and the normal of each large plane of slip faces, the largest first. Collective."""
    origin, size = part.bounding_box[0], np.linalg.norm(np.ptp(part.bounding_box, axis=0))
    areas, middles = area_vectors(surface.facets.corners), surface.facets.corners.mean(axis=1)
    sizes, slips = np.linalg.norm(areas, axis=1), surface.is_slip[surface.facets.owners]
    if is_solid is not None:  # a solid's outer faces have no shear either
        slips = slips & ~is_solid[surface.cells[surface.facets.owners]]
    normals = areas / np.maximum(sizes, 1e-300)[:, None]
    planes = np.rint(777 * np.c_[normals, np.sum(normals * (middles - origin), axis=1) / size]) + 0.0

    def largest(table: Floats) -> Floats:
        distinct, plane = np.unique(table[:, :4], axis=0, return_inverse=True)
        sums = sum_by(plane.ravel(), table[:, 4:], len(distinct))
        return np.c_[distinct, sums][np.argsort(-sums[:, 0])[:MOST_PLANES]]

    mine = largest(np.c_[planes, sizes, sizes[:, None] * middles, areas][slips])
    found, total = largest(np.concatenate(part.comm.allgather(mine))), reduced(part.comm, sizes.sum(keepdims=True))[0]
    large = sorted(found[found[:, 4] > 0.03 * total], key=lambda row: (-round(row[4] / total, 2), *np.abs(row[:2])))
    return [(row[5:8] / row[4], row[8:] / np.linalg.norm(row[8:])) for row in large]


def _bulging_pieces(part: MeshPart, corners: Floats, labels: Ints) -> list[Floats]:
    """On rank 0, the boxes of the connected pieces of one label that wrap round a solid."""
    comm, mesh, d = part.comm, part.mesh, part.mesh.dimension
    places = point_keys(corners)
    keys, firsts, vertices = np.unique(places ^ mixed(labels)[:, None], return_index=True, return_inverse=True)
    vertices = vertices.reshape(-1, d)
    roots = connected_components(len(keys), np.repeat(vertices[:, 0], d), vertices.ravel())
    distinct, piece_of_vertex = np.unique(roots, return_inverse=True)

    shared_faces = np.flatnonzero((part.face_neighbours >= 0) & (part.face_neighbours != comm.rank))
    is_shared = np.isin(places.ravel()[firsts], point_keys(mesh.points[mesh.face_points.take(shared_faces).values]))
    numbers = rank_offsets(comm, len(distinct))[comm.rank] + piece_of_vertex[is_shared]
    links = np.unique(np.c_[numbers, Meeting(comm, keys[is_shared]).first(numbers)], axis=0)

    areas, middles = area_vectors(corners), corners.mean(axis=1) - part.bounding_box[0]
    sizes, piece = np.linalg.norm(areas, axis=1), piece_of_vertex[vertices[:, 0]]
    moments = np.c_[sizes, np.sum(middles * areas, axis=1), sizes[:, None] * middles, areas]
    boxes = np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)
    gathered = comm.gather((sum_by(piece, moments, len(distinct)), _merged(boxes, piece, len(distinct)), links))
    if gathered is None:
        return []

    moments, boxes, links = map(np.concatenate, zip(*gathered))
    distinct, piece = np.unique(connected_components(len(boxes), links[:, 0], links[:, 1]), return_inverse=True)
    moments, boxes = sum_by(piece, moments, len(distinct)), _merged(boxes, piece, len(distinct))
    totals, first_moments, areas = moments[:, 0], moments[:, 2 : 2 + d], moments[:, 2 + d :]
    fluid_within = moments[:, 1] - np.sum(first_moments * areas, axis=1) / totals
    wraps = np.linalg.norm(areas, axis=1) < ROUNDED * totals
    return list(boxes[wraps & (fluid_within <= 1e-9 * totals ** (d / (d - 1)))])


def _merged(boxes: Floats, labels: Ints, count: int) -> Floats:
    merged = np.full((count, *boxes.shape[1:]), [[np.inf], [-np.inf]])
    np.minimum.at(merged[:, 0], labels, boxes[:, 0])
    np.maximum.at(merged[:, 1], labels, boxes[:, 1])
    return merged
