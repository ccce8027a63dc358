"""Meshes in several parts, and paths and names that could be taken for something else."""

import io
import json
from xml.etree import ElementTree

import h5py
import pytest
from robustness.harness import run_all

from hho_mpi.runtime.text import decode

HOSTILE = 'a<b>&"c/../\x1b[31m$\\x{$%s\nerror: é'
TITLE = "écoulement <&> $\\frac{$ \x1b[2J"
CHANNELS = """
[mesh]
source = "three.typ2"
[fluid]
viscosity = 1
[boundary.default]
velocity = ["y * (1 - y)", 0]
[boundary.outlet]
where = "x > 4.999"
type = "outflow"
pressure = 7
[output]
formats = []
probes = [[0.25, 0.5], [2.5, 0.3], [4.5, 0.5]]
"""


def squares(*lefts, n=4):
    """Unit squares of n × n cells, as a typ2 file."""
    points = [f"{left + i / n} {j / n}" for left in lefts for j in range(n + 1) for i in range(n + 1)]
    firsts = [1 + (n + 1) * ((n + 1) * part + j) + i for part in range(len(lefts)) for j in range(n) for i in range(n)]
    cells = [f"4 {first} {first + 1} {first + n + 2} {first + n + 1}" for first in firsts]
    return "\n".join(["Vertices", str(len(points)), *points, "cells", str(len(cells)), *cells, ""])


@pytest.fixture(scope="module")
def endings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "three.typ2").write_text(squares(0, 2, 4))
    (folder / "overlapping.typ2").write_text(squares(0, 0.37, 4))
    (folder / "three.toml").write_text(CHANNELS)
    (folder / "mes cas").mkdir()
    (folder / "mes cas" / "carré n° 1.typ2").write_text(squares(0), encoding="utf-16")
    text = f"""
        [mesh]
        source = "carré n° 1.typ2"
        [fluid]
        viscosity = "10^-1"
        [boundary.{json.dumps(HOSTILE, ensure_ascii=False)}]
        where = "y > 0.999"
        velocity = [1, 0]
        [boundary.default]
        type = "WALL"
        [output]
        formats = ["xdmf", "vtu", "png"]
    """
    (folder / "mes cas" / f"{TITLE}.toml").write_text(text, encoding="cp1252", newline="\r\n")
    named = [f"mes cas/{TITLE}.toml", "--output", "résultats d'été/a: b"]
    commands = {
        "direct": ["three.toml", "--set", "solver.linear=direct"],
        "fieldsplit": ["three.toml", "--set", "solver.linear=fieldsplit"],
        "leaking": ["three.toml", "--set", 'boundary.tap={where="abs(x - 2) < 1e-9", velocity=[1, 0]}'],
        "overlapping": ["three.toml", "--mesh", "overlapping.typ2", "--set", "output.probes=[]"],
        "named": named,
        "named again": [*named, "--restart", "résultats d'été/a: b/checkpoint.h5", "--set", "output.formats=[]"],
        "named wrongly": [*named, "--set", "boundary.lid.type=wall"],
    }
    return run_all(3, folder, commands)


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_each_closed_part_has_mean_pressure_zero_and_an_open_one_its_outlets(endings, linear):
    endings[linear].assert_converged()
    probes = endings[linear].summary["probes"]
    assert [probe["pressure"] for probe in probes] == pytest.approx([0.5, 0, 8], abs=1e-6)
    assert [probe["velocity"][0] for probe in probes] == pytest.approx([0.25, 0.21, 0.25], abs=1e-6)


def test_an_outlet_does_not_excuse_inflow_into_another_part(endings):
    endings["leaking"].assert_one_error(2, "net inflow", "around (2.5, 0.5)", "'tap' -1")


def test_a_mesh_warning_goes_to_standard_error(endings):
    assert endings["overlapping"].stderr.count("warning: mesh: separate parts of the mesh overlap") == 1
    assert "overlap " not in endings["overlapping"].stdout


def test_names_stay_plain_text(endings):
    ending = endings["named"]
    ending.assert_converged()
    assert "\x1b" not in ending.stdout + ending.stderr and "\nerror" not in ending.stdout + ending.stderr
    assert ending.summary["boundaries"][HOSTILE]["force"][0] < 0
    assert "<&>" in ElementTree.fromstring(ending.files["solution.xdmf"]).find(".//Information").get("Value")
    assert ending.files["solution.png"].startswith(b"\x89PNG")
    with h5py.File(io.BytesIO(ending.files["solution.h5"])) as file:
        assert sorted(file) == ["points", "pressure", "simplices", "velocity", "vorticity"]
    assert endings["named again"].summary["newton_iterations"] == 0


def test_a_stray_byte_does_not_garble_the_other_names():
    assert decode("entrée".encode() + " # à 20 °C".encode("cp1252")) == "entrée # à 20 °C"


def test_names_stay_plain_text_in_messages(endings):
    endings["named wrongly"].assert_one_error(2, "no boundary 'lid'")
    assert "\x1b" not in endings["named wrongly"].stderr
