"""Voronoi cells of seeds that start on a shaken lattice and are then smoothed by Lloyd's method.

A label is a seed's number or, after the seeds, a wall's. A vertex is known by the dimension + 1 labels that meet
there, and a face by its two. So nothing is merged by distance, and no number depends on Qhull's order.
The work is done in a box whose sides are the divisions, where the cells are about as wide as long.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay

from hho_mpi.errors import MeshError
from hho_mpi.mesh.generators.axes import graded, side_name
from hho_mpi.mesh.geometry import cell_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged

_RANDOM_SEED = 2018
_SHAKE = 0.4
_LLOYD_STEPS = 2
_WALL_REACH = 3.0
"""No cell touches a wall from further away."""


def voronoi_mesh(divisions: tuple[int, ...], grading: str) -> Mesh:
    """The grading moves the seeds, not the vertices, so that faces stay planar."""
    sides = np.array(divisions, dtype=np.float64)
    seeds = _shaken_lattice(divisions)
    for _ in range(_LLOYD_STEPS):
        seeds = cell_geometry(_diagram(seeds, sides)).centroids
    mesh = _diagram(graded(seeds / sides, grading) * sides, sides)
    mesh = replace(mesh, points=mesh.points / sides)
    measures = cell_geometry(mesh).measures
    if not (measures.min() > 0 and abs(measures.sum() - 1) < 1e-9):
        size = "x".join(map(str, divisions))
        raise MeshError(f"voronoi:{size}: some seeds are too close to tell apart. Use fewer divisions, or no grading.")
    return mesh


def _shaken_lattice(divisions: tuple[int, ...]) -> Floats:
    """Rows are staggered, as a square lattice would give many edges of almost no length."""
    places = np.array(np.unravel_index(np.arange(math.prod(divisions)), divisions, order="F")).T
    later = np.cumsum(places[:, ::-1], axis=1)[:, ::-1] - places
    stagger = np.where(later % 2 == 0, -0.25, 0.25)
    stagger[:, -1] = 0
    # RandomState's stream, unlike Generator's, is fixed for all versions of numpy.
    shake = np.random.RandomState(_RANDOM_SEED).uniform(-_SHAKE, _SHAKE, places.shape)
    return places + 1 - np.abs(1 - np.abs(0.5 + stagger + shake))  # reflected back into its own box


def _diagram(seeds: Floats, sides: Floats) -> Mesh:
    n, d = seeds.shape
    vertices = _vertex_labels(seeds, sides)
    points = _vertex_points(vertices, seeds, sides)

    pairs = vertices[:, list(itertools.combinations(range(d + 1), 2))].reshape(-1, 2)
    corners = np.flatnonzero(pairs[:, 0] < n)
    keys = pairs[corners, 0] * (n + 2 * d) + pairs[corners, 1]
    order = np.argsort(keys, kind="stable")
    face_keys, counts = np.unique(keys[order], return_counts=True)
    inner, outer = np.divmod(face_keys, n + 2 * d)
    loops = Ragged.from_counts(counts, corners[order] // math.comb(d + 1, 2))
    loops = _turning_about(loops, points, _planes(inner, outer, seeds, sides)[0])

    between = np.flatnonzero(outer < n)
    cells = np.concatenate([inner, outer[between]])
    order = np.argsort(cells, kind="stable")
    faces = np.concatenate([np.arange(len(inner)), between])[order]
    return Mesh(
        points=points,
        face_points=loops,
        cell_faces=Ragged.from_counts(np.bincount(cells, minlength=n), faces),
        cell_face_signs=np.where(order < len(inner), 1, -1).astype(np.int8),
        face_is_extra=np.zeros(len(inner), dtype=bool),
        boundaries={side_name(*divmod(wall, 2)): np.flatnonzero(outer == n + wall) for wall in range(2 * d)},
    )


def _vertex_labels(seeds: Floats, sides: Floats) -> Ints:
    """Sorted rows of sorted labels. A seed's mirror image in a wall stands for both that seed and the wall."""
    n, d = seeds.shape
    sites, labels = [seeds], [np.stack([np.arange(n), np.arange(n)], axis=1)]
    for wall in range(2 * d):
        axis, side = divmod(wall, 2)
        near = np.flatnonzero(np.abs(seeds[:, axis] - side * sides[axis]) < _WALL_REACH)
        images = seeds[near]
        images[:, axis] = 2 * side * sides[axis] - images[:, axis]
        sites.append(images)
        labels.append(np.stack([near, np.full(len(near), n + wall)], axis=1))
    simplices = Delaunay(np.concatenate(sites) - sides / 2).simplices
    simplices = simplices[simplices.min(axis=1) < n]

    met = np.sort(np.concatenate(labels)[simplices].reshape(len(simplices), -1), axis=1)
    distinct = np.diff(met, axis=1, prepend=-1) > 0
    is_vertex = distinct.sum(axis=1) == d + 1  # flat simplices have fewer
    vertices = met[distinct & is_vertex[:, None]].reshape(-1, d + 1)
    vertices = vertices[np.lexsort(vertices.T[::-1])]
    return vertices[np.diff(vertices, axis=0, prepend=-1).any(axis=1)]


def _planes(inner: Ints, outer: Ints, seeds: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """From each inner seed, the unit normal of the plane that parts it from the outer label, and its distance."""
    n = len(seeds)
    steps = seeds[np.minimum(outer, n - 1)] - seeds[inner]
    at_wall = np.flatnonzero(outer >= n)
    axis, side = np.divmod(outer[at_wall] - n, 2)
    steps[at_wall] = 0
    steps[at_wall, axis] = 2 * (side * sides[axis] - seeds[inner[at_wall], axis])
    lengths = np.linalg.norm(steps, axis=1)
    return steps / lengths[:, None], lengths / 2


def _vertex_points(vertices: Ints, seeds: Floats, sides: Floats) -> Floats:
    n, d = seeds.shape
    normals, distances = _planes(np.repeat(vertices[:, 0], d), vertices[:, 1:].ravel(), seeds, sides)
    points = seeds[vertices[:, 0]] + np.linalg.solve(normals.reshape(-1, d, d), distances.reshape(-1, d, 1))[..., 0]
    on_wall, column = np.nonzero(vertices >= n)
    axis, side = np.divmod(vertices[on_wall, column] - n, 2)
    points[on_wall, axis] = side * sides[axis]
    return points


def _turning_about(loops: Ragged, points: Floats, normals: Floats) -> Ragged:
    """Order the corners of convex faces to give these normals. In 3D, the first corner stays first."""
    face, corners = loops.rows, points[loops.values]
    spokes = corners - (loops.sum(corners) / loops.counts[:, None])[face]
    if points.shape[1] == 2:
        progress = normals[face, 0] * spokes[:, 1] - normals[face, 1] * spokes[:, 0]
    else:
        starts = loops.offsets[:-1]
        along, across = spokes[starts], np.cross(normals, spokes[starts])
        progress = np.arctan2((spokes * across[face]).sum(axis=1), (spokes * along[face]).sum(axis=1)) % (2 * np.pi)
        progress[starts] = -1
    return loops.with_values(loops.values[np.lexsort((progress, face))])
