"""One duct with regions, a solid, a plate and a section, in each format that Gmsh and OpenFOAM write with names."""

import shutil
from pathlib import Path

import pytest
from flows.solving import summaries
from formats.ducts import HOUSED, housed_duct
from formats.gmsh_models import ENCODINGS, refusal, save, session
from support import on_ranks

from hho_mpi.mesh.formats import read_raw, vtk
from hho_mpi.mesh.load import load_mesh

NUMBERS = {name: str(number) for number, name in enumerate(HOUSED, start=1)}
BY_NUMBER = ("bdf", "mesh", "vtk")
BY_GMSH = [f"{version}-{binary}.msh" for version, binary in ENCODINGS] + ["a.cgns", "a.med", "a.unv", "a.inp"]
BY_GMSH += [f"a.{suffix}" for suffix in BY_NUMBER]
BY_OPENFOAM = ["text", "gzipped", "binary", "baffles", "rejoined"]
# Gmsh writes no prisms for Medit.
MESHES = [f"{d}d-{name}" for d in (2, 3) for name in BY_GMSH if (d, name) != (3, "a.mesh")] + BY_OPENFOAM


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("housed")
    shutil.unpack_archive(Path(__file__).with_name("written") / "openfoam-zones.tar.gz", folder)
    for dimension in (2, 3):
        with session(SaveElementTagType=2):
            housed_duct(dimension)
            for name, encoding in zip(BY_GMSH, ENCODINGS + [()] * len(BY_GMSH)):
                save(folder / f"{dimension}d-{name}", *encoding)
    return folder


def named(mesh, name):
    return NUMBERS[name] if mesh.endswith(BY_NUMBER) else name


def case(folder, mesh):
    """Poiseuille flow on each side of the plate, with a flux of 1 in all."""
    tables = {"inlet": {"pressure": 96}, "outlet": {"pressure": 0}, "wall": {"type": "wall"}, "plate": {"type": "wall"}}
    tables |= {} if mesh.startswith("2d") else {"sides": {"type": "slip"}}
    tables |= {"back": {"type": "wall"}} if mesh == "baffles" else {}
    return {
        "mesh": {"source": str(folder / mesh)},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": 1, "convection": "none"},
        "region": {named(mesh, "housing"): {"type": "solid"}},
        "boundary": {named(mesh, name): table for name, table in tables.items()},
    }


@pytest.fixture(scope="module")
def flows(folder):
    return on_ranks(1, summaries, {mesh: case(folder, mesh) for mesh in MESHES})[0]


@pytest.mark.parametrize("mesh", MESHES)
def test_all_give_one_answer(flows, mesh):
    summary = flows[mesh]
    middle = summary["sections"][named(mesh, "middle")]
    plates = [named(mesh, "plate")] + ["back"] * (mesh == "baffles")
    drag = sum(summary["boundaries"][name]["force"][0] for name in plates)
    volume = summary["regions"][named(mesh, "upstream")]["volume"]
    assert (middle["flux"], middle["mean_pressure"], drag, volume) == pytest.approx((1, 48, 48, 1), rel=1e-7)


def test_openfoams_zone_of_all_inner_faces_is_left_out(folder):
    assert b"interior-1" in (folder / "from-fluent/constant/polyMesh/faceZones").read_bytes()
    assert not load_mesh(folder / "from-fluent").inner_faces


def test_a_collated_mesh_says_how_to_join_it(folder, tmp_path):
    for path in ("collated", "collated/processors2"):
        assert "reconstructParMesh -constant" in refusal(folder / path)
    case = shutil.copytree(folder / "collated", tmp_path / "case")
    shutil.copytree(folder / "text/constant", case / "constant")
    assert not read_raw(case).notes
    (case / "processors2/constant/polyMesh/cellProcAddressing").unlink()  # as snappyHexMesh does
    assert "made in parallel" in read_raw(case).notes[0]


@pytest.mark.parametrize(
    ("file", "text"),
    [
        (
            "constant/regionProperties",
            "regions ( fluid (upstream downstream) /* solid (upstream) */ solid (housing) );",
        ),
        ("system/controlDict", "regionSolvers { upstream fluid; housing solid; }"),
    ],
)
def test_the_solids_that_an_openfoam_case_lists_are_marked_and_stay_so_in_vtu(folder, tmp_path, file, text):
    case = shutil.copytree(folder / "text", tmp_path / "case")
    (case / file).parent.mkdir(exist_ok=True)
    (case / file).write_text(text)
    vtk.write_mesh(mesh := load_mesh(case), tmp_path / "a.vtu")
    assert mesh.solids == load_mesh(tmp_path / "a.vtu").solids == ("housing",)
