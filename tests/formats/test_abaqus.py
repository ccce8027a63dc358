"""Abaqus files as Abaqus/CAE and people write them, by its keyword reference."""

import numpy as np
import pytest
from formats.gmsh_models import refusal

from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe
from hho_mpi.mesh.splitting import outlines

CUBE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
NODES = "*Node\n" + "".join(f"{number:7}, {x}., {y}., {z}.\n" for number, (x, y, z) in enumerate(CUBE, start=1))
BRICK = "*Element, type=C3D8R\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
ASSEMBLY = f"""*Heading
 A duct, of 2 parts
** Job name: duct
*Preprint, echo=NO
*Part, name="Half duct"
{NODES}{BRICK}*Nset, nset=body, generate
 1, 8, 1
*Elset, elset=body
 1,
*Elset, elset=_ends_S4, internal
 1,
*Surface, type=ELEMENT, name=ends
_ends_S4, S4
_ends_S4, S6
*Solid Section, elset=body, material=water
,
*End Part
*Assembly, name=Assembly
*Instance, name=Near-1, part="half duct"
*End Instance
*Instance, name=Far-1,
  part="Half duct"
 5., 0., 0.
 3.5, 0.5, 0., 3.5, 0.5, 1., 180.
*End Instance
*Node
 1, 9., 9., 9.
*Element, type=MASS, elset=weight
 1, 1
*Elset, elset=_out, internal, instance=Far-1, generate
 1, 1
*Elset, elset=Both
 NEAR-1.body, far-1.1
*Nset, nset=floor, instance=Near-1
 1, 2, 3, 4
*Nset, nset=floor, instance=Far-1
 1, 2, 3, 4
*Surface, type=ELEMENT, name="the outlet"
_OUT, S6
*End Assembly
*Material, name=water
*Step, name=Step-1
*Include, input=loads-that-were-not-copied.inp
*End Step
"""


def written(folder, text, name="mesh.inp"):
    (folder / name).write_text(text)
    return folder / name


def centres(mesh):
    return {name: np.round(outline["centre"], 9).tolist() for name, outline in outlines(mesh).items()}


def test_an_assembly_as_cae_writes_it(tmp_path):
    mesh = load_mesh(written(tmp_path, ASSEMBLY))
    facts = describe(mesh)
    assert (facts["faces"], facts["measure"], facts["regions"]) == (11, pytest.approx(2), {"body": 2, "Both": 2})
    assert facts["boundaries"] == {"ends": 2, "the outlet": 1, "floor": 2, "ymin": 2, "ymax": 2, "zmax": 2}
    assert (centres(mesh)["the outlet"], centres(mesh)["floor"]) == ([2, 0.5, 0.5], [1, 0.5, 0])


def test_a_rotation_is_right_handed(tmp_path):
    text = (
        f"*Part, name=p\n{NODES}{BRICK}*End Part\n*Instance, name=i, part=p\n2,0,0\n0,0,0, 0,0,1, 90\n*End Instance\n"
    )
    assert read_raw(written(tmp_path, text)).points[:2].tolist() == [[0, 2, 0], [0, 3, 0]]


@pytest.mark.parametrize(("tie", "faces"), [("", 12), ("*Tie, name=t\na, B\n", 11)])
def test_two_surfaces_that_touch_are_a_wall_unless_they_are_tied(tmp_path, tie, faces):
    second = "".join(f"{number}, {x}, {y}, {z}\n" for number, (x, y, z) in enumerate(CUBE, start=11))
    text = f"{NODES}{BRICK}2, {', '.join(map(str, range(11, 19)))}\n*System\n1., 0., 0., 2., 0., 0.\n1., 1., 0.\n"
    text += f"*Node\n{second}*Surface, name=a\n1, S4\n*Surface, name=b\n2, S6\n{tie}"
    assert describe(load_mesh(written(tmp_path, text)))["faces"] == faces


@pytest.mark.parametrize(
    ("kind", "nodes", "sides"),
    [
        ("CPE3", [1, 2, 4], ["1 2", "2 4", "1 4"]),
        ("CAX4R", [1, 2, 3, 4], ["1 2", "2 3", "3 4", "1 4"]),
        ("FC3D4", [1, 2, 4, 5], ["1 2 4", "1 2 5", "2 4 5", "1 4 5"]),
        ("FC3D5", [1, 2, 3, 4, 5], ["1 2 3 4", "1 2 5", "2 3 5", "3 4 5", "1 4 5"]),
        ("DC3D6", [1, 2, 4, 5, 6, 8], ["1 2 4", "5 6 8", "1 2 5 6", "2 4 6 8", "1 4 5 8"]),
        ("EC3D8R", range(1, 9), ["1 2 3 4", "5 6 7 8", "1 2 5 6", "2 3 6 7", "3 4 7 8", "1 4 5 8"]),
    ],
)
def test_the_sides_are_numbered_as_in_abaqus(tmp_path, kind, nodes, sides):
    text = f"{NODES}*ELEMENT,TYPE={kind}\n7,{','.join(map(str, nodes))}\n*SURFACE,NAME=all\n7\n"
    text += "".join(f"*SURFACE,NAME={side}\n7,S{side}\n" for side in range(1, len(sides) + 1))
    groups = read_raw(written(tmp_path, text)).face_groups
    assert len(groups.pop("all")) == len(sides)
    assert [" ".join(map(str, sorted(groups[name].values + 1))) for name in sorted(groups)] == sides


