"""Cells that touch are joined, and no wall is left between them unannounced."""

from dataclasses import replace

import numpy as np
import pytest
from mesh_builders import (
    as_polyhedra,
    assert_sound,
    boundary_measure,
    grid,
    moved,
    octree,
    quadtree,
    side_by_side,
    simplices,
    two_blocks,
)

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats.source import text_precision
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.raw import Elements, RawMesh
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged

UNIT_BOXES = {
    "quadtree": quadtree(6),
    "octree": octree(4),
    "octree of polyhedra": as_polyhedra(octree()),
    "two blocks 2D": two_blocks(2),
    "two blocks 3D": two_blocks(3),
}
PLACEMENTS = {
    "as built": {},
    "micrometres": {"scale": 1e-6, "turn_seed": 1},
    "map coordinates": {"scale": 1e3, "shift": 5e6, "turn_seed": 2},
    "single precision": {"shift": 1, "turn_seed": 3, "single": True},
}


def checked(raw):
    mesh = clean(raw)
    assert_sound(mesh, 1e-8)
    return mesh


def random_block(rng, low, high):
    raw = grid(tuple(rng.integers(1, 6, len(low))))
    raw.points += ((raw.points > 0) & (raw.points < 1)) * rng.uniform(-0.04, 0.04, raw.points.shape)
    raw.points = low + raw.points * np.subtract(high, low)
    return simplices(raw) if rng.integers(2) else raw


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("name", UNIT_BOXES)
def test_only_the_outer_box_is_boundary(name, placement):
    mesh = checked(moved(UNIT_BOXES[name], **PLACEMENTS[placement]))
    scale, d = PLACEMENTS[placement].get("scale", 1), mesh.dimension
    assert boundary_measure(mesh) / scale ** (d - 1) == pytest.approx(2 * d)
    assert describe(mesh)["measure"] / scale**d == pytest.approx(1)


@pytest.mark.parametrize(("raw", "cut", "shared"), [(quadtree(2), 2, 4), (octree(2), 3, 12)])
def test_note_counts_the_faces(raw, cut, shared):
    note = f"Cut {cut} faces at non-matching interfaces; the cells there now share {shared} faces."
    assert clean(raw).notes == (note,)


@pytest.mark.parametrize("seed", range(8))
def test_four_random_blocks(seed):
    rng, d = np.random.default_rng(seed), 2 if seed < 2 else 3
    boxes = [[0, 0, 0], [0.5, 0.4, 1]], [[0, 0.4, 0], [0.5, 1, 1]], [[0.5, 0, 0], [1, 0.6, 1]], [[0.5, 0.6, 0], [1] * 3]
    mesh = checked(side_by_side(*(random_block(rng, low[:d], high[:d]) for low, high in boxes)))
    assert "unnamed" not in mesh.boundaries
    assert boundary_measure(mesh) == pytest.approx(2 * d)


@pytest.mark.parametrize("seed", range(12))
def test_partial_overlap_leaves_the_rest_a_boundary(seed):
    rng, d = np.random.default_rng(seed), 2 if seed < 3 else 3
    low, widths = np.append(1, rng.uniform(-0.3, 0.6, d - 1)), rng.uniform(0.35, 0.8, d)
    raw = side_by_side(random_block(rng, np.zeros(d), np.ones(d)), random_block(rng, low, low + widths))
    common = (np.minimum(low + widths, 1) - np.maximum(low, 0))[1:].prod()
    mesh = checked(moved(raw, turn_seed=seed, single=seed % 2 == 1))
    assert boundary_measure(mesh) == pytest.approx(2 * (d + sum(widths.prod() / widths) - common), rel=1e-4)


def test_blocks_standing_within_one_face_leave_it_its_name():
    towers = [grid((2, 2, 1), (x, y, 1), (x + 0.2, y + 0.2, 2)) for x in (0.1, 0.4, 0.7) for y in (0.2, 0.6)]
    raw = side_by_side(grid((1, 1, 1)), *towers)
    mesh = checked(replace(raw, face_groups={"ground": Ragged.from_lists([[1, 3, 7, 5]])}))
    assert boundary_measure(mesh, "ground") == pytest.approx(1 - 6 * 0.04)
    assert face_geometry(mesh.points, mesh.face_points).normals[mesh.boundaries["ground"], 2] == pytest.approx(1)


def test_block_that_touches_the_rim_of_a_face_at_its_corners():
    diamond = np.array([[0.5, 0], [1, 0.5], [0.5, 1], [0.3, 0.5]])
    tower = RawMesh(np.array([[*p, z] for z in (1, 2) for p in diamond]), [Elements("hexahedron", np.arange(8)[None])])
    walls = np.linalg.norm(diamond - np.roll(diamond, 1, axis=0), axis=1).sum()
    assert boundary_measure(checked(side_by_side(grid((1, 1, 1)), tower))) == pytest.approx(6 + walls)


