"""Exodus II. VTK, which carries Sandia's own library, writes the curved cells and is the second opinion on sides."""

import numpy as np
import pytest
from formats.gmsh_models import refusal
from formats.industrial_writers import exodus, polyhedral_exodus
from formats.written.make import CORNERS
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkGenericCell, vtkUnstructuredGrid
from vtkmodules.vtkIOExodus import vtkExodusIIReader, vtkExodusIIWriter

from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py

SOLIDS = {"TETRA4": ("tetrahedron", 4), "PYRAMID5": ("pyramid", 5), "WEDGE6": ("prism", 5), "HEX8": ("hexahedron", 6)}
FLAT = {"TRI3": ("triangle", 3), "QUAD4": ("quadrilateral", 4)}
SQUARES = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], [[1, 2, 5, 4], [2, 3, 6, 5]]


def every_side(path, kinds=SOLIDS, width=3, first_side=1):
    """One cell of each kind, and a side set for each of its sides."""
    points, blocks, sets = [], {}, {}
    for at, (kind, (shape, sides)) in enumerate(kinds.items()):
        blocks[shape] = kind, [len(points) + 1 + np.arange(len(CORNERS[shape]))]
        points += [(x + 2 * at, y, z)[:width] for x, y, z in CORNERS[shape]]
        sets |= {f"{shape} {side}": [[at + 1, first_side + side]] for side in range(sides)}
    return exodus(path, points, blocks, sets)


@pytest.mark.parametrize(
    "arguments",
    [(), (FLAT, 2), ({"SHELL4": FLAT["QUAD4"], "TRISHELL3": FLAT["TRI3"]}, 3, 3), ({"TRI3": FLAT["TRI3"]}, 3, 3)],
)
def test_sides_are_those_that_vtk_finds(tmp_path, arguments):
    raw, reader = read_raw(every_side(tmp_path / "a.exo", *arguments)), vtkExodusIIReader()
    reader.SetFileName(str(tmp_path / "a.exo"))
    reader.UpdateInformation()
    for index in range(reader.GetNumberOfSideSetArrays()):
        reader.SetObjectStatus(reader.SIDE_SET, index, 1)
    reader.Update()
    sets = reader.GetOutput().GetBlock(4)
    assert sets.GetNumberOfBlocks() == len(raw.face_groups) >= 3
    for index in range(sets.GetNumberOfBlocks()):
        found = raw.points[raw.face_groups[reader.GetSideSetArrayName(index)].values]
        expected = vtk_to_numpy(sets.GetBlock(index).GetPoints().GetData())[:, : found.shape[1]]
        assert sorted(found.tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize(("code", "measure"), [(22, 1 / 2), (23, 1), (24, 1 / 6), (25, 1), (26, 1 / 2)])
def test_second_order_cells_that_vtk_writes_keep_their_curves(tmp_path, code, measure):
    """A shear by a parabola keeps the measure of the curved cell."""
    cell, grid, points = vtkGenericCell(), vtkUnstructuredGrid(), vtkPoints()
    cell.SetCellType(code)
    places = np.reshape(cell.GetRepresentativeCell().GetParametricCoords(), (-1, 3))
    places[:, 1] += 0.3 * places[:, 0] ** 2
    points.SetData(numpy_to_vtk(places))
    grid.SetPoints(points)
    grid.InsertNextCell(code, len(places), list(range(len(places))))
    writer = vtkExodusIIWriter()
    writer.SetFileName(str(tmp_path / "a.exo"))
    writer.SetInputData(grid)
    writer.Write()
    mesh = load_mesh(tmp_path / "a.exo")
    assert mesh.bends is not None
    assert describe(mesh)["measure"] == pytest.approx(measure, rel=1e-6)


@pytest.mark.parametrize("hdf5", [False, True])
def test_polyhedra_and_polygons(tmp_path, hdf5):
    mesh = load_mesh("voronoi:2x2x2")
    facts, expected = describe(load_mesh(polyhedral_exodus(tmp_path / "a.g", mesh, hdf5))), describe(mesh)
    assert (facts["faces"], facts["boundaries"]) == (expected["faces"], expected["boundaries"])
    blocks = {"": ("NSIDED", Ragged.from_lists([[1, 2, 3, 6, 5], [1, 5, 4]]))}
    facts = describe(load_mesh(exodus(tmp_path / "a.gen", SQUARES[0], blocks, {"floor": [[1, 1], [1, 2]]}, hdf5=hdf5)))
    assert (facts["measure"], facts["regions"], facts["boundaries"]["floor"]) == (2, {"10": 2}, 2)


def test_an_inner_face_listed_from_both_cells_is_no_baffle(tmp_path):
    sets = {"middle": [[1, 2], [2, 4]], "again": [[2, 4]]}
    path = exodus(tmp_path / "a.e", SQUARES[0], {"entrée": ("QUAD", SQUARES[1])}, sets)
    assert {name: len(faces) for name, faces in read_raw(path).face_groups.items()} == {"middle": 1, "again": 1}
    assert (load_mesh(path).n_faces, list(load_mesh(path).regions)) == (7, ["entrée"])


def test_faults_are_named(tmp_path):
    def refused(kind="QUAD4", cells=SQUARES[1], sides=((1, 1),)):
        return refusal(exodus(tmp_path / "a.exo", SQUARES[0], {"a": (kind, cells)}, {"b": sides}))

    assert "type 'SUPER'" in refused(kind="SUPER")
    assert "point 7" in refused(cells=[[1, 2, 5, 7]])
    assert "side that a quadrilateral does not have" in refused(sides=[[1, 5]])
    assert "element that is not listed" in refused(sides=[[3, 1]])
