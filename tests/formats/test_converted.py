"""Salome's UNV, SimVascular's folders, Medit, suffixes with two meanings, and what stays with meshio."""

import gzip
import shutil
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from formats.ducts import duct
from formats.gmsh_models import channel, contents, model_contents, refusal, save, session
from vtkmodules.vtkFiltersCore import vtkThreshold
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOGeometry import vtkOBJWriter
from vtkmodules.vtkIOPLY import vtkPLYWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridReader

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import bridge_counts, detection, read_raw
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.vtk import write_mesh
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py, when meshio writes

COUNTED = "avs xml f3grid h5m mdpa obj off post ply stl tec ugrid b8.ugrid lr8.ugrid"
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], dtype=float)
SOLID = meshio.Mesh(POINTS, [("tetra", np.array([[0, 1, 2, 3], [1, 2, 3, 4]]))])
FLAT = meshio.Mesh(POINTS * [1, 1, 0], [("triangle", np.array([[0, 1, 2], [1, 4, 2]], dtype=np.int32))])


def salome_unv():
    """With its units and coordinate system, beams for edges, and groups of nodes and of nothing."""

    def row(*numbers):
        return "".join(f"{number:10}" for number in numbers) + "\n"

    def reals(*numbers):
        return "".join(f"{number:25.16E}" for number in numbers) + "\n"

    sets = {
        164: "         5  MM: mm (milli newton)        2\n" + reals(1000, 1000, 1) + reals(273.15),
        2420: f"{row(1)}SMESH_Mesh\n{row(1, 0, 0)}Global Cartesian Coordinate System\n" + reals(1, 0, 0) * 4,
        2411: "".join(row(10 + at, 1, 1, 11) + reals(*point) for at, point in enumerate(POINTS)),
        2412: (row(1, 11, 2, 1, 7, 2) + row(0, 1, 1) + row(10, 11) + row(2, 41, 2, 1, 7, 3) + row(10, 11, 12))
        + (row(3, 111, 2, 1, 7, 4) + row(10, 11, 12, 13) + row(4, 111, 2, 1, 7, 4) + row(11, 12, 13, 14)),
        2467: f"{row(0, *[0] * 6, 1)}entrée 1\n{row(8, 2, 0, 0)}{row(1, *[0] * 6, 0)}empty\n"
        f"{row(2, *[0] * 6, 3)}fluid\n{row(8, 3, 0, 0, 7, 10, 0, 0)}{row(8, 4, 0, 0)}",
    }
    return "".join(f"    -1\n{kind:6}\n{text}    -1\n" for kind, text in sets.items())


def test_unv_in_salomes_layout(tmp_path):
    (tmp_path / "mesh.unv").write_text(salome_unv(), encoding="utf-8")
    mesh = load_mesh(tmp_path / "mesh.unv")
    facts = describe(mesh)
    assert (facts["measure"], facts["regions"], facts["boundaries"]["entrée 1"]) == (0.5, {"fluid": 2}, 1)
    assert "'empty'" in mesh.notes[0] and "mesh.scale = 0.001" in mesh.notes[1]


@pytest.mark.parametrize(
    ("kinds", "beam", "solid", "head"),
    [
        ((15, 71, 752), "1 1 11 2 1 7 2 1 2", "2 14 111 2 1 7 4 1 2 3 4\n3 2 41 2 1 7 3 1 2 3", "1 0 0 0 0"),
        (
            (781, 780, 2417),
            "1 11 1 2 1 1 7 2 0 1 1 1 1 1 2",
            "2 111 1 2 1 1 7 4 1 2 3 4\n3 41 1 2 1 1 7 3 1 2 3",
            "1 0 0 0 0 0",
        ),
    ],
)
def test_the_data_sets_of_old_unv_files(tmp_path, kinds, beam, solid, head):
    nodes = "\n".join(f"{at} 0 0 11 {x} {y} {z}" for at, (x, y, z) in enumerate(POINTS[:4], start=1))
    bodies = nodes, f"{beam}\n{solid}", f"{head} 2\nfloor\n7 1 8 3\n{head} 1\nfluid\n8 2"
    (tmp_path / "a.unv").write_text("".join(f"    -1\n{kind:6}\n{body}\n    -1\n" for kind, body in zip(kinds, bodies)))
    facts = describe(load_mesh(tmp_path / "a.unv"))
    assert (facts["regions"], facts["boundaries"]["floor"]) == ({"fluid": 1}, 1)


