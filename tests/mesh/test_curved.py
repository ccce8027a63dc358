"""Curvature through the repair, the `.h5` format and the partition."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from curved_meshes import assert_closed, assert_follows, bend, curved
from mesh_builders import grid, moved, octree, quadtree, side_by_side, simplices, two_blocks, warped_hexahedra
from support import on_ranks

from hho_mpi.cli import mesh as mesh_command
from hho_mpi.errors import InputError, MeshError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.cleanup.straighten import straightened
from hho_mpi.mesh.formats.native import read_mesh, write_mesh
from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.mesh.raw import Elements, RawMesh
from hho_mpi.mesh.report import describe, report

COUNTS = ("cells", "faces", "boundary_faces")


def scattered(raw):
    """Each cell with its own points, and every other one mirrored."""
    (block,) = raw.blocks
    mirror = {3: [0, 2, 1], 4: [1, 0, 3, 2], 8: [4, 5, 6, 7, 0, 1, 2, 3]}[block.corners.shape[1]]
    corners = np.where(np.arange(len(block))[:, None] % 2, block.corners, block.corners[:, mirror])
    return RawMesh(raw.points[corners.ravel()], [Elements(block.shape, np.arange(corners.size).reshape(corners.shape))])


REPAIRED = {
    "seams in 2D": lambda: scattered(simplices(grid((3, 2)))),
    "seams in 3D": lambda: scattered(grid((2, 2, 2))),
    "quadtree": quadtree,
    "octree": octree,
    "unrelated edges": lambda: two_blocks(2),
    "triangles on a quadrilateral": lambda: side_by_side(
        grid((1, 1, 1), high=(0.5, 1, 1)), simplices(grid((1, 2, 3), low=np.array([0.5, 0, 0])))
    ),
    "thin layers": lambda: side_by_side(
        grid((1, 1, 1), high=(0.999, 1, 1)), grid((3, 2, 2), low=np.array([0.999, 0, 0]))
    ),
}


@pytest.mark.parametrize("name", REPAIRED)
def test_a_repaired_mesh_keeps_its_shape(name):
    flat, mesh = describe(clean(REPAIRED[name]())), clean(curved(REPAIRED[name](), order=3))
    assert [describe(mesh)[key] for key in COUNTS] == [flat[key] for key in COUNTS]
    assert assert_closed(mesh).sum() == pytest.approx(1, rel=1e-12) == describe(mesh)["measure"]
    assert_follows(mesh)


def ring(points):
    """From x to the radius, and y to the angle."""
    turned = (1 + points[:, 0]) * np.exp(1.5j * points[:, 1])
    return np.column_stack([turned.real, turned.imag, points[:, 2:]])


@pytest.mark.parametrize("build", [quadtree, octree, lambda: two_blocks(2)])
def test_sides_that_interpolate_one_circle_are_joined(build):
    mesh = clean(curved(build(), ring))
    assert describe(mesh)["boundary_faces"] == describe(clean(build()))["boundary_faces"]
    assert assert_closed(mesh).sum() == pytest.approx(2.25, rel=1e-3)


def test_a_planar_interface_with_a_round_rim():
    raw = side_by_side(grid((1, 2, 1), high=(1, 1, 0.5)), grid((2, 3, 1), low=np.array([0, 0, 0.5])))
    mesh = clean(curved(raw, ring, order=4))
    assert describe(mesh)["boundary_faces"] == describe(clean(raw))["boundary_faces"]
    assert assert_closed(mesh).sum() == pytest.approx(2.25, rel=1e-6)
    assert any("Straightened" in note for note in mesh.notes)


@pytest.mark.parametrize("dimension", [2, 3])
def test_straight_cells_are_straight_to_the_precision_of_the_file(dimension):
    raw = grid((3,) * dimension)
    sliding = curved(raw, lambda points: points + 0.3 * points**2, order=3)
    assert clean(moved(sliding, shift=5, turn_seed=1, single=True)).bends is None
    slightly = curved(raw, lambda points: points + 1e-5 * (bend(points) - points))
    assert clean(slightly).bends.order == 2


def test_warped_cells_are_split_unless_they_are_curved():
    assert describe(clean(curved(warped_hexahedra(), lambda points: points))) == describe(clean(warped_hexahedra()))

    def bulge_at_the_top(points):
        return points + np.maximum(points[:, 2:] - 0.9, 0) * np.sin(3 * points[:, :1]) * [0, 0, 1]

    raw = curved(warped_hexahedra(), bulge_at_the_top)
    mesh, by_corners = clean(raw), clean(replace(raw, high_order=[]))
    assert 0 < mesh.face_is_extra.sum() < by_corners.face_is_extra.sum()
    assert_closed(mesh)
    again = straightened(mesh)
    assert np.array_equal(again.points[again.face_points.values], by_corners.points[by_corners.face_points.values])


def test_a_node_that_is_left_out_leaves_its_edge_straight():
    raw = curved(grid((1, 1)))
    raw.high_order[0].nodes[0, 4:] = -1
    assert clean(raw).bends is None


def test_a_hole_with_two_corners_is_warned_of():
    raw = curved(simplices(grid((1, 1))), lambda points: points)
    raw.points[np.flatnonzero((raw.points == 0.5).all(axis=1))] += [[0.1, -0.1], [-0.1, 0.1]]
    assert "Warning: the cells at 1 edge bend it in different ways" in report(clean(raw))


def test_a_node_that_is_not_finite_is_refused():
    raw = curved(grid((1, 1)))
    raw.points[-1] = np.nan
    with pytest.raises(MeshError, match="not finite"):
        clean(raw)


@pytest.fixture
def stored(tmp_path):
    write_mesh(clean(curved(octree())), tmp_path / "bent.h5")
    return tmp_path / "bent.h5"


def test_only_a_curved_mesh_needs_version_2(stored, tmp_path):
    mesh = clean(curved(octree()))
    assert np.array_equal(read_mesh(stored).bends.shifts.values, mesh.bends.shifts.values)
    assert "of order 2" in report(read_mesh(stored))
    write_mesh(load_mesh(stored, curved=False), tmp_path / "flat.h5")
    for name, version in ("bent", 2), ("flat", 1):
        with h5py.File(tmp_path / f"{name}.h5") as file:
            assert file.attrs["version"] == version


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.attrs.modify("order", 3), "wrong number of nodes"),
        (lambda file: file.attrs.modify("order", 10**6), "its order"),
        (lambda file: file.pop("face_shifts"), "no dataset 'face_shifts'"),
        (lambda file: file["face_shifts"].__setitem__(1, np.nan), "not finite"),
        (lambda file: file["face_shifts"].__setitem__(1, 0.1), "not closed"),
    ],
)
def test_damaged_bends_are_refused(stored, damage, cause):
    with h5py.File(stored, "r+") as file:
        damage(file)
    with pytest.raises(MeshError, match=cause):
        read_mesh(stored)


def test_a_vtu_file_is_said_to_lack_the_curvature(stored, tmp_path, capsys):
    assert mesh_command.main([str(stored), "--output", str(tmp_path / "a.vtu")]) == 0
    assert "without the curvature" in capsys.readouterr().err


def shared_out(comm, stored, periodic):
    from hho_mpi.mesh.distribution import join_periodic

    part = load_part(comm, stored, box=[[0, 0, 0], [2, 3, 4]])
    found = dict(zip(part.cell_ids, assert_closed(part.mesh))), part.description
    sides = load_part(comm, periodic)
    joined = join_periodic(sides, *(sides.mesh.boundaries[name] for name in ("zmin", "zmax")), ("zmin", "zmax"))
    assert_closed(joined.mesh)
    shifts = joined.mesh.bends.shifts
    lopsided = replace(
        sides.mesh.bends, shifts=shifts.with_values(shifts.values * np.arange(len(shifts.values))[:, None])
    )
    with pytest.raises(InputError, match="curved otherwise"):
        join_periodic(
            replace(sides, mesh=replace(sides.mesh, bends=lopsided)),
            *(sides.mesh.boundaries[name] for name in ("zmin", "zmax")),
            ("zmin", "zmax"),
        )
    return *found, [(joined.face_ids[f], shifts.take(np.array([f])).values) for f in range(len(shifts))]


def test_ranks_share_the_curved_faces(stored, tmp_path):
    write_mesh(clean(curved(scattered(grid((2, 2, 2))), ring, order=3)), periodic := tmp_path / "ring.h5")
    whole = load_mesh(stored, box=[[0, 0, 0], [2, 3, 4]])
    measures, facts, seen = assert_closed(whole), describe(whole), {}
    assert facts["measure"] == pytest.approx(24 / np.ptp(load_mesh(stored).points, axis=0).prod())
    for own, description, faces in on_ranks(3, shared_out, stored, periodic):
        assert list(own.values()) == pytest.approx(measures[list(own)])
        assert description == facts | {key: pytest.approx(facts[key]) for key in ("measure", "straight_measure")}
        for face_id, shifts in faces:
            assert seen.setdefault(face_id, shifts) == pytest.approx(shifts, abs=1e-12)
    assert len(seen) == 32
