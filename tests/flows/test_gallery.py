"""The examples as they are written, and the quick ones against their references."""

import runpy

import pytest
from support import ROOT

import hho_mpi
from hho_mpi.cli.main import main

GALLERY = ROOT / "examples"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.syspath_prepend(GALLERY)
    return runpy.run_path(GALLERY / "run.py")


def test_no_flow_has_a_scheme_or_solver_key_or_more_than_ten_lines():
    texts = [path.read_text(encoding="utf-8") for path in GALLERY.glob("flows/*.toml")]
    assert len(texts) >= 20
    for text in texts:
        lines = [line for line in text.splitlines() if line and not line.startswith("#")]
        assert len(lines) <= 10 and not any(line.lstrip("[").startswith(("scheme", "solver")) for line in lines)


def test_every_flow_has_a_check_and_a_picture(run):
    assert set(run["FLOWS"]) == set(run["CHECKS"]) == {path.stem for path in GALLERY.glob("pictures/*.png")}


@pytest.mark.parametrize("name", ["bearing", "cylinder", "filter", "plug-channel", "polygon-river", "stirred-tank"])
def test_a_flow_has_its_reference_value(run, name, tmp_path):
    pytest.importorskip("gmsh")
    solution = hho_mpi.solve(run["checked_case"](name, run["mesh_of"](name, tmp_path, tmp_path)))
    assert solution.newton_iterations <= 15
    assert run["compare"](name, solution.summary)[1] <= run["CHECKS"][name]["tolerance"]


def test_the_command_lists_the_examples_and_prints_one_that_opens(capsys, tmp_path):
    assert main(["case"]) == 0 and "Water through an elbow" in capsys.readouterr().out
    assert main(["case", "--example", "polygon-river"]) == 0
    (tmp_path / "river.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert hho_mpi.Case(tmp_path / "river.toml").mesh.source == "hexagonal:12x6"
