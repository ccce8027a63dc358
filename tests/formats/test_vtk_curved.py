"""Quadratic and Lagrange cells from the real VTK, and those of order 2 in the formats that meshio writes."""

import meshio
import numpy as np
import pytest
from curved_meshes import assert_closed, assert_follows, bend
from formats.vtk_samples import grid, load, write
from vtkmodules import vtkCommonDataModel
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.formats.layouts import fitted_middles, misfits
from hho_mpi.mesh.report import describe


def reference_nodes(code, *orders, count=None):
    cell = vtkCommonDataModel.vtkGenericCell.InstantiateCell(code)
    if count:
        cell.GetPointIds().SetNumberOfIds(count)
        cell.GetPoints().SetNumberOfPoints(count)
        if orders:
            cell.SetOrder(*orders)
        cell.Initialize()
    return np.reshape(cell.GetParametricCoords(), (-1, 3))


def assert_all_nodes_placed(path):
    raw = read_raw(path)
    (block,) = raw.high_order
    assert misfits(raw.points, block.nodes, block.weights) == pytest.approx(0, abs=1e-12)
    assert load(path).bends is None
    return block


@pytest.mark.parametrize("code", [22, 23, 24, 25, 26, 28, 29, 30, 31, 32, 33, 34])
def test_quadratic_nodes_lie_where_vtk_says(tmp_path, code):
    points = reference_nodes(code)
    block = assert_all_nodes_placed(write(grid(points, [(code, range(len(points)))]), tmp_path / "a.vtu"))
    assert sum(block.weights.shape) == len(points)


@pytest.mark.parametrize(
    ("code", "orders", "count"),
    [(69, (), 7), (69, (), 36), (71, (), 15), (71, (), 120), (70, (2, 4), 15), (70, (4, 2), 15), (72, (3, 1, 4), 40),
     (72, (4, 3, 2), 60), (73, (2, 2, 2, 21), 21), (73, (5, 5, 3, 84), 84)],
)  # fmt: skip
def test_lagrange_nodes_lie_where_vtk_says(tmp_path, code, orders, count):
    points = reference_nodes(code, *orders, count=count)
    assert_all_nodes_placed(write(grid(points, [(code, range(count))]), tmp_path / "a.vtu"))


def bent_block(code, order):
    source = vtkCellTypeSource()
    source.SetCellType(code)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(2, 1, 1)
    source.SetOutputPrecision(1)
    source.Update()
    points = vtk_to_numpy(source.GetOutput().GetPoints().GetData())
    points[:] = bend(points)
    return source.GetOutput()


@pytest.mark.parametrize("code", [22, 23, 24, 25, 26, 27, 29, 37, *range(69, 74)])
def test_cells_follow_a_quadratic_map(tmp_path, code):
    mesh = load(write(bent_block(code, 4), tmp_path / ("a.vtk" if code % 2 else "a.vtu")))
    assert assert_closed(mesh).sum() == pytest.approx(2) == describe(mesh)["measure"]
    assert_follows(mesh)


def test_hexahedra_in_the_order_of_vtk_8(tmp_path):
    points = bend(reference_nodes(72, 3, 3, 3, count=64))
    mesh = load(write(grid(points, [(72, [*range(28), 30, 31, 28, 29, *range(32, 64)])]), tmp_path / "a.vtu"))
    assert_follows(mesh)


def test_a_wrong_number_of_nodes_is_refused(tmp_path):
    with pytest.raises(MeshError, match="cell 0, of VTK type 69, has 5 points"):
        load(write(grid(reference_nodes(22), [(69, range(5))]), tmp_path / "a.vtu"))


@pytest.mark.parametrize(("code", "suffix"), [(22, ".xdmf"), (29, ".xdmf"), (24, ".mdpa"), (25, ".bdf")])
def test_order_2_as_meshio_writes_it(tmp_path, code, suffix):
    written = meshio.read(write(bent_block(code, 2), tmp_path / "a.vtu"))
    meshio.write(path := tmp_path / f"a{suffix}", meshio.Mesh(written.points, written.cells))
    assert_follows(load(path), tolerance=1e-8)


@pytest.mark.parametrize(
    ("code", "shape"), [(23, "quadrilateral"), (29, "hexahedron"), (32, "prism"), (25, "hexahedron")]
)
def test_shuffled_nodes_of_a_thin_cell_are_told_apart(code, shape):
    straight = reference_nodes(code) * [1e-4, 1, 1]
    count = {"quadrilateral": 4, "prism": 6, "hexahedron": 8}[shape]
    nodes = np.concatenate([np.arange(count), count + np.random.default_rng(0).permutation(len(straight) - count)])
    weights = fitted_middles(shape, bend(straight), nodes[None])
    assert weights @ straight[:count] == pytest.approx(straight[nodes[count:]], abs=1e-9)
