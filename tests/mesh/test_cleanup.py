"""Orientation, dimension, seams, collapsed cells, warped faces and names."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from mesh_builders import (
    CORNERS,
    as_polyhedra,
    assert_sound,
    boundary_measure,
    distorted,
    grid,
    moved,
    side_by_side,
    simplices,
    warped_hexahedra,
)
from support import ROOT, measuring

from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.cleanup.loops import sort_keys
from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.raw import Elements, Polygons, Polyhedra, RawMesh
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged

U_SHAPE = np.array([[0, 0], [3, 0], [3, 3], [2, 3], [2, 0.5], [1, 0.5], [1, 3], [0, 3]])


def checked(raw, tolerance=1e-9):
    mesh = clean(raw)
    assert_sound(mesh, tolerance)
    return mesh


def prism_on(outline):
    n = len(outline)
    points = np.block([[outline, np.zeros((n, 1))], [outline, np.ones((n, 1))]])
    faces = [list(range(n)), list(range(n, 2 * n))] + [[i, (i + 1) % n, n + (i + 1) % n, n + i] for i in range(n)]
    return RawMesh(points, [Polyhedra(Ragged.from_lists(faces), Ragged.from_lists([range(n + 2)]))])


def with_groups(raw, **groups):
    return replace(raw, face_groups={name: Ragged.from_lists(loops) for name, loops in groups.items()})


@pytest.mark.parametrize("dimension", [2, 3])
def test_mirrored_cells_keep_their_order_and_measure(dimension):
    raw = simplices(grid((3,) * dimension))
    corners = raw.blocks[0].corners
    corners[::3, :2] = corners[::3, 1::-1].copy()
    mesh = checked(raw)
    assert cell_geometry(mesh).centroids == pytest.approx(raw.points[corners].mean(axis=1))
    assert describe(mesh)["measure"] == pytest.approx(1)
    assert mesh.notes == ()


def test_cells_that_are_not_star_shaped_are_oriented():
    polygon = RawMesh(U_SHAPE, [Polygons(Ragged.from_lists([range(7, -1, -1)]))])
    for raw in (polygon, prism_on(U_SHAPE)):
        assert describe(checked(raw))["measure"] == pytest.approx(6.5)


@pytest.mark.parametrize("dimension", [2, 3])
def test_distorted_grids_have_non_convex_cells(dimension):
    mesh = checked(distorted(dimension, 4, seed=1))
    faces, face = face_geometry(mesh.points, mesh.face_points), mesh.cell_faces.values
    own = mesh.cell_faces.padded(mesh.cell_faces.rows)
    heights = np.einsum("sfd,sd->sf", faces.centroids[own] - faces.centroids[face, None], faces.normals[face])
    assert (heights * mesh.cell_face_signs[:, None]).max() > 0.01
    assert describe(mesh)["measure"] == pytest.approx(1)


def test_polyhedra_may_list_their_faces_any_way():
    raw = warped_hexahedra(3)
    assert describe(checked(as_polyhedra(raw))) == describe(clean(raw)) | measuring(1)


def test_polyhedron_may_list_a_point_in_only_one_of_two_faces():
    points = np.vstack([CORNERS[3], [[0.5, 0, 1], [0.5, 1, 1]]])
    faces = [[0, 1, 2, 3], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7], [4, 8, 9, 7], [8, 5, 6, 9]]
    raw = RawMesh(points, [Polyhedra(Ragged.from_lists(faces), Ragged.from_lists([range(7)]))])
    found = describe(checked(with_groups(raw, front=[[0, 1, 5, 4]])))
    assert (found["measure"], found["boundaries"]["zmax"], found["boundaries"]["front"]) == (pytest.approx(1), 2, 1)


def test_unused_points_count_for_nothing():
    raw = grid((2, 2))
    points = np.vstack([[[np.nan, 0, 0], [9, 9, 9]], np.pad(raw.points, [(0, 0), (0, 1)])])
    mesh = checked(RawMesh(points, [Elements("quadrilateral", raw.blocks[0].corners.astype(np.int32) + 2)]))
    assert np.array_equal(mesh.points, raw.points)
    assert describe(mesh) == describe(clean(raw))
    assert mesh.notes == ("Dropped 2 points that no cell has as a corner.",)


@pytest.mark.parametrize(("axis", "note"), [(2, None), (1, "x and z became x and y"), (0, "y and z became x and y")])
def test_flat_mesh_with_three_coordinates_is_2d(axis, note):
    raw = grid((2, 3), high=(2, 5))
    mesh = checked(replace(raw, points=np.insert(raw.points, axis, 7.0, axis=1)))
    assert np.array_equal(mesh.points, raw.points)
    assert note in mesh.notes[0] if note else not mesh.notes


@pytest.mark.parametrize("single", [False, True])
def test_mesh_in_a_tilted_plane_is_2d(single):
    raw = grid((4, 3))
    mesh = checked(moved(replace(raw, points=np.pad(raw.points, [(0, 0), (0, 1)])), 1, 3, turn_seed=1, single=single))
    assert (mesh.dimension, describe(mesh)["measure"]) == (2, pytest.approx(1))
    assert "tilted plane" in mesh.notes[0]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e6, 0), (1, 4e6)])
def test_cells_with_their_own_points_are_merged_at_any_scale(dimension, scale, shift):
    whole = simplices(grid((3,) * dimension))
    block = whole.blocks[0]
    points = whole.points[block.corners.ravel()]
    points += np.random.default_rng(0).uniform(-1e-12, 1e-12, points.shape)
    loose = RawMesh(points, [Elements(block.shape, np.arange(len(points)).reshape(len(block), -1))])
    mesh = checked(moved(loose, scale, shift), tolerance=1e-7 if shift else 1e-9)
    assert describe(mesh) == describe(clean(whole)) | measuring(scale**dimension, abs=0, rel=1e-6)
    assert len(mesh.points) == len(whole.points)


def test_seam_tolerance_follows_the_stored_precision():
    raw = side_by_side(grid((2, 2)), grid((2, 2), (1.0002, 0), (2, 1)))
    assert describe(clean(moved(raw, shift=1000, single=True)))["boundary_faces"] == 12
    apart = side_by_side(grid((2, 2)), grid((2, 2), (1.002, 0), (2, 1)))
    assert describe(clean(moved(apart, shift=1000)))["boundary_faces"] == 16


def test_tiny_faces_survive_coarse_precision():
    outline = np.array([[0, 0], [1, 0], [1, 1 - 1e-7], [1 - 1e-7, 1], [0, 1]])
    mesh = checked(replace(prism_on(outline), precision=1e-6))
    assert (mesh.n_faces, len(mesh.points)) == (7, 10)


@pytest.mark.parametrize(
    ("corners", "faces", "measure"),
    [([0, 1, 2, 2, 4, 5, 6, 6], 5, 1 / 2), ([0, 1, 2, 3, 4, 4, 4, 4], 5, 1 / 3), ([0, 1, 2, 2, 4, 4, 4, 4], 4, 1 / 6)],
)
@pytest.mark.parametrize("by_number", [True, False])
def test_collapsed_hexahedra(corners, faces, measure, by_number):
    points, row = (CORNERS[3], corners) if by_number else (CORNERS[3][corners], range(8))
    raw = RawMesh(points.astype(float), [Elements("hexahedron", np.array([row]))])
    found = describe(checked(with_groups(raw, floor=[row[:4]])))
    assert (found["faces"], found["measure"], found["boundaries"]["floor"]) == (faces, pytest.approx(measure), 1)


def test_polar_grid_closes_its_seam_and_its_centre():
    raw = grid((3, 8, 2))
    radius, angle, z = raw.points.T * [[1], [2 * np.pi], [1]]
    mesh = checked(replace(raw, points=np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])))
    assert describe(mesh)["boundaries"] == {"zmin": 24, "zmax": 24, "unnamed": 16}


def test_face_without_area_is_dropped():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0, 0]])
    faces = Ragged.from_lists([[0, 1, 2], [0, 2, 3], [1, 2, 3], [0, 4, 3], [4, 1, 3], [0, 4, 1]])
    assert checked(RawMesh(points, [Polyhedra(faces, Ragged.from_lists([range(6)]))])).n_faces == 5


def test_warped_faces_are_split_but_counted_once():
    mesh = checked(warped_hexahedra(4), tolerance=1e-13)
    assert describe(mesh) == describe(clean(grid((4, 4, 4)))) | measuring(1)
    assert mesh.face_is_extra.sum() >= 144 and "Split 144 warped faces" in mesh.notes[0]


def test_rounding_to_single_precision_counts_as_warping():
    exact = clean(moved(grid((3, 3, 3)), turn_seed=0))
    rounded = checked(moved(grid((3, 3, 3)), turn_seed=0, single=True), tolerance=1e-9)
    assert not exact.face_is_extra.any() and rounded.face_is_extra.any()
    assert boundary_measure(rounded) == pytest.approx(6)


def test_warped_non_convex_face_is_split_within_its_outline():
    raw = prism_on(U_SHAPE)
    raw.points[8:, 2] += 1e-4 * U_SHAPE.prod(axis=1)
    assert boundary_measure(checked(raw)) == pytest.approx(2 * 6.5 + 17, rel=1e-3)


def test_thin_twisted_layers_keep_their_volumes():
    raw = grid((4, 4, 3), high=(1, 1, 3e-4))
    raw.points[:, 2] += 0.5 * raw.points[:, 0] * raw.points[:, 1]
    mesh = checked(raw)
    assert cell_geometry(mesh).measures == pytest.approx(1e-4 / 16)
    assert describe(mesh)["boundary_faces"] == 80


def test_groups_may_overlap_and_hold_interior_faces():
    raw = with_groups(grid((2, 1)), floor=[[0, 2], [4, 2]], heater=[[2, 0], [2, 3]], cut=[[2, 3]], stray=[[0, 5]])
    raw.cell_groups = {"all": np.array([1, 0, 1]), "é 1": np.array([1])}
    mesh = checked(raw)
    assert describe(mesh)["boundaries"] == {"floor": 2, "heater": 1, "xmin": 1, "xmax": 1, "ymax": 2}
    assert describe(mesh)["regions"] == {"all": 2, "é 1": 1}
    assert "'stray'" in mesh.notes[0] and describe(mesh)["inner_faces"] == {"heater": 1, "cut": 1}


def test_file_may_use_our_names_for_other_faces():
    found = describe(checked(with_groups(grid((1, 1)), xmin=[[0, 2]])))
    assert found["boundaries"] == {"xmin": 2, "xmax": 1, "ymax": 1}


def test_group_may_have_its_own_copies_of_points():
    raw = grid((1, 1))
    raw.points = np.vstack([raw.points, raw.points[:2]])
    assert describe(checked(with_groups(raw, inlet=[[4, 5]])))["boundaries"]["inlet"] == 1


@pytest.mark.parametrize(
    "raw",
    [
        with_groups(side_by_side(grid((1, 1)), grid((1, 1), (1, 0), (2, 1))), left=[[2, 3]], right=[[4, 5]]),
        with_groups(grid((2, 1)), left=[[2, 3]], right=[[3, 2]]),
        with_groups(grid((2, 1)), left=[[3, 2]], right=[[2, 3]], floor=[[2, 0]]),
        with_groups(grid((2, 1, 1)), left=[[4, 6, 7, 5]], right=[[4, 5, 7, 6]]),
    ],
    ids=["own points", "shared points", "inward faces", "3D"],
)
def test_baffle_keeps_a_name_on_each_side(raw):
    mesh = checked(raw)
    for cell, name in enumerate(["left", "right"]):
        assert np.isin(mesh.boundaries[name], mesh.cell_faces.take(np.array([cell])).values).tolist() == [True]
    assert "baffle" in mesh.notes[-1]


def test_seam_named_on_one_side_is_no_baffle():
    raw = with_groups(side_by_side(grid((1, 1)), grid((1, 1), (1, 0), (2, 1))), seam=[[2, 3]])
    assert describe(checked(raw))["boundary_faces"] == 6


def test_hashes_that_differ_only_in_their_low_bits_are_sorted():
    rng = np.random.default_rng(0)
    keys = rng.integers(0, 50, 1000, dtype=np.uint64) << np.uint64(58) | rng.integers(0, 9, 1000, dtype=np.uint64)
    in_order, order = sort_keys(keys)
    assert np.array_equal(order, np.argsort(keys, kind="stable")) and np.array_equal(in_order, keys[order])


def test_raw_mesh_is_left_as_it_was():
    raw = side_by_side(warped_hexahedra(2), grid((1, 1, 1), (3, 0, 0), (2, 1, 1)))
    points, corners = raw.points.copy(), raw.blocks[1].corners.copy()
    clean(raw)
    assert np.array_equal(raw.points, points) and np.array_equal(raw.blocks[1].corners, corners) and not raw.notes


def test_clean_up_never_imports_scipy():
    script = "import sys, mesh_builders, hho_mpi.mesh.cleanup as c; c.clean(mesh_builders.two_blocks(3))"
    script = f"import sys; sys.path[:0] = ['.', 'tests']; {script}; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, timeout=60).returncode == 0
