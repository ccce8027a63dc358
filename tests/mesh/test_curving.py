"""Walls bent onto shapes, against the shapes themselves, exact measures and Gmsh's own Jacobians."""

import meshio
import numpy as np
import pytest
from curved_meshes import all_patches, assert_closed
from mesh_builders import grid
from mpi4py import MPI
from ring_meshes import CIRCLE, write_ring
from support import on_ranks
from wall_cases import BODY, bent, case_of, points_on, polygon, radii, sound, wall, write_gmsh, write_tube

import hho_mpi
from hho_mpi.mesh.curving.curved_cells import CurvedCells, needs_mending
from hho_mpi.mesh.curving.facets import find_faceting
from hho_mpi.mesh.curving.surface import Surface
from hho_mpi.mesh.curving.walls import RINGS
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.walls import bent_part, lay_out
from hho_mpi.runtime.warnings import Warnings


def write_grid(path, counts, mapping):
    """The unit box, mapped."""
    raw = grid(counts)
    points = np.pad(mapping(raw.points[:, : len(counts)].copy()), ((0, 0), (0, 3 - len(counts))))
    meshio.write_points_cells(path, points, [("quad" if len(counts) == 2 else "hexahedron", raw.blocks[0].corners)])
    return path


@pytest.mark.parametrize("shape", [CIRCLE, "smooth", lambda x, y, z=0: np.hypot(x, y) - 1])
@pytest.mark.parametrize(
    "options", [{}, {"cells": "triangle", "skew": 0.5}, {"length": 1, "tilt": 0.4}, {"cells": "triangle", "length": 1}]
)
def test_thin_layers_bend_with_the_wall(tmp_path, shape, options):
    tilt = options.get("tilt", 0)
    on_ends = f"abs(z - {tilt} * x - 0.25) > 0.249" if "length" in options else "x^2 + y^2 > 3"
    source = write_ring(tmp_path / "ring.vtu", 16, **options)
    part, points = sound(
        source, body=wall(shape, where=f"{BODY} and not {on_ends}"), ends={"where": on_ends, "type": "outflow"}
    )
    assert radii(points["body"]) == pytest.approx(1, abs=1e-4 if tilt and shape == "smooth" else 2e-5)
    if "length" in options:
        assert np.abs(points["ends"] @ [-tilt, 0, 1] - 0.25) == pytest.approx(0.25, abs=1e-12)
    assert radii(points_on(part.mesh, np.flatnonzero(part.mesh.bends.is_curved))).max() < 1.55


def test_a_wall_of_triangles_that_is_one_cell_thick(tmp_path):
    ring = meshio.read(write_ring(tmp_path / "ring.vtu", 16, thinness=0.1, length=1))
    tetrahedra = ring.cells[0].data[:, [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))]]
    meshio.write_points_cells(tmp_path / "slab.vtu", ring.points, [("tetra", tetrahedra.reshape(-1, 4))])
    points = sound(tmp_path / "slab.vtu", body=wall("smooth", where=f"{BODY} and 0.01 < z < 0.49"))[1]["body"]
    assert radii(points) == pytest.approx(1, abs=4e-4)  # a fiftieth of the arcs' bulge


def ellipse_error(tmp_path, around):
    ring = meshio.read(write_ring(tmp_path / "ring.vtu", around, thinness=1))
    ring.points[:, 0] *= 1.4
    ring.write(tmp_path / "ellipse.vtu")
    points = sound(tmp_path / "ellipse.vtu", body=wall("smooth", where="(x / 1.4)^2 + y^2 < 1.0001"))[1]["body"]
    return np.abs(radii(points / [1.4, 1]) - 1).max()


def wave(points):
    return 0.05 * np.prod(np.sin(2 * np.pi * points[:, :-1] + 1), axis=1)


def wavy_floor(points):
    points[:, -1] += wave(points) * (1 - points[:, -1])
    return points


def wave_error(tmp_path, count):
    source = write_grid(tmp_path / "wave.vtu", (count, count, 1), wavy_floor)
    points = sound(source, floor=wall("smooth", where="z < 0.1"))[1]["floor"]
    return np.sqrt(np.mean((points[:, 2] - wave(points)) ** 2))


@pytest.mark.parametrize("error, count", [(ellipse_error, 32), (wave_error, 10)])
def test_smooth_walls_converge_at_fourth_order_or_more(tmp_path, error, count):
    assert np.log2(error(tmp_path, count) / error(tmp_path, 2 * count)) > 4


