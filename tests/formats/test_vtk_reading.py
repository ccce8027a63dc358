"""Files written by the real VTK, in every encoding and with every kind of cell."""

import csv
import gzip
import itertools
import subprocess
import sys

import meshio
import numpy as np
import pytest
from formats.vtk_samples import (
    CUBE,
    CUBE_FACES,
    HOUSE,
    HOUSE_POINTS,
    ROOF_FACES,
    array,
    grid,
    house,
    load,
    open_in_vtk,
    region_measures,
    summary,
    write,
)
from support import ROOT, shared
from vtkmodules import vtkCommonDataModel, vtkIOParallelXML, vtkIOXML
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.formats.records import CURVATURE_NOTE
from hho_mpi.mesh.report import describe

HOUSE_REGIONS = {"100": 1, "101": round(1 / 3, 10), "102": 1}
MODES = {
    "inline": ["SetDataModeToBinary"],
    "appended": ["SetDataModeToAppended"],
    "raw": ["SetDataModeToAppended", "EncodeAppendedDataOff"],
}


def blocks_of(code, size=(2, 2, 2), order=1):
    source = vtkCellTypeSource()
    source.SetCellType(code)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(*size)
    source.SetOutputPrecision(1)
    source.Update()
    return source.GetOutput()


@pytest.mark.parametrize("name", ["unicorn", "cube1m_1", "hexahedron_and_two_polyhedra", "polyhedron2pieces"])
def test_shared_meshes(name):
    with shared("meshes/SOURCES.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["file"] == f"vtu/{name}.vtu")
    found = describe(load(shared("meshes") / row["file"]))
    for key in ("dimension", "cells", "faces", "boundary_faces"):
        assert found[key] == int(row[key])
    assert found["measure"] == pytest.approx(float(row["measure"]), rel=1e-9, abs=0)


@pytest.mark.parametrize(("mode", "compressor"), list(itertools.product(MODES, ["None", "ZLib", "LZMA", "LZ4"])))
def test_every_encoding_of_polyhedra_among_other_cells(tmp_path, mode, compressor):
    for bits, order, block in [(32, "Little", 64), (32, "Big", 32768), (64, "Little", 32768), (64, "Big", 64)]:
        settings = [f"SetCompressorTypeTo{compressor}", f"SetHeaderTypeToUInt{bits}", f"SetByteOrderTo{order}Endian"]
        path = write(house(), tmp_path / "a.vtu", *MODES[mode], *settings, f"SetIdTypeToInt{bits}", BlockSize=block)
        assert b"polyhedron_to_faces" in path.read_bytes()
        assert summary(path) == HOUSE


@pytest.mark.parametrize(
    ("name", "settings", "values"),
    [
        ("a.vtu", ["SetDataModeToAscii"], {}),
        *[("a.vtk", [f"SetFileTypeTo{kind}"], {"FileVersion": v}) for kind in ("ASCII", "Binary") for v in (42, 51)],
    ],
)
def test_text_and_legacy_files_keep_data_with_its_cell(tmp_path, name, settings, values):
    data = house()
    data.GetPoints().GetData().GetRange(-1)  # leaves information keys, which the writers store
    data.GetPointData().GetVectors().SetComponentName(1, "v")
    data.GetCellData().SetScalars(array("colour", np.ones((6, 3), dtype=np.uint8)))
    path = write(data, tmp_path / name, *settings, **values)
    assert summary(path) == HOUSE
    assert region_measures(load(path)) == HOUSE_REGIONS
    packed = tmp_path / f"{name}.gz"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert summary(packed) == HOUSE


def test_older_polyhedron_layout_keeps_data_with_its_cell(tmp_path):
    cells = [("polyhedron8", [CUBE_FACES]), ("polyhedron5", [ROOF_FACES])]
    mesh = meshio.Mesh(np.array(HOUSE_POINTS[:9], dtype=float), cells, cell_data={"ids": [[100], [101]]})
    mesh.write(path := tmp_path / "a.vtu")
    assert b"faceoffsets" in path.read_bytes()
    assert open_in_vtk(path).GetNumberOfCells() == 2
    assert region_measures(load(path)) == {"100": 1, "101": round(1 / 3, 10)}


def write_in_pieces(data, path, ghost_level=0):
    splitter = vtkExtractUnstructuredGridPiece()
    splitter.SetInputData(data)
    if path.suffix == ".pvtu":
        writer = vtkIOParallelXML.vtkXMLPUnstructuredGridWriter()
        writer.SetEndPiece(1)
    else:
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(splitter.GetOutputPort())
    writer.SetNumberOfPieces(2)
    writer.SetGhostLevel(ghost_level)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


@pytest.mark.parametrize(("name", "ghost_level"), [("a.vtu", 0), ("à b.pvtu", 0), ("a.pvtu", 1)])
@pytest.mark.parametrize(("code", "faces"), [(9, 22), (42, 38)])
def test_pieces_are_joined_without_their_ghosts(tmp_path, name, ghost_level, code, faces):
    path = write_in_pieces(blocks_of(code, (4, 2, 1)), tmp_path / name, ghost_level)
    mesh = load(path)
    assert len(read_raw(path).points) > len(mesh.points) == (15 if code == 9 else 30)
    assert (mesh.n_cells, mesh.n_faces) == (8, faces)
    assert any("ghost" in note for note in mesh.notes) == bool(ghost_level)


def test_a_missing_or_cut_piece_is_named(tmp_path):
    path = write_in_pieces(blocks_of(9), tmp_path / "a.pvtu")
    piece = tmp_path / "a_1.vtu"
    piece.write_bytes(piece.read_bytes()[:-40])
    with pytest.raises(MeshError, match=r"a_1\.vtu.*cut short"):
        read_raw(path)
    piece.unlink()
    with pytest.raises(MeshError, match=r"a_1\.vtu.*missing"):
        read_raw(path)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_voxels_pixels_and_strips_leave_no_hole(tmp_path, suffix):
    cells = [(11, [0, 1, 3, 2, 4, 5, 7, 6]), (14, [4, 5, 6, 7, 8]), (8, [0, 1, 3, 2])]
    found = summary(write(grid(HOUSE_POINTS[:9], cells, tags=[1, 1, 7]), tmp_path / f"a{suffix}"))
    assert (found["cells"], found["measure"], found["boundaries"]["7"]) == (2, round(4 / 3, 10), 1)

    points = [(x, y, 0) for x in range(4) for y in range(2)]
    cells = [(8, [0, 2, 1, 3]), (6, [2, 2, 3, 4, 5, 6, 7]), (4, [0, 2, 4, 6]), (1, [0])]
    found = summary(write(grid(points, cells, tags=[1, 2, 3, 4]), tmp_path / f"b{suffix}"))
    assert (found["measure"], found["regions"], found["boundaries"]["3"]) == (3, {"1": 1, "2": 4}, 3)


@pytest.mark.parametrize("code", [5, 7, 9, 10, 12, 13, 14, 15, 16, *range(22, 28), 29, *range(69, 74), *range(76, 81)])
def test_each_cell_type_fills_its_box(tmp_path, code):
    data = blocks_of(code, order=3 if code > 60 else 1)
    path = write(data, tmp_path / "a.vtu")
    found, dimension = summary(path), data.GetCell(0).GetCellDimension()
    assert (found["dimension"], found["cells"]) == (dimension, data.GetNumberOfCells())
    assert found["measure"] == pytest.approx(2**dimension)
    assert "unnamed" not in found["boundaries"]
    assert (CURVATURE_NOTE in load(path).notes) == (code > 74)


def test_a_quadratic_polygon_gains_its_four_parabolas(tmp_path):
    points = [*CUBE[:4], (0.5, -0.1, 0), (1.1, 0.5, 0), (0.5, 1.1, 0), (-0.1, 0.5, 0)]
    assert summary(write(grid(points, [(36, range(8))]), tmp_path / "a.vtu"))["measure"] == round(19 / 15, 10)


@pytest.mark.parametrize("corners", [[0, 1, 3, 4, 5, 7], [0, 3, 1, 4, 7, 5]])
def test_a_wedge_may_turn_either_way(tmp_path, corners):
    assert summary(write(grid(CUBE, [(13, corners)]), tmp_path / "a.vtu"))["measure"] == 0.5


@pytest.mark.parametrize(
    ("cells", "cause"), [([(41, range(8))], "convex point sets.*Tetrahedralize"), ([(3, [0, 1])], "no 2D or 3D cells")]
)
def test_unusable_cells_are_refused_by_name(tmp_path, cells, cause):
    with pytest.raises(MeshError, match=cause):
        read_raw(write(grid(CUBE, cells), tmp_path / "a.vtu"))


@pytest.mark.parametrize(
    ("name", "setting", "dtype", "precision"),
    [
        ("a.vtu", "SetDataModeToBinary", np.float32, 2**-23),
        ("a.vtu", "SetDataModeToAscii", np.float32, 2**-23),
        ("a.vtu", "SetDataModeToAscii", np.float64, 2**-52),
        ("a.vtk", "SetFileTypeToBinary", np.float32, 2**-23),
        ("a.vtk", "SetFileTypeToBinary", np.float64, 2**-52),
    ],
)
def test_precision_is_that_of_the_file(tmp_path, name, setting, dtype, precision):
    points = CUBE + np.random.default_rng(0).random((8, 3)) / 10
    raw = read_raw(write(grid(points, [(12, range(8))], dtype), tmp_path / name, setting))
    assert raw.points.dtype == np.float64
    assert raw.precision == precision
    assert np.abs(raw.points - points).max() <= precision


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precision_covers_the_digits_that_legacy_text_drops(tmp_path, dtype):
    points = CUBE + np.random.default_rng(0).random((8, 3)) / 10
    raw = read_raw(write(grid(points, [(12, range(8))], dtype), tmp_path / "a.vtk"))
    error = np.abs(raw.points / points - 1).max()
    assert error <= raw.precision <= max(20 * error, 2**-52)


@pytest.mark.parametrize(("name", "settings"), [("a.vtu", []), ("a.vtk", []), ("a.vtk", ["SetFileTypeToBinary"])])
@pytest.mark.parametrize(
    ("arrays", "boundaries", "regions"),
    [
        ({"gmsh:geometrical": [5, 6, 7], "gmsh:physical": [0, 3, 0]}, {"3"}, set()),
        ({"MaterialID": [4, 0, 0], "BoundaryID": [-1, 1.0, 2]}, {"1", "2"}, {"4"}),
        ({"names": ["eau salée", "in let", ""]}, {"in let"}, {"eau salée"}),
        ({"boundary:a": [0, 1, 1], "boundary:b": [0, 0, 1], "region:c": [1, 0, 0]}, {"a", "b"}, {"c"}),
        ({"voltage": [1, 2, 3], "GlobalCellId": [1, 2, 3], "region": [0.5, 0.5, 0.5]}, set(), set()),
    ],
)
def test_arrays_that_name_cells(tmp_path, name, settings, arrays, boundaries, regions):
    data = grid(CUBE, [(12, range(8)), (9, CUBE_FACES[0]), (9, CUBE_FACES[1])], **arrays)
    raw = read_raw(write(data, tmp_path / name, *settings))
    assert (set(raw.face_groups), set(raw.cell_groups)) == (boundaries, regions)


@pytest.mark.parametrize("kind", ["ASCII", "Binary"])
@pytest.mark.parametrize(("sizes", "cells"), [((4, 3, 1), 6), ((4, 3, 2), 6), ((2, 3, 4), 6)])
def test_legacy_structured_data_sets(tmp_path, kind, sizes, cells):
    axes = [np.linspace(0, 3, size) for size in sizes]
    image, rectilinear = vtkCommonDataModel.vtkImageData(), vtkCommonDataModel.vtkRectilinearGrid()
    curvilinear = vtkCommonDataModel.vtkStructuredGrid()
    image.SetSpacing([3 / max(size - 1, 1) for size in sizes])
    for letter, axis in zip("XYZ", axes):
        getattr(rectilinear, f"Set{letter}Coordinates")(array(letter, axis))
    curvilinear.SetPoints(grid([point[::-1] for point in itertools.product(*axes[::-1])], []).GetPoints())
    for data in (image, rectilinear, curvilinear):
        data.SetDimensions(sizes)
        found = summary(write(data, tmp_path / "a.vtk", f"SetFileTypeTo{kind}"))
        assert (found["cells"], found["measure"]) == (cells, 3 ** found["dimension"])


def test_legacy_poly_data(tmp_path):
    surface = vtkGeometryFilter()
    surface.SetInputData(grid(CUBE[:4], [(5, [0, 1, 2]), (6, [0, 2, 3]), (3, [0, 1])], tags=[1, 2, 3]))
    surface.Update()
    found = summary(write(surface.GetOutput(), tmp_path / "a.vtk"))
    assert (found["measure"], found["regions"], found["boundaries"]["3"]) == (1, {"1": 1, "2": 1}, 1)


def test_the_vtk_package_is_not_needed(tmp_path):
    script = "import sys; from hho_mpi.mesh.formats.vtk import read; read(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, write(house(), tmp_path / "a.vtu")]
    modules = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True, timeout=60).stdout.split()
    assert not {"vtk", "vtkmodules"} & set(modules)
