"""The quick flows of examples, as they are written."""

import runpy

import pytest
from support import ROOT

import hho_mpi

GALLERY = ROOT / "examples"


def solved(name, folder):
    case = hho_mpi.Case(GALLERY / f"flows/{name}.toml")
    if case.mesh.source.endswith(".msh"):
        pytest.importorskip("gmsh")
        path = folder / case.mesh.source.rpartition("/")[2]
        case = case.replace({"mesh.source": runpy.run_path(GALLERY / "meshes.py")["write"](path.stem, path)})
    solution = hho_mpi.solve(case)
    assert solution.newton_iterations <= 15
    return solution


def test_no_flow_has_a_scheme_or_solver_key_or_more_than_ten_lines():
    texts = [path.read_text(encoding="utf-8") for path in GALLERY.glob("flows/*.toml")]
    assert len(texts) >= 20
    for text in texts:
        lines = [line for line in text.splitlines() if line and not line.startswith("#")]
        assert len(lines) <= 10 and not any(line.lstrip("[").startswith(("scheme", "solver")) for line in lines)


def test_the_cylinder_has_the_force_of_degree_four(tmp_path):
    assert solved("cylinder", tmp_path).boundaries["body"]["force"][0] == pytest.approx(0.78111, rel=1e-3)


def test_the_plug_flow_has_the_speed_of_degree_four(tmp_path):
    assert solved("plug-channel", tmp_path).probes[0]["velocity"][0] == pytest.approx(1.48986, rel=1e-3)


def test_the_bearing_carries_sommerfelds_load(tmp_path):
    """12π μ ω R³ ε / c² (2 + ε²) √(1 − ε²), at right angles to the line of centres, with an error of order c / R."""
    along, across = solved("bearing", tmp_path).boundaries["journal"]["force"]
    assert across == pytest.approx(-705361, rel=3e-3) and abs(along) < 1e-3 * abs(across)


def test_the_river_has_the_flux_of_a_laminar_film(tmp_path):
    flux = solved("polygon-river", tmp_path).boundaries["xmax"]["flux"]
    assert flux == pytest.approx(9.81e-5 * 2**3 / (3 * 1e-3), rel=1e-8)