def test_smooth_keeps_edges_and_planes(tmp_path):
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 10))
    outline = np.r_[arc, np.linspace(1j, 1j - 1, 5)[1:], np.linspace(-1j - 1, -1j, 5)[:-1]]
    source = write_tube(tmp_path / "d.vtu", np.c_[outline.real, outline.imag], length=3)
    part, points = sound(source, default=wall("smooth"))
    assert part.description["measure"] == pytest.approx(3 * (2 + np.pi / 2), abs=1e-5)
    x, y, z = points["default"].T
    heights = [np.where(x > 0, np.hypot(x, y), np.abs(y)) - 1, -1 - x, -z, z - 3]
    assert np.max(heights, axis=0) == pytest.approx(0, abs=1e-4)


def test_a_long_straight_face_beside_an_arc_stays_straight(tmp_path):
    arc = 0.2 * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 10))
    outline = np.r_[arc + 3, -arc - 3]
    part, _ = sound(write_tube(tmp_path / "slot.vtu", np.c_[outline.real, outline.imag]), default=wall("smooth"))
    assert part.description["measure"] == pytest.approx(2 * (2.4 + 0.04 * np.pi), rel=1e-3)


def test_the_feature_angle_says_what_is_an_edge(tmp_path):
    source = write_tube(tmp_path / "octagon.vtu", polygon(8))
    assert bent(source, default=wall("smooth"))[0].mesh.bends is None
    part, _ = sound(source, default=wall("smooth", feature_angle=50))
    assert part.description["measure"] == pytest.approx(2 * np.pi, rel=1e-4)


def test_boundaries_meet_at_an_edge_however_gently(tmp_path):
    def nozzle(points):
        points[:, 1] *= 1 - 0.3 * np.maximum(points[:, 0] - 0.5, 0)
        return points

    source = write_grid(tmp_path / "nozzle.vtu", (4, 1), nozzle)
    sides = {"pipe": wall("smooth", where="y > 0.99"), "cone": wall("smooth", where="0.8 < y < 0.99")}
    assert bent(source, **sides)[0].mesh.bends is None


@pytest.mark.parametrize("shape", ["smooth", "max(x^2 + y^2 + z^2 - 1, 0.64 - x^2 - y^2 - (z - 1.2)^2)"])
def test_a_curved_edge_stays_sharp(tmp_path, shape):
    def bitten_ball(occ):
        occ.cut([(3, occ.addSphere(0, 0, 0, 1))], [(3, occ.addSphere(0, 0, 1.2, 0.8))])

    write_gmsh(tmp_path / "ball.msh", bitten_ball, 0.33)
    points = sound(tmp_path / "ball.msh", default=wall(shape, feature_angle=45))[1]["default"]
    heights = [np.linalg.norm(points, axis=1) - 1, 0.8 - np.linalg.norm(points - [0, 0, 1.2], axis=1)]
    assert np.max(heights, axis=0) == pytest.approx(0, abs=5e-5)


@pytest.mark.parametrize("source", ["hexagonal:8x8", "voronoi:4x4x4"])
def test_vertices_near_a_shape_are_moved_onto_it(source):
    last = "y" if source.startswith("hexagonal") else "z"
    part, points = sound(source, floor=wall(f"{last} - 0.03 * sin(3 * x + 1)", where=f"{last} < 1e-9"))
    assert points["floor"][:, -1] == pytest.approx(0.03 * np.sin(3 * points["floor"][:, 0] + 1), abs=2e-6)
    assert part.description["measure"] == pytest.approx(1 + 0.01 * (np.cos(4) - np.cos(1)), abs=1e-7)


@pytest.mark.parametrize("shape", ["smooth", "x^2 + y^2 - 1"])
def test_split_faces_and_rounded_vertices(tmp_path, shape):
    ring = meshio.read(write_ring(tmp_path / "ring.vtu", 16, thinness=1, length=3))
    turned = (ring.points[:, 0] + 1j * ring.points[:, 1]) * np.exp(0.2j * ring.points[:, 2])
    ring.points[:, :2] = np.c_[turned.real, turned.imag].round(5)
    ring.write(tmp_path / "twisted.vtu")
    part, points = sound(tmp_path / "twisted.vtu", body=wall(shape, where=f"{BODY} and 0.01 < z < 1.49"))
    assert part.mesh.face_is_extra[part.mesh.boundaries["body"]].any()
    assert radii(points["body"]) == pytest.approx(1, abs=1e-4 if shape == "smooth" else 1e-6)