@pytest.mark.parametrize(
    ("shape", "kinds"),
    [
        ("triangle", "CPS3 CPE3H CPEG3T CAX3 CGAX3 DC2D3 DCAX3 AC2D3 ACAX3 EMC2D3 S3R STRI3 M3D3 DS3"),
        ("quadrilateral", "CPS4R CPE4 CPE4RP CAX4I DCC2D4D DCCAX4 COH2D4 COHAX4 WARP2D4 GKPS4 S4R S4R5 M3D4 R3D4"),
        ("tetrahedron", "C3D4 C3D4H C3D4PH DC3D4E AC3D4 EMC3D4 Q3D4 FC3D4"),
        ("prism", "C3D6T FC3D6 AC3D6 SC6R COH3D6 GK3D6"),
        ("hexahedron", "C3D8I C3D8RHT DCC3D8D FC3D8 SC8R CSS8 COH3D8P Q3D8R"),
    ],
)
def test_the_element_families(tmp_path, shape, kinds):
    count = {"triangle": 3, "prism": 6, "hexahedron": 8}.get(shape, 4)
    for kind in kinds.split():
        text = f"{NODES}*Element, type={kind.lower()}\n1, {', '.join(map(str, range(1, count + 1)))},\n"
        assert [block.shape for block in read_raw(written(tmp_path, text)).blocks] == [shape], kind


def test_nodes_that_are_left_out_or_cylindrical(tmp_path):
    text = "*NODE, SYSTEM=C\n1, 1\n2, 1, 90\n4, 1, 45\n*NODE\n3,,0\n*ELEMENT, TYPE=CPE6\n1, 1, 2, 3,\n** a\n4, 0, 0\n"
    assert describe(load_mesh(written(tmp_path, text)))["measure"] == pytest.approx(0.5 + 2 / 3 * (2**0.5 - 1))


def test_includes_nest_and_may_hold_data_alone(tmp_path):
    (tmp_path / "Mesh").mkdir()
    written(tmp_path, NODES.removeprefix("*Node\n").rstrip(), "Mesh/nodes.txt")
    written(tmp_path, "1, 1, 2, 3, 4, 5, 6, 7, 8", "Mesh/cells.txt")
    written(tmp_path, "*Node\n*Include, input=nodes.txt\n*Element, type=C3D8, input=cells.txt\n", "Mesh/all.inp")
    assert load_mesh(written(tmp_path, '*INCLUDE, INPUT="Mesh\\all.inp"\n')).n_cells == 1


@pytest.mark.parametrize("keyword", ["*Node", "*Element, type=C3D8", "*Elset, elset=a", "*Surface, name=a", "*System"])
def test_an_included_file_that_is_no_mesh_is_not_quoted(tmp_path, keyword):
    written(tmp_path, "password, hunter\n", "private.txt")
    message = refusal(written(tmp_path, f"{NODES}{BRICK}{keyword}\n*Include, input=private.txt\n"))
    assert "'private.txt'" in message and "password" not in message.lower() and "hunter" not in message.lower()


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*Include, input=mesh.inp", "includes itself"),
        ("*Include, input=absent.inp", "is missing"),
        ("*Include, input=.", "not an ordinary file"),
        ("*Elset, elset=a, generate\n1, 4000000000000", "times its size"),
        ("*Elset, elset=a\n1\n" + "*Elset, elset=a\na\n" * 60, "times its size"),
        ("*Elset, elset=a\nb", "the set 'b'"),
        ("*Elgen\n1, 5", "*ELGEN"),
        ("*Element, type=CCL12\n2, 1", "CCL12"),
        ("*Element, type=C3D8\n2, 1, 2, 3", "does not have 8 nodes"),
        ("*Surface, name=a\n1, S7", "'S7'"),
        ("*Part, name=p", "no *END PART"),
        (BRICK, "listed twice"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, more, cause):
    assert cause in refusal(written(tmp_path, f"{NODES}{BRICK}{more}\n"))


def test_a_cut_among_the_elements_is_noted(tmp_path):
    whole = f"{NODES}*Element, type=C3D6\n1, 1, 2, 4, 5, 6, 8\n2, 2, 3, 4, 6, 7, 8\n"
    assert read_raw(written(tmp_path, whole)).notes == []
    for length in (1, 21):
        assert "cut short" in read_raw(written(tmp_path, whole[:-length] + "\n" * (length > 1))).notes[0]
