"""Awkward meshes of the unit box as a reader would return them, and checks on what the clean-up makes of them."""

from dataclasses import replace
from itertools import product

import numpy as np

from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.raw import Elements, Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Ragged

CORNERS = {
    2: np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
    3: np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]),
}
BOX_SHAPES = {2: "quadrilateral", 3: "hexahedron"}


def grid(counts, low=0.0, high=1.0):
    """Equal boxes between two corners."""
    dimension, shape = len(counts), np.add(counts, 1)
    points = np.indices(shape).reshape(dimension, -1).T / counts
    origins = np.indices(counts).reshape(dimension, -1).T
    corners = np.ravel_multi_index(tuple(np.moveaxis(origins[:, None] + CORNERS[dimension], 2, 0)), shape)
    return RawMesh(low + points * np.subtract(high, low), [Elements(BOX_SHAPES[dimension], corners)])


def side_by_side(*meshes):
    """Meshes of standard elements in one file, each with its own points."""
    starts = np.cumsum([0] + [len(mesh.points) for mesh in meshes])
    blocks = [Elements(b.shape, b.corners + start) for mesh, start in zip(meshes, starts) for b in mesh.blocks]
    return RawMesh(np.concatenate([mesh.points for mesh in meshes]), blocks)


def simplices(boxes):
    """A grid with each box cut into two triangles or six tetrahedra."""
    corners = boxes.blocks[0].corners
    if corners.shape[1] == 4:
        return RawMesh(boxes.points, [Elements("triangle", corners[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))])
    around = [[0, a, b, 6] for a, b in [(1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1)]]
    return RawMesh(boxes.points, [Elements("tetrahedron", corners[:, around].reshape(-1, 4))])


def as_polyhedra(hexahedra, seed=0):
    """Each cell with its own six faces, which run either way at random."""
    sides = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    faces = hexahedra.blocks[0].corners[:, sides].reshape(-1, 4)
    faces = np.where(np.random.default_rng(seed).random((len(faces), 1)) < 0.5, faces, faces[:, ::-1])
    cells = np.arange(len(faces)).reshape(-1, 6)
    return RawMesh(hexahedra.points, [Polyhedra(Ragged.from_table(faces), Ragged.from_table(cells))])


def _tree(dimension, levels):
    """Halve the box, then again and again the cell just below the centre: neighbours differ by one level or more."""
    halves = np.array(list(product([0, 1], repeat=dimension)))
    leaves, low, size = [], np.zeros(dimension), 1.0
    for level in range(levels):
        size /= 2
        children = list(low + size * halves)
        if level < levels - 1:
            low = children.pop(0 if level == 0 else -1)
        leaves += [child + size * CORNERS[dimension] for child in children]
    points, corners = np.unique(np.concatenate(leaves), axis=0, return_inverse=True)
    return RawMesh(points, [Elements(BOX_SHAPES[dimension], corners.reshape(len(leaves), -1))])


def quadtree(levels=4):
    """Squares, of which the coarse ones do not list their hanging nodes."""
    return _tree(2, levels)


def octree(levels=3):
    """Cubes, of which the coarse ones do not list their hanging nodes."""
    return _tree(3, levels)


def two_blocks(dimension):
    """Boxes for x < 0.5 and simplices beyond, with unrelated faces where they meet."""
    left = grid((2, 3, 2)[:dimension], high=(0.5, 1, 1)[:dimension])
    right = grid((1, 4, 3)[:dimension], low=np.array((0.5, 0, 0)[:dimension]))
    return side_by_side(left, simplices(right))


def _shaken(dimension, n, amplitude, seed):
    """A grid whose points move at random, but never off a side of the box."""
    raw = grid((n,) * dimension)
    free = (raw.points > 0) & (raw.points < 1)
    raw.points += free * np.random.default_rng(seed).uniform(-amplitude, amplitude, raw.points.shape) / n
    return raw


def warped_hexahedra(n=3):
    """n³ hexahedra. Every interior face is warped, and the outer box is planar."""
    return _shaken(3, n, 0.2, seed=0)


def distorted(dimension, n=4, seed=0):
    """Shaken boxes, n ≥ 2 a side. Every other interior point is pushed far into a cell, making it non-convex."""
    raw = _shaken(dimension, n, 0.04, seed)
    index = np.indices((n + 1,) * dimension).reshape(dimension, -1).T
    raw.points[((index % 2 == 1) & (index < n)).all(axis=1)] += (0.65 if dimension == 2 else 0.5) / n
    return raw


def moved(raw, scale=1.0, shift=0.0, turn_seed=None, single=False):
    """Turned at random, scaled, shifted, and perhaps rounded to single precision."""
    points = raw.points
    if turn_seed is not None:
        points = points @ np.linalg.qr(np.random.default_rng(turn_seed).normal(size=(points.shape[1],) * 2))[0]
    points = scale * points + shift
    if single:
        return replace(raw, points=points.astype(np.float32).astype(float), precision=float(np.finfo(np.float32).eps))
    return replace(raw, points=points)


def assert_sound(mesh, tolerance=1e-9):
    """What the scheme relies on. The divergence theorem for linear fields holds only on closed, planar faces."""
    faces = face_geometry(mesh.points, mesh.face_points)
    cells = cell_geometry(mesh, faces)
    face, signs = mesh.cell_faces.values, mesh.cell_face_signs
    assert (cells.measures > 0).all() and (faces.measures > 0).all()
    outward = (signs * faces.measures[face])[:, None] * faces.normals[face]
    arms = faces.centroids[face] - cells.centroids[mesh.cell_faces.rows]
    moments = mesh.cell_faces.sum(outward[:, :, None] * arms[:, None, :]) / cells.measures[:, None, None]
    assert np.abs(moments - np.eye(mesh.dimension)).max() < tolerance
    gaps = np.abs(mesh.cell_faces.sum(outward)).max(axis=1)
    assert (gaps < tolerance * mesh.cell_faces.sum(faces.measures[face])).all()

    uses, net = np.bincount(face, minlength=mesh.n_faces), np.bincount(face, signs)
    assert np.isin(uses, (1, 2)).all() and (net[uses == 2] == 0).all()
    assert np.array_equal(np.unique(np.concatenate(list(mesh.boundaries.values()))), np.flatnonzero(uses == 1))
    assert all((np.diff(members) > 0).all() for members in mesh.boundaries.values())
    assert np.array_equal(np.unique(mesh.face_points.values), np.arange(len(mesh.points)))
    assert (mesh.face_points.values != mesh.face_points.values[mesh.face_points.successors()]).all()


def boundary_measure(mesh, name=None):
    faces = mesh.boundaries[name] if name else np.unique(np.concatenate(list(mesh.boundaries.values())))
    return face_geometry(mesh.points, mesh.face_points).measures[faces].sum()
