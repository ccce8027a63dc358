"""Sweeps, stored runs, and the ways in which a solution or a first case is shown."""

import csv
import io
import json
import re
from base64 import b64decode
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
import pytest
from flows.solving import saved
from matplotlib.image import imread
from mpi4py import MPI
from support import ROOT, on_ranks

import hho_mpi
from hho_mpi.case import builtin_names, builtin_text
from hho_mpi.case.json_schema import json_schema
from hho_mpi.case.toml_text import parse_toml
from hho_mpi.cli import case as case_command
from hho_mpi.cli import run
from hho_mpi.mesh.load import load_mesh
from hho_mpi.results.pictures import raster

CHANNEL = """
mesh = { source = "cartesian:4x2", box = [[0, 0], [4, 1]] }
fluid.viscosity = 0.1
output = { formats = [], probes = [[1.3, 0.4]] }
[boundary]
xmax.pressure = 0
default.type = "wall"
[sweep]
"boundary.xmin.flow_rate" = [1, 2, 4]
"""
CAVITY = hho_mpi.Case("cavity", {"mesh.source": "cartesian:4x4", "scheme.degree": 1, "fluid.viscosity": 0.05})
STORED = {"output": {"formats": [], "probes": [[0.3, 0.7]]}, "fluid.force": [0, -1]}


def sweep_and_store(comm, folder):
    hho_mpi.solve(CAVITY.replace(STORED), comm, output=folder / "stored")
    if (pair := comm.Split(comm.rank // 2)).size == 2:
        hho_mpi.sweep(folder / "channel.toml", pair, output=folder / "sweep")
    measured = {"sweep": None, "boundary.xmin.velocity": {"table": folder / "inlet.csv"}}
    return hho_mpi.solve(hho_mpi.Case(folder / "channel.toml", measured), comm).boundaries["xmax"]["flux"]


def test_a_sweep_on_two_ranks_and_a_table_and_a_stored_run_on_three(tmp_path, capsys, monkeypatch):
    (tmp_path / "channel.toml").write_text(CHANNEL)
    (tmp_path / "inlet.csv").write_text("y,u,v\n0,0,0\n0.3,2,0\n1,0,0")
    assert on_ranks(3, sweep_and_store, tmp_path) == pytest.approx([1, 1, 1], abs=1e-5)
    rows = list(csv.DictReader((tmp_path / "sweep/sweep.csv").read_text().splitlines()))
    drops = [float(row["boundaries.xmin.mean_pressure"]) for row in rows]
    np.testing.assert_allclose(drops, 12 * 0.1 * 4 * np.array([1, 2, 4]), rtol=1e-8)
    assert imread(tmp_path / "sweep/sweep.png").std() > 0

    monkeypatch.setattr(run.Requests, "listen", lambda self: None)
    again = [str(tmp_path / "channel.toml"), "--output", str(tmp_path / "sweep")]
    assert run.main([*again, "--set", "sweep.boundary.xmin.flow_rate=[1, 3, 4]"]) == 0
    assert re.findall(r"done already.*(\d\d\d)\n", capsys.readouterr().out) == ["001", "003"]

    loaded = hho_mpi.load(tmp_path / "stored", MPI.COMM_SELF)
    (probe,) = loaded.probes
    assert loaded.summary["ranks"] == 3 and loaded.converged
    np.testing.assert_allclose(np.r_[loaded.evaluate(probe["point"])], [*probe["velocity"], probe["pressure"]], 1e-12)


def test_a_failed_run_ends_no_other_and_loads_as_it_stopped(tmp_path):
    changes = {"mesh.source": ["cartesian:3x3", "cartesian:4x4"], "solver.max_iterations": [1, 20]}
    rows = hho_mpi.sweep(CAVITY.replace(STORED | {"sweep": changes}), output=tmp_path)
    assert [(row["converged"], "probes.0.pressure" in row) for row in rows] == [(False, False), (True, True)] * 2
    failed = hho_mpi.load(tmp_path / "003")
    assert not failed.converged and failed.pressure([0.3, 0.7]) == pytest.approx(failed.probes[0]["pressure"])
    with pytest.raises(hho_mpi.CaseError, match=r"must be positive.*run with fluid.viscosity = -1"):
        hho_mpi.sweep(CAVITY.replace({"sweep": {"fluid.viscosity": [1, -1]}}))
    with pytest.raises(hho_mpi.CheckpointError, match="numbered folders"):
        hho_mpi.load(tmp_path)


def test_a_solution_shows_itself_in_a_notebook_and_in_pyvista(monkeypatch):
    monkeypatch.setattr(raster, "PIXELS", 40 * 40)
    solution = hho_mpi.solve(CAVITY)
    page = solution._repr_html_()
    assert imread(io.BytesIO(b64decode(re.search('base64,(.*?)"', page)[1]))).std() > 0
    assert f"{solution.boundaries['ymax']['force'][0]:.6e}" in page
    pytest.importorskip("pyvista")
    grid = solution.to_pyvista()
    assert grid.area == pytest.approx(1) and grid.connectivity()["RegionId"].max() == 0
    np.testing.assert_allclose(grid["velocity"][:, :2], solution.velocity(grid.points[:, :2]), atol=1e-12)


def test_the_schema_takes_real_cases_and_refuses_slips():
    validator = pytest.importorskip("jsonschema").Draft7Validator(json.loads(json.dumps(json_schema())))
    for text in [*map(builtin_text, builtin_names()), CHANNEL, (ROOT / "tests/data/case-version-1.toml").read_text()]:
        validator.validate(parse_toml(text))
    for slip in ("fluid.viscocity = 1", "boundary.a.type = 'wal'", "scheme.degree = 99", "boundary.a.velocity = 1"):
        assert not validator.is_valid(parse_toml(slip))


def test_a_case_started_from_a_mesh_runs_as_it_is(tmp_path):
    mesh = load_mesh("cartesian:2x2")
    names = {"xmin": "Inlet 1", "xmax": "main_out", "ymin": "symmetry", "ymax": 'no-slip "é"'}
    mesh = replace(mesh, boundaries={names[side]: faces for side, faces in mesh.boundaries.items()})
    with redirect_stdout(io.StringIO()) as printed:
        case_command.main(["--mesh", saved(mesh, tmp_path / "mine")])
    case = hho_mpi.Case(parse_toml(printed.getvalue()))
    assert [case.boundary[name].type for name in names.values()] == ["velocity", "outflow", "slip", "wall"]
    assert hho_mpi.solve(case).boundaries["main_out"]["flux"] == pytest.approx(case.boundary["Inlet 1"].speed)
