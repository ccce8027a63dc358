"""Thin films between curved walls, whose bowed cells are split unasked, against a journal bearing's known load."""

import numpy as np
import pytest
from curved_meshes import assert_closed, case_mesh
from mpi4py import MPI
from ring_meshes import past_cylinder, write_film, write_ring
from support import on_ranks, shared

import hho_mpi
from hho_mpi.mesh.curving.curved_cells import needs_mending
from hho_mpi.mesh.load import load_part
from hho_mpi.mesh.refinement import films
from hho_mpi.mesh.refinement.hanging import has_hanging_edges
from hho_mpi.problem.walls import named_and_joined
from hho_mpi.simulation.films import with_fitting_cells

LOAD = -595593.3
VOLUME = np.pi * (0.02505**2 - 0.025**2)


def bearing(source, changes=()):
    return hho_mpi.Case(shared("cases/bearing.toml")).replace({"mesh.source": source, **dict(changes)})


def split(case, comm=MPI.COMM_SELF):
    return with_fitting_cells(case, load_part(comm, str(case.mesh.source)), None, pytest.fail)


# The second load is that of degree 3 on 768 × 3 cells, which are too short to be bowed.
@pytest.mark.parametrize("around, across, eccentricity, load", [(64, 4, 0.8, LOAD), (48, 3, 0.6, -374769.6)])
def test_a_coarse_bearing_gives_its_load(tmp_path, capsys, around, across, eccentricity, load):
    source = case_mesh(tmp_path, "bearing", around=around, across=across, eccentricity=eccentricity)
    case = bearing(source, {"boundary.bush.shape": f"(x - {eccentricity * 50e-6})^2 + y^2 - 0.02505^2"})
    summary = hho_mpi.solve(case, verbose=True).summary
    assert summary["boundaries"]["journal"]["force"] == pytest.approx([0, load], abs=3e-4 * abs(load))
    assert summary["newton_iterations"] <= 8 and not summary["warnings"]
    assert f"{summary['mesh']['cells']} cells for {around * across}" in " ".join(capsys.readouterr().out.split())


def test_the_bar_on_a_bearing_of_order_2_is_not_idle(tmp_path):
    changes = {"boundary.bush.shape": None, "boundary.journal.shape": None, "accuracy.estimate": True}
    summary = hho_mpi.solve(bearing(case_mesh(tmp_path, "bearing", around=128, order=2), changes)).summary
    error = abs(summary["boundaries"]["journal"]["force"][1] - LOAD)
    assert error < summary["estimates"]["boundaries"]["journal"]["force"][1] < 30 * error
    assert not summary["warnings"]


@pytest.mark.parametrize("cells, is_polytopal", [("triangle", False), ("quad", True)])
def test_other_cells_and_a_restart_at_another_degree(tmp_path, monkeypatch, cells, is_polytopal):
    if is_polytopal:
        monkeypatch.setattr(films, "bisected", lambda *arguments: None)
    case = bearing(write_film(tmp_path / "film.inp", 100, 1, cells))
    start = hho_mpi.solve(case.replace({"scheme.degree": 1}))
    assert hho_mpi.solve(case, start=start).summary["boundaries"]["journal"]["force"][1] == pytest.approx(
        LOAD, rel=3e-3
    )


def in_3d(folder, cells):
    changes = {"boundary.journal.velocity": [0, 0, 1], "boundary.near": {"where": "z < 1e-9", "partner": "far"}}
    changes["boundary.far"] = {"where": "z > 0.004 - 1e-9", "partner": "near"}
    around = 100 if cells == "hexahedron" else 120  # which take two rounds, and one
    return bearing(write_film(folder / f"{cells}.inp", around, 1, cells, length=1), changes)


@pytest.mark.parametrize("cells", ["hexahedron", "layered wedge", "tetra"])
def test_a_film_in_3d_is_split_along_its_bend_alone(tmp_path, cells):
    case, part = split(in_3d(tmp_path, cells))
    assert assert_closed(part.mesh).sum() == pytest.approx(0.004 * VOLUME, rel=1e-7)
    assert not needs_mending(part) and not has_hanging_edges(part)
    assert np.all(named_and_joined(case, part)[0].face_neighbours[part.mesh.boundaries["far"]] == 0)
    x, y, z = part.mesh.points.T
    assert len(np.unique(np.arctan2(y, x)[(x < -0.0249) & (z < 1e-9) & (np.hypot(x, y) < 0.025001)].round(3))) > 5
    assert cells != "hexahedron" or set(z.round(9)) == {0, 0.004}


def test_a_boundary_layer_is_left_whole(tmp_path):
    case = hho_mpi.Case(past_cylinder(write_ring(tmp_path / "ring.vtu", 16, thinness=100), 2, "x^2 + y^2 - 1"))
    assert not split(case)[1].mesh.bends


def identity(comm, case):
    return split(hho_mpi.Case(case), comm)[1].identity


def test_the_split_does_not_depend_on_the_partition(tmp_path):
    case = in_3d(tmp_path, "layered wedge")
    assert on_ranks(2, identity, case.to_dict())[0] == split(case)[1].identity
