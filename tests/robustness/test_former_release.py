"""What commit f12d100 wrote, when `hho` was the default and the solver saw the whole pressure."""

import json

import pytest
from support import ROOT

import hho_mpi

STORED = ROOT / "tests/data/run-f12d100"
SUMMARY = json.loads((STORED / "summary.json").read_text())


def test_its_case_gives_its_numbers_with_the_former_default():
    case = hho_mpi.Case(STORED / "outlet.toml", {"scheme.convection": "hho"})
    solution = hho_mpi.solve(case, start=STORED / "checkpoint.h5")
    assert solution.newton_iterations <= 1  # the stored pressure is rounded at its level
    assert solution.probes[0]["velocity"] == pytest.approx(SUMMARY["probes"][0]["velocity"], abs=1e-8)
    assert solution.probes[0]["pressure"] == pytest.approx(SUMMARY["probes"][0]["pressure"], abs=1e-8)
    for name, load in SUMMARY["boundaries"].items():
        assert solution.boundaries[name]["force"] == pytest.approx(load["force"], abs=1e-7)
    assert set(SUMMARY) <= set(solution.summary)


def test_its_checkpoint_is_a_start_for_the_present_default():
    case = hho_mpi.Case(STORED / "outlet.toml")
    restarted, fresh = hho_mpi.solve(case, start=STORED / "checkpoint.h5"), hho_mpi.solve(case)
    assert 0 < restarted.newton_iterations <= fresh.newton_iterations
    assert restarted.probes[0]["velocity"] == pytest.approx(fresh.probes[0]["velocity"], abs=1e-8)


def test_the_case_in_its_summary_still_names_the_former_default():
    case = hho_mpi.Case(SUMMARY["case"], {"mesh.source": STORED / "mesh.h5"})
    assert case.scheme.convection == "hho"
