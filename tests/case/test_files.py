import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

from hho_mpi.case import Case
from hho_mpi.errors import CaseError

VERSION_1 = ROOT / "tests/data/case-version-1.toml"
TEXT = VERSION_1.read_text(encoding="utf-8")


def load(folder, content):
    path = folder / "flow.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Case(path)


def test_version_1_is_still_read():
    case = Case.from_file(VERSION_1)
    case.check_dimension(2)
    assert (case.mesh.box, case.mesh.grading) == (((0, 0), (2.2, 0.41)), "cosine")
    assert vars(case.scheme) == {
        "degree": 3,
        "viscous": "reconstruction",
        "convection": "hdg",
        "eta": 0.5,
        "damping": False,
        "stabilisation": "diameter",
    }
    assert list(vars(case.solver).values()) == ["fieldsplit", 1e-9, 1e-6, 50]
    assert [b.type for b in case.boundary.values()] == ["velocity", "outflow", "outflow", "slip", "periodic", "wall"]
    inflow = case.field("velocity", case.boundary["entrée"].velocity)
    assert inflow(np.array([0, 0.205])) == pytest.approx([0.3, 0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending(tmp_path, encoding, newline):
    assert load(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == Case(VERSION_1)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("= 1e-3", "= 1.0D-3  # 1.0d0"),
        ("= 1e-3", "= 1.d-03"),
        ("= 1e-3", "=\xa0.001"),
        ("= 1e-3", '= "1 / 1000"'),
        ("[0, -9.81]", "[0.,-.981d1]"),
        ('"hdg"', '"HDG"'),
        ("version = 1", 'version = "1"'),
        ('"periodic"', '"Periodic"'),
        ('"cartesian:', '"Cartesian:'),
    ],
)
def test_as_people_type_it(tmp_path, clean, typed):
    assert clean in TEXT
    assert load(tmp_path, TEXT.replace(clean, typed)) == Case(VERSION_1)


def test_repairing_a_number_leaves_strings_alone(tmp_path):
    case = load(tmp_path, TEXT.replace("= 1e-3", "= 1d-3").replace('"back"', '"side = 1d3, 2."'))
    assert case.boundary["front"].partner == "side = 1d3, 2."


@pytest.mark.parametrize(
    ("clean", "typed", "cause"),
    [
        ("= 1e-3", "= 0,001", "line 14: not valid TOML: write decimals with a point"),
        ("= 1e-3", '= "0,001"', "not a comma"),
        ("[[0.15, 0.2]]", "[[0,15, 0,2]]", "not a comma"),
        ("[[0.15, 0.2]]", "[[0,05, 0,2]]", "not a comma"),
        ("= 1e-3", "= 1 / 800", "go in quotes"),
        ('"hdg"', "hdg", "go in quotes"),
        ('"hdg"', "“hdg”", "smart"),
        ("-9.81", "−9.81", "dash"),
        ("degree = 3", "degree: 3", "key = value"),
        ("degree = 3", "degree = 3\ndegree = 4", "twice"),
        ("[boundary.xmax]", "[[boundary.xmax]]", "single brackets"),
        ('"cartesian:22x4"', r'"C:\Users\me\a.msh"', "forward slashes"),
        ('"cartesian:22x4"', r'"meshes\new.msh"', "forward slashes"),
        ('"cartesian:22x4"', r"'meshes\a.msh'", "forward slashes"),
        ("= 1e-3", "= " + "[" * 50_000, "nested too deeply"),
        ("degree", "a." * 100_000 + "a", "nested too deeply"),
        ("= 1e-3", "= " + "9" * 100_000, "viscosity|digits"),
        ("= 1e-3", "= 1 #" + " " * 2**20, "limit is 1 MiB"),
        ("# Every", "```toml\n#", "Markdown"),
        (TEXT, "\n", "empty"),
        ("# Every", "\0\1\2", "not a case file"),
    ],
    ids=lambda value: value[:20].encode("unicode_escape").decode(),
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, clean, typed, cause):
    with pytest.raises(CaseError, match=f"(?s)flow.toml: .*({cause})"):
        load(tmp_path, TEXT.replace(clean, typed))


def test_a_mesh_path_is_relative_to_where_it_was_written(tmp_path, monkeypatch):
    folder = tmp_path.resolve() / "mes études"
    folder.mkdir()
    load(folder, TEXT.replace("cartesian:22x4", "../a b/é.msh"))
    monkeypatch.chdir(tmp_path)
    case = Case("mes études/flow.toml")
    assert (case.name, case.mesh.source) == ("flow", str(folder.parent / "a b/é.msh"))
    other = case.replace({"mesh.source": Path("other.msh")})
    monkeypatch.chdir(folder)
    assert other.replace({"scheme.degree": 1}).mesh.source == str(folder.parent / "other.msh")


@pytest.mark.parametrize(
    ("source", "cause"),
    [("kovaznay", 'did you mean "kovasznay"'), ("none.toml", "no such case file"), (".", "directory"), (3, "not 3")],
)
def test_a_source_that_is_no_case(source, cause):
    with pytest.raises(CaseError, match=cause):
        Case(source)


def test_the_manual_s_case_files_are_valid(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/case-file.md").read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        load(tmp_path, example).check_dimension(2)
