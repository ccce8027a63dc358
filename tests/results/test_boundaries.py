"""What is reported on each boundary, against exact flows, on one rank and on three."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from curved_meshes import curved
from flows.solving import saved
from mesh_builders import distorted, grid
from mpi4py import MPI
from support import on_ranks

import hho_mpi
from hho_mpi.mesh.cleanup.pipeline import clean
from hho_mpi.results.surface.contours import Contour, _chains

RHO, MU, HEIGHT, LENGTH, FLOW, OUTLET = 998.0, 1e-3, 2e-3, 6e-3, 1e-5, 101325.0
SHEAR = 6 * MU * FLOW / HEIGHT**2
DROP = 2 * SHEAR * LENGTH / HEIGHT
FLOOR = '=SUM(A1), "<é>"'


def cases(folder):
    def polar(points):
        radius, angle = 1 + points[:, 0], 2 * np.pi * points[:, 1]
        return radius[:, None] * np.c_[np.cos(angle), np.sin(angle)].round(15)

    ring = saved(clean(curved(grid((3, 16)), polar, 5)), folder / "ring")
    couette = {
        "mesh": {"source": ring},
        "fluid": {"viscosity": 0.1, "density": 3},
        "scheme": {"degree": 4},
        "boundary": {"inner": {"where": "x^2 + y^2 < 2", "velocity": ["-y", "x"]}, "default": {"type": "wall"}},
    }
    couette["boundary"]["outer"] = {"where": "x^2 + y^2 > 2", "type": "wall"}
    channel = {
        "mesh": {"source": saved(clean(replace(distorted(2), points=distorted(2).points * [6, 2])), folder / "mm")},
        "fluid": {"density": RHO, "dynamic_viscosity": MU},
        "boundary": {
            "xmin": {"flow_rate": FLOW},
            "xmax": {"pressure": OUTLET},
            FLOOR: {"where": "y < 1e-9", "type": "wall"},
            "default": {"type": "wall"},
        },
        "output": {
            "reference": {"speed": FLOW / HEIGHT, "length": LENGTH, "centre": [LENGTH / 2, HEIGHT]},
            "lines": {"across": {"from": [1e-3, 0], "to": [1e-3, 3e-3], "points": 7}},
            "formats": ["surface", "vtu"],
        },
    }
    channel["mesh"]["scale"] = 1e-3

    def stokes(source, velocity, **scheme):
        scheme = {"convection": "none", **scheme}
        return {
            "mesh": {"source": source},
            "fluid": {"viscosity": 2},
            "scheme": scheme,
            "output": {"formats": ["surface", "vtu"]},
        } | {"boundary": {"default": {"velocity": velocity}}}

    stretched = ["x + z + y", "-y", "-x"]
    return {
        "channel": channel,
        "couette": couette,
        "free ring": couette | {"boundary": {"inner": couette["boundary"]["inner"], "default": {"type": "slip"}}},
        "separating": stokes("voronoi:4x4", ["2 * y * (x - 0.37)", "-y^2"]),
        "gradient": stokes("voronoi:2x2x2", stretched, degree=1),
        "symmetric": stokes("cartesian:2x1x1", stretched, degree=1, viscous="symmetric"),
    }


def solve_all(comm, cases, folder):
    solutions = {name: hho_mpi.solve(case, comm, output=folder / name) for name, case in cases.items()}
    extras = {
        "ring": solutions["couette"].surface("inner"),
        "swirl": solutions["gradient"].vorticity([[0.3, 0.2, 0.6], [2, 0, 0]]),
    }
    return {name: solution.boundaries for name, solution in solutions.items()} | extras


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("boundaries")


@pytest.fixture(scope="module")
def reports(folder):
    return on_ranks(3, solve_all, cases(folder), folder)[2]


def test_water_in_a_channel_of_millimetres(reports):
    channel = reports["channel"]
    floor, mean = channel[FLOOR], OUTLET + DROP / 2
    assert channel["xmin"]["mean_pressure"] - channel["xmax"]["mean_pressure"] == pytest.approx(DROP, rel=1e-8)
    assert floor["wall_shear"] == pytest.approx({"mean": SHEAR, "max": SHEAR}, rel=1e-8)
    assert floor["viscous_force"] == pytest.approx([SHEAR * LENGTH, 0], abs=1e-8 * SHEAR * LENGTH)
    assert floor["pressure_force"] == pytest.approx([0, -mean * LENGTH], abs=1e-8 * SHEAR * LENGTH)
    assert floor["force"] == pytest.approx(np.add(floor["viscous_force"], floor["pressure_force"]), rel=1e-12)
    moment, scale = SHEAR * LENGTH * HEIGHT + DROP * LENGTH**2 / 12, RHO * (FLOW / HEIGHT) ** 2 * LENGTH / 2
    assert (floor["area"], floor["moment"], floor["shear_reversals"]) == (
        pytest.approx(LENGTH),
        pytest.approx(moment),
        [],
    )
    assert floor["force_coefficients"][0] == pytest.approx(SHEAR * LENGTH / scale)
    assert floor["moment_coefficients"] == pytest.approx(moment / scale / LENGTH)
    assert "wall_shear" not in channel["xmin"] and "wall_shear" not in channel["xmax"]


def test_the_torque_of_couette_flow_is_that_of_the_true_stress(reports):
    torque, couette, ring = 4 * np.pi * 0.3 * 4 / 3, reports["couette"], reports["ring"]
    assert (couette["inner"]["moment"], couette["outer"]["moment"]) == pytest.approx((-torque, torque), rel=1e-6)
    assert couette["inner"]["wall_shear"]["mean"] == pytest.approx(0.8, rel=1e-6)
    assert ring["weights"] @ np.cross(ring["points"], ring["traction"]) == pytest.approx(-torque, rel=1e-6)
    np.testing.assert_allclose(ring["normals"], -ring["points"], atol=1e-5)
    for wall in reports["free ring"].values():  # which turns as a solid
        assert abs(wall["moment"]) < 1e-5 and wall["shear_reversals"] == []


@pytest.mark.parametrize("form", ["gradient", "symmetric"])
def test_a_wall_that_stretches_and_turns(reports, form):
    floor = reports[form]["ymin"]
    assert floor["viscous_force"] == pytest.approx([2, -4, 0], abs=1e-9)
    assert floor["moment"] == pytest.approx(np.cross([0.5, 0, 0.5], [2, -4, 0]), abs=1e-9)
    assert floor["mean_pressure"] == pytest.approx(0, abs=1e-9)
    assert floor["wall_shear"] == pytest.approx({"mean": 2, "max": 2})
    assert "wall_shear" not in reports[form]["ymax"]


def test_separation_and_vorticity(reports):
    np.testing.assert_allclose(reports["separating"]["ymin"]["shear_reversals"], [[0.37, 0]], atol=1e-9)
    np.testing.assert_allclose(reports["swirl"], [[0, 2, -1], [np.nan] * 3], atol=1e-9)


def test_one_rank_gives_the_same(reports, folder):
    def assert_close(ours, theirs):
        if not isinstance(ours, dict):
            return np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert_close(ours[key], theirs[key])

    assert_close(solve_all(MPI.COMM_SELF, cases(folder), folder / "serial"), reports)
    for name in ("surface.csv", "line-across.csv"):
        ours, theirs = (read_csv(each / "channel" / name) for each in (folder, folder / "serial"))
        assert ours.pop("boundary", np.empty(0)).tolist() == theirs.pop("boundary", np.empty(0)).tolist()
        assert_close(ours, theirs)


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {name: np.array(rest, str if name == "boundary" else float) for name, *rest in zip(*csv.reader(file))}


def read_vtu(path):
    pytest.importorskip("vtkmodules")
    from vtkmodules.numpy_interface.dataset_adapter import WrapDataObject
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    return WrapDataObject(sizes.GetOutputDataObject(0))


def test_vtk_reads_the_surface_and_the_vorticity(reports, folder):
    surface = read_vtu(folder / "channel" / "surface.vtu")
    is_floor = surface.CellData["boundary"] == surface.FieldData[FLOOR][0]
    assert surface.CellData["Length"][is_floor].sum() == pytest.approx(LENGTH)
    x, y, _ = surface.Points.T
    np.testing.assert_allclose(surface.PointData["pressure"] - OUTLET, DROP * (1 - x / LENGTH), atol=1e-8 * DROP)
    on_walls = surface.PointData["wall_shear"][(x > 1e-9) & (x < LENGTH - 1e-9)]
    np.testing.assert_allclose(on_walls - [SHEAR, 0, 0], 0, atol=1e-8 * SHEAR)
    volume = read_vtu(folder / "channel" / "solution.vtu")
    y = volume.Points[:, 1]
    np.testing.assert_allclose(volume.PointData["vorticity"], SHEAR / MU * (2 * y / HEIGHT - 1), atol=1e-6)

    surface = read_vtu(folder / "gradient" / "surface.vtu")
    for number, name in enumerate(reports["gradient"]):
        assert surface.FieldData[name][0] == number
        assert surface.CellData["Area"][surface.CellData["boundary"] == number].sum() == pytest.approx(1)


def test_the_spreadsheets(reports, folder):
    line, walls = (read_csv(folder / "channel" / name) for name in ("line-across.csv", "surface.csv"))
    assert list(line) == ["s", "x", "y", "u", "v", "p"]
    y = np.where(line["s"] <= HEIGHT, line["y"] / HEIGHT, np.nan)
    np.testing.assert_allclose(line["u"], 6 * FLOW / HEIGHT * y * (1 - y), atol=1e-12)
    for name in ("'" + FLOOR, "ymax"):
        rows = walls["boundary"] == name
        assert rows.any() and (np.diff(walls["x"][rows]) >= 0).all()
        np.testing.assert_allclose(walls["s"][rows], walls["x"][rows], atol=1e-15)
        np.testing.assert_allclose(walls["wall_shear"][rows], SHEAR)


def test_both_sides_of_a_baffle_make_one_contour():
    x = np.array([0, 1, 2, 3, 2, 1, 0.0])
    points, order = np.c_[x, 0 * x], np.random.default_rng(0).permutation(6)
    ends = np.stack([points[:-1], points[1:]], axis=1)
    (chain,) = _chains(np.dstack([ends, np.diff(ends, axis=1).repeat(2, axis=1)])[order])
    assert order[chain].tolist() == list(range(6))


def test_jumps_between_faces_are_not_reversals():
    x = np.arange(10)[:, None] + np.linspace(0, 1, 9)
    shear = (x - 4.4) / 10 * (x < 8) + 0.06 * np.linspace(-1, 1, 9)
    contour = Contour("", False, np.dstack([x, 0 * x]), np.dstack([x**0, 0 * x]), 0 * x, shear, 0 * x)
    np.testing.assert_allclose(contour.reversals(0), [[4.4, 0]], atol=0.1)
