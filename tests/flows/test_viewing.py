"""What ParaView's reader finds in the output of a real parallel run."""

import json

import numpy as np
import pytest
from results.test_output import read_with_vtk
from support import python

import hho_mpi


@pytest.mark.parametrize(("name", "measure"), [("kovasznay", 4), ("beltrami", np.pi**3)])
def test_vtk_reads_the_whole_flow_of_three_ranks(tmp_path, name, measure):
    mesh = {"kovasznay": "hexagonal:16x16", "beltrami": "voronoi:3x3x3"}[name]
    done = python("-m", "hho_mpi.run", name, "--mesh", mesh, "--output", tmp_path, ranks=3)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["ranks"] == 3

    points, velocity, _, measures = read_with_vtk(tmp_path / "solution.xdmf")
    assert measures.sum() == pytest.approx(measure, rel=1e-5)
    case, d = hho_mpi.Case(name), summary["mesh"]["dimension"]
    exact = case.field("exact.velocity", case.exact.velocity)(points[:, :d].astype(float))
    misfit = np.sqrt(measure * np.mean(np.sum((velocity[:, :d] - exact) ** 2, axis=1)))
    # The points crowd on the cells' faces, where the error is above its mean.
    assert 0.5 < misfit / summary["errors"]["reconstruction_l2"] < 3
