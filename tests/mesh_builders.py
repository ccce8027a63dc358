"""Awkward meshes of the unit box, as a reader would return them."""

from itertools import product

import numpy as np

from hho_mpi.mesh.raw import Elements, RawMesh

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