def test_med_of_version_2_with_its_unit(tmp_path):
    """It has no steps in time, its families within the mesh, and the names of a polyhedron's two offsets swapped."""
    path = tmp_path / "a.med"
    path.write_bytes(gzip.decompress((Path(__file__).with_name("written") / "salome-polyhedral.med.gz").read_bytes()))
    expected = contents(read_raw(path))
    with h5py.File(path, "r+") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_(3 * "mm".ljust(16))
    assert "mesh.scale = 0.001" in read_raw(path).notes[0]
    with h5py.File(path, "r+") as file:
        mesh = file["ENS_MAA/mesh"]
        (step,) = mesh
        moves = [(f"{step}/NOE", "NOE"), (f"{step}/MAI", "MAI"), ("/FAS/mesh", "FAS")]
        for old, new in moves + [
            (f"MAI/POE/{a}", f"MAI/POE/{b}") for a, b in (("INN", "_"), ("IFN", "INN"), ("_", "IFN"))
        ]:
            mesh.move(old, new)
        del mesh[step], mesh.attrs["UNI"]
        mesh["NOE/COO"].attrs["UNI"] = np.bytes_(3 * "Inch".ljust(16))
    assert contents(read_raw(path)) == expected
    assert "mesh.scale = 0.0254" in read_raw(path).notes[0]


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("a.ccm", "CGNS"), ("a.NEU", "Fluent .msh"), ("a.mphtxt", "NASTRAN"), ("a.vtkhdf", ".vtu"), ("a.e.4.0", "epu")],
)
def test_a_format_that_is_not_read_says_what_to_export(tmp_path, name, remedy):
    (tmp_path / name).touch()
    assert remedy in refusal(tmp_path / name) and "names no mesh format" not in refusal(tmp_path / name)


def test_a_solid_is_marked_only_beside_a_fluid(tmp_path):
    nodes = list(enumerate(POINTS, start=1))
    abaqus = "*NODE\n" + "".join(f"{at}, {x}, {y}, {z}\n" for at, (x, y, z) in nodes)
    abaqus += "*ELEMENT, TYPE=C3D4, ELSET=7\n1, 1, 2, 3, 4\n*ELEMENT, TYPE=FC3D4, ELSET=8\n2, 2, 3, 4, 5\n"
    nastran = (
        "".join(f"GRID,{at},,{x},{y},{z}\n" for at, (x, y, z) in nodes) + "CTETRA,1,7,1,2,3,4\nCTETRA,2,8,2,3,4,5\n"
    )
    for name, text, fluid in (
        ("a.inp", abaqus + "*Solid Section, elset=7, material=a\n%s", "*Fluid Section, elset=8, material=b\n"),
        ("a.bdf", nastran + "PSOLID,7,1\n%sENDDATA\n", "PSOLID,8,2,,,,,PFLUID\n"),
    ):
        for section, solids in ((fluid, {"7"}), ("", set())):
            (tmp_path / name).write_text(text % section)
            assert read_raw(tmp_path / name).solid_groups == solids


def polygons_of(path, group=None):
    reader, chosen, surface = vtkXMLUnstructuredGridReader(), vtkThreshold(), vtkGeometryFilter()
    reader.SetFileName(str(path))
    chosen.SetInputConnection(reader.GetOutputPort())
    chosen.SetInputArrayToProcess(0, 0, 0, 1, "group")
    chosen.SetLowerThreshold(group or 0)
    chosen.SetUpperThreshold(group or 0)
    surface.SetInputConnection(chosen.GetOutputPort())
    surface.Update()
    return surface.GetOutput()


def write_with(writer, data, path):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()
    return path


def simvascular_folder(folder):
    """The surfaces are cut out by VTK, as in SimVascular, and so have points and numbers of their own."""
    (folder / "mesh-surfaces").mkdir(parents=True)
    mesh, whole = load_mesh("tetrahedral:2x2x1", [[0, 0, 0], [0.3, 0.2, 0.1]]), folder / "named.xml"
    write_mesh(mesh, whole)
    for name, group in {"inflow": 1, "cap aorta": 2, "../walls_combined": 3, "../mesh-complete.exterior": 0}.items():
        write_with(vtkXMLPolyDataWriter(), polygons_of(whole, group), folder / "mesh-surfaces" / f"{name}.vtp")
    corners = np.array(
        [np.unique(mesh.face_points.take(faces).values) for faces in mesh.cell_faces.values.reshape(-1, 4)]
    )
    cells = meshio.Mesh(np.float32(mesh.points), [("tetra", corners)], cell_data={"ModelRegionID": [[1] * 24]})
    cells.write(folder / "mesh-complete.mesh.vtu")
    whole.unlink()
    return folder


def test_simvasculars_folder(tmp_path):
    folder = simvascular_folder(tmp_path / "mesh-complete")
    for source in (folder, tmp_path, folder / "mesh-complete.mesh.vtu"):
        facts = describe(load_mesh(source))
        assert facts["boundaries"] == {"cap aorta": 4, "inflow": 4, "ymin": 4, "ymax": 4, "zmin": 8, "zmax": 8}
        assert facts["regions"] == {"1": 24}
    assert "give the folder" in refusal(folder / "walls_combined.vtp")
    SOLID.write(folder / "mesh-complete.mesh.vtu")
    assert "not those of the cells" in refusal(folder)


@pytest.mark.parametrize("name", ["mesh.mesh", "mesh.meshb", "mesh.med"])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_meshios_medit_with_a_keyword_twice_and_its_med_without_families(tmp_path, name, precision):
    is_medit = name != "mesh.med"
    blocks = [("tetra", row[None]) for row in SOLID.cells[0].data] if is_medit else SOLID.cells
    meshio.Mesh(precision(POINTS), blocks, cell_data={"medit:ref": [[4], [5]]} if is_medit else {}).write(
        tmp_path / name
    )
    facts = describe(load_mesh(tmp_path / name))
    assert (facts["measure"], facts["regions"]) == (pytest.approx(0.5), {"4": 1, "5": 1} if is_medit else {})


