"""A run in time that is killed, and goes on."""

import json
import os
import signal

import numpy as np
import pytest
from support import python

import hho_mpi
from hho_mpi import Case, CheckpointError

CASE = """
mesh.source = "triangular:2x2"
scheme.degree = 2
fluid.viscosity = 0.05
time = { end = 1, tolerance = 1e-2, save_every = 0.25, statistics_from = 0.1 }
output.formats = ["surface"]

[boundary]
xmin.flow_rate = "sin(5 * t)"
xmax.type = "outflow"
default.type = "wall"
"""
KILLED = f"""
import os, sys, hho_mpi
def speed(x, y, t):
    if 0.7 < t < 0.9 and os.path.exists("run/checkpoint.h5"):
        os.kill(os.getpid(), {int(signal.SIGKILL)})
    return 0 * x
hho_mpi.solve(hho_mpi.Case("pulse.toml", {{"fluid.force": [speed, 0]}}), output="run")
"""


def history(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", skip_header=1)


def test_a_killed_run_goes_on_with_other_ranks_and_loses_nothing(tmp_path):
    vtk = pytest.importorskip("vtkmodules.vtkIOXdmf2")
    import meshio
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    (tmp_path / "pulse.toml").write_text(CASE)
    whole, run = hho_mpi.solve(tmp_path / "pulse.toml", output=tmp_path / "whole"), tmp_path / "run"
    assert python("-c", KILLED, cwd=tmp_path).returncode == -signal.SIGKILL
    assert 0.6 < history(run)[-1, 0] <= 0.7
    done = python(
        "-m", "hho_mpi.run", "pulse.toml", "--output", "run", "--restart", "run/checkpoint.h5", ranks=3, cwd=tmp_path
    )
    assert done.returncode == 0 and "going on from t = 0.5" in done.stdout, done.stdout + done.stderr

    summary, times = json.loads((run / "summary.json").read_text()), history(run)[:, 0]
    assert len(times) == summary["time"]["steps"] and (np.diff(times) > 0).all()
    assert summary["boundaries"]["ymin"]["force"] == pytest.approx(whole.boundaries["ymin"]["force"], rel=1e-2)
    shear = summary["statistics"]["boundaries"]["ymin"]["wall_shear"]["mean"]["mean"]
    surface = meshio.read(run / "surface.vtu")
    on_wall = (surface.points[surface.cells[0].data][..., 1] == 0).all(axis=1)
    assert surface.cell_data["mean_wall_shear_magnitude"][0][on_wall].mean() == pytest.approx(shear, rel=5e-3)

    reader = vtk.vtkXdmfReader()
    reader.SetFileName(str(run / "series.xdmf"))
    reader.UpdateInformation()
    assert reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) == (0, 0.25, 0.5, 0.75, 1)
    assert len(os.listdir(run / "series")) == 5
    for time in (0.25, 0.75):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        middle = grid.GetPointData().GetArray("velocity").GetTuple(grid.FindPoint((0, 0.5, 0)))
        assert middle[0] == pytest.approx(1.5 * np.sin(5 * time), abs=0.15)

    with pytest.raises(CheckpointError, match="differs in fluid"):
        hho_mpi.solve(Case(whole.case, {"fluid.viscosity": 1}), start=whole)