def test_a_shape_may_end_at_the_wall_as_a_root_does(tmp_path):
    def nose(points):
        return np.c_[(2 * points[:, 0] - 1) ** 2 - points[:, 1], 2 * points[:, 0] - 1]

    source = write_grid(tmp_path / "nose.vtu", (10, 2), nose)
    x, y = sound(source, body=wall("abs(y) - sqrt(x)", where="x > y^2 - 1e-9"))[1]["body"].T
    assert x == pytest.approx(y**2, abs=1e-5)


def test_periodic_sides_stay_translates(tmp_path):
    source = write_grid(tmp_path / "wave.vtu", (8, 8, 6), lambda points: wavy_floor(points ** [1, 1, 4]))
    pairs = {f"{axis}min": {"partner": f"{axis}max"} for axis in "xy"}
    part, points = sound(
        source, floor=wall("smooth", where="z < 0.1 and abs(x - 0.5) < 0.49 and abs(y - 0.5) < 0.49"), **pairs
    )
    order = np.argsort(part.face_ids, kind="stable")
    twins = np.flatnonzero(np.diff(part.face_ids[order]) == 0)
    one, other = (part.mesh.bends.shifts.take(order[twins + i]) for i in (0, 1))
    assert np.abs(one.values).max() > 1e-3
    assert one.values == pytest.approx(other.values, abs=1e-14)
    assert points["xmin"][:, 0] == pytest.approx(0, abs=1e-14)


def test_bending_again_changes_nothing_but_the_order(tmp_path):
    source = write_ring(tmp_path / "ring.vtu", 16)
    cases = [case_of(source, degree, body=wall(CIRCLE, where=BODY)) for degree in (1, 4)]
    once = bent_part(cases[0], load_part(MPI.COMM_SELF, source))
    assert bent_part(cases[0], once).mesh.bends.shifts.values == pytest.approx(once.mesh.bends.shifts.values, abs=1e-12)
    higher, assigned = lay_out(cases[1], once, Warnings())
    assert not needs_mending(higher)
    assert radii(points_on(higher.mesh, assigned["body"])) == pytest.approx(1, abs=2e-8)


def with_bent_wall_alone(source, path):
    """As Gmsh's setOrder leaves a boundary layer."""
    ring = meshio.read(source)
    quads = ring.cells[0].data
    ends = ring.points[quads], ring.points[np.roll(quads, -1, axis=1)]
    middles = ((ends[0] + ends[1]) / 2).reshape(-1, 3)
    on_wall = radii(middles) < 1
    on_wall &= (radii(ends[0].reshape(-1, 3)) < 1 + 1e-12) & (radii(ends[1].reshape(-1, 3)) < 1 + 1e-12)
    middles[on_wall] /= radii(middles[on_wall])[:, None]
    cells = np.hstack([quads, len(ring.points) + np.arange(quads.size).reshape(-1, 4)])
    meshio.write_points_cells(path, np.vstack([ring.points, middles]), [("quad8", cells)])
    return path


def test_a_file_with_folded_layers_is_mended(tmp_path):
    source = with_bent_wall_alone(write_ring(tmp_path / "ring.vtu", 16), tmp_path / "folded.vtu")
    assert needs_mending(load_part(MPI.COMM_SELF, str(source)))
    part, points = sound(source, body=wall(where=BODY))
    assert "16 cells" in part.mesh.notes[-1]
    assert radii(points["body"]) == pytest.approx(1, abs=1e-4)


def ring_in_box(occ):
    occ.cut([(3, occ.addBox(-1.6, -1.6, -0.7, 3.2, 3.2, 1.4))], [(3, occ.addTorus(0, 0, 0, 1, 0.4))])


def test_the_slivers_that_gmsh_calls_inverted_are_found_and_opened(tmp_path):
    inverted = write_gmsh(tmp_path / "torus.msh", ring_in_box, 0.55, order=2)
    given = load_part(MPI.COMM_SELF, str(tmp_path / "torus.msh"))
    checked = CurvedCells(given.mesh, 2, np.zeros(len(given.mesh.points), dtype=bool))
    assert np.sum(checked.clearances(checked.old) < 0.01) == inverted > 0
    part, _, warnings = bent(tmp_path / "torus.msh")
    assert not warnings
    assert not needs_mending(part)
    assert assert_closed(part.mesh).sum() == pytest.approx(given.description["measure"], rel=1e-5)


