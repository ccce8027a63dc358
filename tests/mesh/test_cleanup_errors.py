"""An unusable mesh is refused with its cause and place."""

from dataclasses import replace

import numpy as np
import pytest
from mesh_builders import CORNERS, as_polyhedra, assert_sound, grid, octree, side_by_side, simplices, two_blocks

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.raw import Elements, Polygons, Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Ragged

CUBE_FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
BOW_TIE = [[0, 0], [3, 0], [0, 1], [1, 1]]


def elements(shape, points, *cells):
    return RawMesh(np.array(points, dtype=float), [Elements(shape, np.array(cells))])


def polyhedron(faces, cell=None):
    block = Polyhedra(Ragged.from_lists(faces), Ragged.from_lists([cell or range(len(faces))]))
    return RawMesh(CORNERS[3].astype(float), [block])


def with_point(raw, number, position):
    raw.points[number] = position
    return raw


def with_copy_of_cell(raw, cell):
    block = raw.blocks[0]
    return replace(raw, blocks=[block, Elements(block.shape, block.corners[[cell]])])


FAULTS = {
    "there are no cells.*Physical Surface": RawMesh(np.zeros((3, 3)), [Polygons(Ragged.from_lists([]))]),
    r"point 4 .* \(nan, 0\), which is not finite": with_point(grid((2, 2)), 4, (np.nan, 0)),
    "far too large": with_point(grid((2, 2)), 4, (1e200, 0)),
    "cell 1 has point 4 .* 4 points": elements("triangle", CORNERS[2], [0, 1, 2], [0, 2, 4]),
    "cell 0 has point -1": elements("triangle", CORNERS[2], [0, 1, -1]),
    "a cell has face 6": polyhedron(CUBE_FACES, range(1, 7)),
    "cell 1 .* has no points": RawMesh(CORNERS[2], [Polygons(Ragged.from_lists([[0, 1, 2], []]))]),
    "group 'lid' has point 9": replace(grid((1, 1)), face_groups={"lid": Ragged.from_lists([[0, 9]])}),
    "group 'oil' has cell 1": replace(grid((1, 1)), cell_groups={"oil": np.array([1])}),
    "points have two coordinates": elements("tetrahedron", CORNERS[2], [0, 1, 2, 3]),
    "both 2D and 3D": RawMesh(CORNERS[3], grid((1, 1)).blocks + grid((1, 1, 1)).blocks),
    "surface in space.*Physical Volume": elements("quadrilateral", CORNERS[3], *CUBE_FACES),
    r"cell 0 .* near \(0.5, 0.5, 0\) is flat": elements("tetrahedron", CORNERS[3], [0, 1, 2, 3]),
    "flat or tangled: it has no area": elements("triangle", [[0, 0], [1, 1], [3, 3]], [0, 1, 2]),
    "too many of its corners repeat": elements("triangle", CORNERS[2], [0, 1, 1]),
    "tangled: its edges cross": elements("quadrilateral", BOW_TIE, [0, 1, 2, 3]),
    "edges of its face .* cross": elements("hexahedron", [[*p, z] for z in (0, 1) for p in BOW_TIE], range(8)),
    "tangled at .* inside out": with_point(simplices(grid((3, 3))), 5, (0.8, 0.45)),
    "same side of the face": with_point(simplices(grid((3, 3, 3))), 21, (0.8, 0.45, 0.4)),
    r"cell 0 .* near \(0.5, 0.5, 0.5\) is open": polyhedron(CUBE_FACES[1:]),
    "is open.*listed twice": polyhedron(CUBE_FACES + CUBE_FACES[:1]),
    r"cell 9 .* near \(0.5, 0.5\) is a duplicate of cell 4": with_copy_of_cell(grid((3, 3)), 4),
    "like 2 others, is a duplicate of cell 0": side_by_side(grid((3, 1)), grid((3, 1))),
    "cells 0 and 4 .* overlap": side_by_side(grid((2, 2)), grid((2, 2))),
    r"face at \(0.5, 0\) belongs to three cells \(0, 1, 2": elements(
        "triangle", [[0, 0], [1, 0], [0, 1], [0, -1], [1, 2]], [0, 1, 2], [0, 1, 3], [0, 1, 4]
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_is_named(message):
    with pytest.raises(MeshError, match=message):
        clean(FAULTS[message])


def damaged(raw, rng):
    points, block = raw.points.copy(), raw.blocks[0]
    numbers = (block.corners if isinstance(block, Elements) else block.face_points.values).reshape(-1)
    for _ in range(rng.integers(1, 3)):
        match rng.integers(3):
            case 0:
                numbers[rng.integers(len(numbers))] = rng.integers(len(points))
            case 1:
                points[rng.integers(len(points))] = points[rng.integers(len(points))]
            case 2:
                points[rng.integers(len(points))] += rng.normal(size=points.shape[1]) * 10.0 ** rng.integers(-9, 1)
    return replace(raw, points=points)


BUILDERS = [
    lambda: grid((3, 3)),
    lambda: grid((2, 2, 2)),
    lambda: as_polyhedra(grid((2, 2, 2))),
    lambda: two_blocks(2),
    lambda: two_blocks(3),
    lambda: octree(2),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("build", BUILDERS)
def test_damaged_mesh_is_sound_or_refused(build):
    for seed in [*range(40), 285, 346, 445]:  # the last three twist faces so far that they fold over
        try:
            mesh = clean(damaged(build(), np.random.default_rng(seed)))
        except MeshError:
            continue
        assert_sound(mesh, 1e-8)


def test_a_block_that_double_precision_cannot_hold_beside_another():
    near, far = grid((1, 1)), grid((1, 1), high=[1e19, 1e19])
    points = np.vstack([near.points, far.points + 2e19])
    with pytest.raises(MeshError, match="too far out for a mesh with cells"):
        clean(elements("quadrilateral", points, near.blocks[0].corners[0], far.blocks[0].corners[0] + 4))
