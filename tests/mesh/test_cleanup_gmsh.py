"""Geometries as people leave them, meshed and written by the real Gmsh."""

import numpy as np
import pytest
from mesh_builders import assert_sound, boundary_measure

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.report import describe, report

gmsh = pytest.importorskip("gmsh")


@pytest.fixture
def meshed(tmp_path):
    def finish(dimension):
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(tmp_path / "mesh.msh"))
        mesh = clean(read_raw(tmp_path / "mesh.msh"))
        assert_sound(mesh)
        return mesh

    gmsh.initialize(["", "-v", "0"], interruptible=False)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
    yield finish
    gmsh.finalize()


def test_clockwise_disc_with_a_centre_point(meshed):
    shapes = gmsh.model.occ
    centre, rim = shapes.addPoint(0, 0, 0), [shapes.addPoint(x, y, 0) for x, y in [(1, 0), (0, -1), (-1, 0), (0, 1)]]
    shapes.addPlaneSurface([shapes.addCurveLoop([shapes.addCircleArc(rim[i - 1], centre, rim[i]) for i in range(4)])])
    mesh = meshed(2)
    assert (mesh.dimension, describe(mesh)["measure"]) == (2, pytest.approx(np.pi, rel=0.02))
    assert "Dropped 1 point" in report(mesh)


@pytest.mark.parametrize("named", [False, True])
def test_squares_that_were_never_fused(meshed, named):
    squares = [gmsh.model.occ.addRectangle(x, 0, 0, 1, 1) for x in (0, 1)]
    gmsh.model.occ.synchronize()
    if named:
        seam = gmsh.model.getEntitiesInBoundingBox(0.9, -1, -1, 1.1, 2, 1, dim=1)
        gmsh.model.addPhysicalGroup(1, [tag for _, tag in seam], name="plate")
        gmsh.model.addPhysicalGroup(2, squares, name="fluid")
    mesh = meshed(2)
    assert boundary_measure(mesh) == pytest.approx(8 if named else 6)
    assert f"Connected parts  {2 if named else 1}" in report(mesh)
    assert ("baffle" if named else "on seams") in report(mesh)


def test_cracked_curve_is_a_baffle(meshed, tmp_path):
    shapes = gmsh.model.occ
    plate = shapes.addLine(shapes.addPoint(0.5, 0.1, 0), shapes.addPoint(0.5, 0.9, 0))
    _, (square, line) = shapes.fragment([(2, shapes.addRectangle(0, 0, 0, 1, 1))], [(1, plate)])
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(2, [square[0][1]], name="fluid")
    gmsh.plugin.setNumber("Crack", "Dimension", 1)  # a plugin keeps its settings after finalize
    gmsh.plugin.setNumber("Crack", "PhysicalGroup", gmsh.model.addPhysicalGroup(1, [line[0][1]], name="plate"))
    assert boundary_measure(meshed(2)) == pytest.approx(4)
    gmsh.plugin.run("Crack")
    gmsh.write(str(tmp_path / "cracked.msh"))
    assert boundary_measure(clean(read_raw(tmp_path / "cracked.msh")), "plate") == pytest.approx(2 * 0.8)


def test_boxes_that_were_never_fused(meshed):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.addBox(1, 0.3, 0, 1, 1, 0.5)
    assert boundary_measure(meshed(3)) == pytest.approx(6 + 4 - 2 * 0.35)


def test_sphere_meshed_only_on_its_surface(meshed):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    with pytest.raises(MeshError, match="surface in space"):
        meshed(2)