def test_the_content_tells_what_a_suffix_means(tmp_path):
    for name, writer in {"a.msh": "ansys", "a.inp": "avsucd", "a.dat": "nastran", "b.dat": "permas"}.items():
        SOLID.write(tmp_path / name, writer)
        assert detection.format_name(tmp_path / name) == writer.replace("ansys", "fluent")
    assert describe(load_mesh(tmp_path / "a.msh"))["measure"] == pytest.approx(0.5)
    (tmp_path / "b.inp.gz").write_bytes(gzip.compress((tmp_path / "a.inp").read_bytes()))
    raw = read_raw(tmp_path / "b.inp.gz")
    assert len(raw.blocks[0]) == 2 and "avsucd, a format that we cannot vouch for" in raw.notes[0]


def test_openfoam_as_netgen_spells_it_and_with_a_cyclic_pair(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("openfoam_cases") / "baffle_2d", tmp_path / "polyMesh")
    expected = contents(read_raw(folder))
    (folder / "neighbour").rename(folder / "neighbor")
    text = (folder / "boundary").read_text()
    for partner in ("outlet", "inlet"):
        text = text.replace(" patch;", f" cyclic; neighbourPatch {partner};", 1)
    (folder / "boundary").write_text(text)
    raw = read_raw(folder)
    assert contents(raw) == expected
    (note,) = [note for note in raw.notes if "cyclic" in note]
    assert '[boundary.inlet] with type = "periodic" and partner = "outlet"' in note


@pytest.mark.parametrize("suffix", ["stl", "off", "obj", "ply"])
def test_surfaces_from_gmsh_and_vtk(tmp_path, suffix):
    path = tmp_path / f"mesh.{suffix}"
    with session():
        channel()
        cells = model_contents()["cells"]
        save(path if suffix in ("stl", "off") else tmp_path / "mesh.msh")
    if not path.exists():
        plain = meshio.gmsh.read(tmp_path / "mesh.msh")
        triangles = plain.cells_dict["triangle"]
        cell_data = {"group": [np.zeros(len(triangles))]}
        meshio.Mesh(plain.points, [("triangle", triangles)], cell_data=cell_data).write(tmp_path / "mesh.vtu")
        write_with(vtkOBJWriter() if suffix == "obj" else vtkPLYWriter(), polygons_of(tmp_path / "mesh.vtu"), path)
    path.write_bytes(path.read_bytes() + b" \n\n" * (suffix != "ply"))
    raw = read_raw(path)
    assert (contents(raw)["cells"], raw.notes) == (cells, [])


@pytest.mark.parametrize("suffix", COUNTED.split())
def test_each_format_of_meshios_has_its_own_count(tmp_path, suffix):
    name = f"mesh.{suffix}"
    (FLAT if name[-3:] in ("obj", "off", "ply", "stl") else SOLID).write(path := tmp_path / name)
    arguments = detection.format_name(path), path.read_bytes()
    bridge_counts.check_elements(*arguments, [Piece("tetrahedron", np.zeros((2, 4), int))])
    with pytest.raises(MeshError, match="2 elements by its own count, but meshio found 1"):
        bridge_counts.check_elements(*arguments, [Piece("tetrahedron", np.zeros((1, 4), int))])


def test_what_meshio_would_pass_over(tmp_path):
    SOLID.write(path := tmp_path / "mesh.tec")
    path.write_text(path.read_text() + "ZONE" + path.read_text().partition("ZONE")[2])
    assert "4 elements by its own count, but meshio found 2" in refusal(path)


@pytest.mark.parametrize("fields", [0, 1, 2])
def test_nastran_from_gmsh_in_free_small_and_large_fields(tmp_path, fields):
    with session(SaveElementTagType=2):
        duct(3, size=1)
        held = model_contents()
        found = contents(read_raw(save(tmp_path / "mesh.bdf", BdfFieldFormat=fields)))
    assert (found["regions"], found["faces"]["1"]) == ({"9": held["cells"]}, held["faces"]["inlet"])


def test_nastrans_short_numbers_and_what_it_refuses(tmp_path):
    path = tmp_path / "mesh.bdf"
    points = "GRID,1\nGRID\t2\t\t2.-3\nGRID*,3,,0.,+.3-2\n*,0. $ z\n"
    path.write_text(f"SOL 101\nCEND\nBEGIN BULK\n{points}ctria6,1,7,1,2,3\nPSHELL,7,1,.1\nENDDATA\n")
    assert describe(load_mesh(path))["measure"] == pytest.approx(3e-6)
    for line, cause in [("INCLUDE 'a.bdf'", "includes"), ("GRID,1,7,0.,0.,0.", "local"), (f"GRID{1:12}{7:8}", "local")]:
        path.write_text(f"{line}\nENDDATA\n")
        assert cause in refusal(path)