def test_a_wall_that_would_cross_another_is_left_flat_there(tmp_path):
    source = write_grid(tmp_path / "gap.vtu", (4, 2), lambda points: points * [4, 0.05])
    shape = "y - sin(pi * x)^2 * where(x < 1, 0.08, 0.01)"
    part, assigned, (warning,) = bent(source, floor=wall(shape, where="y < 1e-9"))
    assert "inside out" in warning
    assert not needs_mending(part)
    x, y = points_on(part.mesh, assigned["floor"]).T
    assert y[x < 1] == pytest.approx(0, abs=1e-14)
    assert y[x > 2].max() > 0.005


def test_a_file_whose_folded_cell_is_left_flat_is_described_as_solved(tmp_path):
    corners = [[0, 0], [1, 0], [1, 0.1], [0, 0.1], [0.5, 0.12], [1, 0.05], [0.5, 0.1], [0, 0.05]]
    meshio.write_points_cells(tmp_path / "folded.vtu", np.pad(corners, ((0, 0), (0, 1))), [("quad8", [range(8)])])
    part, _, (warning,) = bent(tmp_path / "folded.vtu")
    assert "left flat" in warning
    assert (part.description["order"], part.description["measure"]) == (1, pytest.approx(0.1))


@pytest.mark.parametrize(
    "shape, cause",
    [
        ("x^2 + y^2 - 4", "lies far from the boundary"),
        ("x^2 + y^2 - 1.2", "lies far from the boundary"),
        ("(x - 0.3)^2 + y^2 - 1", "lies far from the boundary"),
        ("x^2 + y^2 + 1", "has no zero near"),
        ("sqrt(x) - 1", "is not finite at"),
        ("x^2 + y^2 = 1", "an expression that is zero on the boundary"),
        ("smoth", 'did you mean "smooth"'),
        ("2 - 2", "does not depend on x"),
        ("x^2 + z^2 - 1", "uses z"),
    ],
)
def test_a_wrong_shape_is_refused_by_name(tmp_path, shape, cause):
    with pytest.raises(hho_mpi.CaseError, match=f"boundary.body.shape: .*{cause}"):
        bent(write_ring(tmp_path / "ring.vtu", 16), body=wall(shape, where=BODY))


def faces_by_id(comm, jobs):
    results = []
    for source, boundary in jobs:
        part, _, warnings = bent(source, 3, comm, **boundary)
        found = {}
        for rows, patches in all_patches(part.mesh):
            curved = part.mesh.bends.is_curved[rows]
            found |= dict(zip(part.face_ids[rows].tolist(), zip(curved, patches.nodes)))
        flat = load_part(comm, str(source))
        faceted = {name: (it.angle, *it.where) for name, it in find_faceting(flat, flat.mesh.boundaries).items()}
        held = len(Surface.of(flat, [np.flatnonzero(flat.face_neighbours < 0)], 1, RINGS).ids)
        results.append((found, (part.mesh.notes, warnings, faceted), held))
    return results


def test_the_bend_does_not_depend_on_the_partition(tmp_path):
    write_gmsh(tmp_path / "torus.msh", ring_in_box, 0.55, order=2)
    gap = write_grid(tmp_path / "gap.vtu", (4, 2), lambda points: points * [4, 0.05])
    jobs = [
        (
            write_ring(tmp_path / "ring.vtu", 16, "triangle", length=1),
            {"body": wall("smooth", where=f"{BODY} and 0.1 < z < 0.4")},
        ),
        (write_tube(tmp_path / "long.vtu", polygon(14) * [1.2, 1], 60), {"default": wall("smooth", feature_angle=40)}),
        ("voronoi:3x3x3", {"floor": wall("z - 0.03 * sin(3 * x + 1)", where="z < 1e-9")}),
        ("cartesian:3x1", {"floor": wall("y - 0.03 * sin(3 * x + 1)", where="y < 1e-9")}),
        (gap, {"floor": wall("y - sin(pi * x)^2 * where(x < 1, 0.08, 0.01)", where="y < 1e-9")}),
        (tmp_path / "torus.msh", {}),
    ]
    wholes = faces_by_id(MPI.COMM_SELF, jobs)
    for of_rank in on_ranks(4, faces_by_id, jobs):
        assert of_rank[1][2] < 0.7 * wholes[1][2]  # a rank holds only the part of a long wall that is near it
        for (whole, said, _), (own, said_here, _) in zip(wholes, of_rank):
            assert said_here == said
            assert [is_curved for is_curved, _ in own.values()] == [whole[face][0] for face in own]
            assert max((np.abs(nodes - whole[face][1]).max() for face, (_, nodes) in own.items()), default=0) < 1e-11
