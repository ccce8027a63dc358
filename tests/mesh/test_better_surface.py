"""The better surface that error bars are taken from, against the true one."""

import numpy as np
import pytest
from curved_meshes import case_mesh
from mpi4py import MPI
from wall_cases import case_of, points_on, radii, wall, write_gmsh

from hho_mpi.mesh.geometry import true_geometry
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.walls import lay_out, with_better_surface
from hho_mpi.runtime.warnings import Warnings


def given_and_better(source, comm=MPI.COMM_SELF, **boundary):
    case, part = case_of(source, **boundary), load_part(comm, str(source))
    return [each and lay_out(case, each, Warnings()) for each in (part, with_better_surface(case, part))]


def test_a_flat_outlet_gains_what_its_round_rim_lacked(tmp_path):
    both = given_and_better(case_mesh(tmp_path, "aneurysm", order=2), outlet={"type": "outflow"}, default=wall())
    given, better = (true_geometry(part.mesh)[0].measures[faces["outlet"]].sum() for part, faces in both)
    assert (better - given) / (4 * np.pi - given) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("order, shape", [(2, None), (3, None), (1, "smooth"), (1, "(x / 1.5)^2 + y^2 - 1")])
def test_an_ellipse_comes_closer(tmp_path, order, shape):
    write_gmsh(tmp_path / "ellipse.msh", lambda occ: occ.addDisk(0, 0, 0, 1.5, 1), 0.12, order)
    both = given_and_better(tmp_path / "ellipse.msh", default=wall(shape))
    given, better = (np.abs(radii(points_on(part.mesh, at["default"]) / [1.5, 1]) - 1).max() for part, at in both)
    assert better < given / (2 if shape == "smooth" else 30)


def test_facets_are_rounded_and_a_box_needs_nothing(tmp_path):
    better = given_and_better(case_mesh(tmp_path, "annulus"))[1][0]
    assert better.description["measure"] == pytest.approx(3 * np.pi, rel=1e-7)
    assert given_and_better("voronoi:2x2x2")[1] is None