def test_non_convex_face_may_overlap_another_twice():
    dart = np.array([[0.1, 0.5], [0.5, 1.5], [0.9, 0.5], [0.5, 2.0]])
    tower = RawMesh(np.array([[*p, z] for z in (1, 2) for p in dart]), [Elements("hexahedron", np.arange(8)[None])])
    mesh = checked(side_by_side(grid((1, 1, 1)), tower))
    shared = np.bincount(mesh.cell_faces.values) == 2
    assert face_geometry(mesh.points, mesh.face_points).measures[shared] == pytest.approx([1 / 60, 1 / 60])


def test_quadrilateral_against_two_triangles():
    mesh = checked(side_by_side(grid((1, 1, 1)), simplices(grid((1, 1, 1), (1, 0, 0), (2, 1, 1)))))
    assert "unnamed" not in mesh.boundaries and "Cut 1 face " in mesh.notes[-1]


@pytest.mark.parametrize("seed", range(4))
def test_hanging_nodes_on_warped_faces(seed):
    raw, shifts = octree(3), np.random.default_rng(seed).uniform(-0.1, 0.1, 3)
    raw.points += np.prod(1 - np.abs(2 * raw.points - 1), axis=1)[:, None] * shifts  # trilinear in each cell
    assert "unnamed" not in checked(raw).boundaries


@pytest.mark.parametrize("dimension", [2, 3])
def test_seam_with_undeclared_rounding_leaves_no_slivers(dimension):
    whole = grid((4,) + (2,) * (dimension - 1), high=(2, 1, 1)[:dimension])
    raw = side_by_side(grid((2,) * dimension), moved(grid((2,) * dimension), shift=(1, 3e-6, -4e-6)[:dimension]))
    assert describe(checked(raw))["faces"] == clean(whole).n_faces


@pytest.mark.parametrize("dimension", [2, 3])
def test_blocks_that_meet_at_a_rim_stay_apart(dimension):
    raw = side_by_side(grid((2,) * dimension), moved(grid((3,) * dimension), shift=(1, 1, 0)[:dimension]))
    mesh = checked(raw)
    assert boundary_measure(mesh) == pytest.approx(4 * dimension) and not any("Cut" in note for note in mesh.notes)


def test_non_matching_baffle_stays():
    raw = side_by_side(grid((1, 1)), grid((1, 2), (1, 0), (2, 1)))
    mesh = checked(replace(raw, face_groups={"plate": Ragged.from_lists([[2, 3], [4, 5], [5, 6]])}))
    assert boundary_measure(mesh, "plate") == pytest.approx(2) and "Kept 3 faces" in mesh.notes[-1]


def test_narrow_gap_is_kept_with_a_warning():
    mesh = checked(side_by_side(grid((2, 2)), grid((2, 3), (1.005, 0), (2, 1))))
    assert boundary_measure(mesh, "unnamed") == pytest.approx(2)
    assert "Warning: 5 faces nearly touch" in mesh.notes[-1] and "is 0.005" in mesh.notes[-1]


@pytest.mark.parametrize("dimension", [2, 3])
def test_curved_interface_with_unrelated_faces_is_refused(dimension):
    raw = side_by_side(grid((2, 7, 2)[:dimension]), moved(grid((2, 9, 3)[:dimension]), shift=np.eye(dimension)[0]))
    radius, angle = 1 + raw.points[:, 0], 1.5 * raw.points[:, 1]
    raw.points[:, :2] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    with pytest.raises(MeshError, match=r"interface.*BooleanFragments"):
        clean(raw)


@pytest.mark.parametrize("dimension", [2, 3])
def test_walls_of_a_sharp_wedge_are_no_interface(dimension):
    raw = simplices(grid((6, 1, 4)[:dimension]))
    raw.points[:, 1] *= 1e-5 + 0.01 * raw.points[:, 0]
    assert checked(moved(raw, turn_seed=0)).notes == ()


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("low", "overlaps"), [(0.3, True), (0.7, True), (1.2, False)])
def test_parts_in_the_same_space_get_a_warning(dimension, low, overlaps):
    mesh = checked(side_by_side(grid((4,) * dimension), grid((3,) * dimension, low, low + 0.47)))
    assert any("parts of the mesh overlap" in note for note in mesh.notes) == overlaps


def test_island_in_a_hole_is_no_overlap():
    frame = grid((3, 3))
    frame.blocks = [Elements("quadrilateral", np.delete(frame.blocks[0].corners, 4, axis=0))]
    assert not any("Warning" in note for note in checked(side_by_side(frame, grid((2, 2), 0.4, 0.6))).notes)


@pytest.mark.parametrize("seed", range(4))
def test_fixed_decimals_leave_no_wall_near_the_origin(seed):
    raw = moved(moved(quadtree(10), shift=-0.5), turn_seed=seed)
    points = np.char.mod("%.5f", raw.points).astype(float)
    mesh = clean(replace(raw, points=points, precision=text_precision(points)))
    assert boundary_measure(mesh) == pytest.approx(4, abs=1e-4)
