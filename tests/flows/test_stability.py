"""Eigenvalues against exact and published ones, and what a run makes of them."""

import json

import numpy as np
import pytest

from hho_mpi import Case, solve

pytest.importorskip("slepc4py")

PERIODIC = {f"{axis}min": {"type": "periodic", "partner": f"{axis}max"} for axis in "xy"}
POISEUILLE = Case(
    {
        "mesh": {"source": "cartesian:4x14", "box": [[0, -1], ["2 * pi", 1]], "grading": "cosine"},
        "fluid": {"viscosity": 1e-4, "force": [2e-4, 0]},
        "scheme": {"degree": 5},
        "boundary": {"xmin": PERIODIC["xmin"], "default": {"type": "wall"}},
    }
)


def kinds(solution):
    return [warning["kind"] for warning in solution.summary["warnings"]]


def test_poiseuille_flow_has_orszags_eigenvalue_and_its_mode_is_written(tmp_path):
    meshio = pytest.importorskip("meshio")
    solution = solve(POISEUILLE.replace({"stability.check": True, "output.formats": ["vtu"]}), output=tmp_path)
    found = json.loads((tmp_path / "summary.json").read_text())["stability"]
    error = abs(complex(*found["eigenvalues"][0]) - (0.00373967 + 0.23752649j))
    assert not found["stable"] and error < found["errors"][0] < 3e-3 and error < 2e-4
    assert "oscillate, at first with a frequency of 0.0378" in solution.summary["warnings"][-1]["message"]
    here, further = solution.mode([[1, 0.1], [2, 0.1]])[:, 1]
    assert further / here == pytest.approx(np.exp(-1j), abs=2e-3)  # so the wave runs downstream
    assert {"mode_1", "mode_1_imaginary"} <= set(meshio.read(tmp_path / "solution.vtu").point_data)
