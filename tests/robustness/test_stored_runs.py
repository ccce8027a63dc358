"""Runs that commit 4129cd0 stored. Never make them again: they pin the bases, the numbering and the refinement."""

import json

import h5py
import pytest
from support import ROOT, on_ranks

import hho_mpi

STORED = ROOT / "tests/data/runs-4129cd0"
PLAIN, ADAPTED = ["at-rest", "curved-2d", "curved-3d", "film"], ["adapted-2d", "adapted-3d"]


def summary_of(name):
    return json.loads((STORED / name / "summary.json").read_text())


def restarted(name, overrides=(), comm=None, folder=STORED, output=None):
    """An adapted run is taken up at its last degree, with no further estimates."""
    last = [{"scheme.degree": cycle["degree"], "accuracy": {}} for cycle in summary_of(name).get("adaptation", [])]
    case = hho_mpi.Case(STORED / name / "case.toml", (last or [{}])[-1] | dict(overrides))
    return hho_mpi.solve(case, comm, start=folder / name / "checkpoint.h5", output=output).summary


def assert_as_stored(summary, name):
    stored = summary_of(name)
    assert summary["converged"] and summary["newton_iterations"] == 0 and not summary["linear_iterations"]
    assert (summary["mesh"]["cells"], summary["unknowns"]) == (stored["mesh"]["cells"], stored["unknowns"])
    for field in ("velocity", "pressure"):
        assert summary["probes"][0][field] == pytest.approx(stored["probes"][0][field], rel=1e-9, abs=1e-11)
    for boundary, load in stored["boundaries"].items():
        assert summary["boundaries"][boundary]["force"] == pytest.approx(load["force"], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("name", PLAIN + ADAPTED)
def test_a_restart_takes_no_step(name):
    assert_as_stored(restarted(name), name)


def test_a_rheology_starts_next_to_its_flow():
    """It is integrated on fewer points now. From rest it takes more steps."""
    summary, stored = restarted("polyhedra"), summary_of("polyhedra")
    assert summary["newton_iterations"] <= 2 < stored["newton_iterations"]
    assert summary["probes"][0]["velocity"] == pytest.approx(stored["probes"][0]["velocity"], rel=1e-3)


@pytest.mark.parametrize("name", ADAPTED)
def test_the_adapted_mesh_fits_its_checkpoint(name):
    assert_as_stored(restarted(name, {"mesh.source": STORED / name / "mesh.h5"}), name)


def restart_adapted(comm, folder):
    return [restarted(name, comm=comm, output=folder / name) for name in ADAPTED]


def test_a_lineage_is_replayed_on_other_ranks_and_stored_again(tmp_path):
    for name, summary in zip(ADAPTED, on_ranks(2, restart_adapted, tmp_path)[0]):
        assert_as_stored(summary, name)
        assert_as_stored(restarted(name, folder=tmp_path), name)
        with h5py.File(tmp_path / name / "checkpoint.h5", "r+") as file:
            file["splits"][-1, 1] ^= 1
        with pytest.raises(hho_mpi.CheckpointError, match="splits does not match its checksum"):
            restarted(name, folder=tmp_path)


@pytest.mark.parametrize("name", [*PLAIN, *ADAPTED, "polyhedra"])
def test_the_case_in_a_summary_opens(name):
    stored = summary_of(name)["case"]
    case = hho_mpi.Case(stored)
    assert (case.scheme.degree, set(case.boundary)) == (stored["scheme"]["degree"], set(stored["boundary"]))
