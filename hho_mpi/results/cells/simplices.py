"""Cuts cells into triangles or tetrahedra that cover them exactly, however far from convex they are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, sum_by
from hho_mpi.results.cells.convex import area_vectors, convex_pieces, fan, tangents
from hho_mpi.results.cells.facets import Facets, curved_facets, facet_order

CELLS_AT_ONCE = 4096
FLAT = 1e-12
"""A simplex with less than this share of its cell's measure is left out."""


@dataclass(frozen=True)
class Simplices:
    corners: Floats
    """(simplices, d + 1, d), positively oriented."""
    cells: Ints
    """In rising order."""


def cell_simplices(mesh: Mesh, cells: Ints) -> Simplices:
    """Of these cells, which are given in rising order. Those of a curved cell fill its flat parent."""
    facets, _ = cell_facets(mesh, cells)
    corners, owners = _fill(facets.corners, facets.owners)
    return Simplices(corners, cells[owners])


def cell_facets(mesh: Mesh, cells: Ints) -> tuple[Facets, Ints]:
    """Facing outward, and owned by places in `cells`; and the face of each."""
    slots = mesh.cell_faces.positions(cells)
    owners = np.repeat(np.arange(len(cells)), mesh.cell_faces.counts[cells])
    facets = face_facets(mesh, mesh.cell_faces.values[slots])
    slots = slots[facets.owners]
    outward = facets.turned_over(mesh.cell_face_signs[slots] < 0)
    return replace(outward, owners=owners[facets.owners]), mesh.cell_faces.values[slots]


def face_facets(mesh: Mesh, faces: Ints) -> Facets:
    """Oriented as their faces, and owned by places in `faces`, in rising order."""
    if mesh.bends is None:
        return Facets.flat(*_flat_facets(mesh, faces))
    order, flat = facet_order(mesh), np.flatnonzero(~mesh.bends.is_curved[faces])
    corners, owners = _flat_facets(mesh, faces[flat])
    return Facets.joined([Facets.flat(corners, flat[owners], order), *curved_facets(mesh, faces, order)])


def _flat_facets(mesh: Mesh, faces: Ints) -> tuple[Floats, Ints]:
    polygons = mesh.face_points.take(faces)
    if mesh.dimension == 2:
        return mesh.points[polygons.values].reshape(-1, 2, 2), np.arange(len(faces))
    if len(faces) == 0:
        return np.empty((0, 3, 3)), np.empty(0, np.int64)
    geometry = face_geometry(mesh.points, polygons)
    outlines = polygons.with_values(mesh.points[polygons.values])
    triangles, owners = fan(outlines)
    shares = np.einsum("td,td->t", area_vectors(triangles), geometry.normals[owners]) / 2 / geometry.measures[owners]
    is_folded = _any_by(owners, shares < -FLAT, len(faces))
    kept = ~is_folded[owners] & (shares > FLAT)
    if not is_folded.any():
        return triangles[kept], owners[kept]

    # A face that its first point cannot see all of is cut as a two-dimensional cell is.
    folded = np.flatnonzero(is_folded)
    outlines, origins, axes = outlines.take(folded), geometry.centroids[folded], tangents(geometry.normals[folded])
    flat = np.einsum("pd,pad->pa", outlines.values - origins[outlines.rows], axes[outlines.rows])
    pieces, face = _fill(np.stack([flat, flat[outlines.successors()]], axis=1), outlines.rows)
    return _sorted([triangles[kept], origins[face, None] + pieces @ axes[face]], [owners[kept], folded[face]])


def _fill(facets: Floats, owners: Ints) -> tuple[Floats, Ints]:
    """Simplices inside closed surfaces of outward facets. The owners count up from 0."""
    d = facets.shape[2]
    corners, numbers = [np.empty((0, d + 1, d))], [np.empty(0, np.int64)]
    surfaces = Ragged.from_counts(np.bincount(owners), facets)
    left = np.arange(len(surfaces))
    # Cones from a vertex are the fewest; those from the centroid serve most other shapes.
    for apexes_of in (_first_vertices, _centroids):
        owner = surfaces.rows
        apexes = apexes_of(surfaces)[owner]
        measures = _cone_measures(apexes, surfaces.values)
        least = FLAT * surfaces.sum(measures)[owner]
        is_folded = _any_by(owner, measures < -least, len(surfaces))
        kept = ~is_folded[owner] & (measures > least)
        corners.append(np.concatenate([apexes[kept, None], surfaces.values[kept]], axis=1))
        numbers.append(left[owner[kept]])
        surfaces, left = surfaces.take(np.flatnonzero(is_folded)), left[is_folded]
        if len(left) == 0:
            return _sorted(corners, numbers)
    pieces, owner = convex_pieces(surfaces)
    measures = _cone_measures(pieces[:, 0], pieces[:, 1:])
    kept = measures > FLAT * sum_by(owner, measures, len(left))[owner]
    return _sorted([*corners, pieces[kept]], [*numbers, left[owner[kept]]])


def _first_vertices(surfaces: Ragged) -> Floats:
    return surfaces.values[surfaces.offsets[:-1], 0]


def _centroids(surfaces: Ragged) -> Floats:
    origins = _first_vertices(surfaces)
    spokes = surfaces.values - origins[surfaces.rows, None]
    measures = _cone_measures(np.zeros_like(spokes[:, 0]), spokes)
    moments = surfaces.sum(measures[:, None] * spokes.sum(axis=1)) / (spokes.shape[1] + 1)
    return origins + moments / surfaces.sum(measures)[:, None]


def _cone_measures(apexes: Floats, facets: Floats) -> Floats:
    """Signed, and d! times too large."""
    return np.einsum("fd,fd->f", facets[:, 0] - apexes, area_vectors(facets))


def _any_by(labels: Ints, flags: Bools, size: int) -> Bools:
    return np.bincount(labels[flags], minlength=size) > 0


def _sorted(corners: list[Floats], owners: list[Ints]) -> tuple[Floats, Ints]:
    all_owners = np.concatenate(owners)
    order = np.argsort(all_owners, kind="stable")
    return np.concatenate(corners)[order], all_owners[order]
