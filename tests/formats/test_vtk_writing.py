"""Our VTU files, opened by the real VTK and read back."""

from dataclasses import replace

import numpy as np
import pytest
from formats.vtk_samples import grid, house, load, open_in_vtk, write
from support import ROOT, shared
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

from hho_mpi.errors import OutputError
from hho_mpi.mesh.formats.vtk import write_mesh
from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.load import load_mesh

NAMES = ["entrée d'eau", '<b>&amp;"]]>', "50% %41", "tab\tnew\nline\x1b", " 入口 ", "boundary:x", "3"]


def places(mesh):
    """The centroids under each name, which do not depend on the numbering."""
    faces = face_geometry(mesh.points, mesh.face_points)
    kinds = [(mesh.boundaries, faces.centroids), (mesh.regions, cell_geometry(mesh, faces).centroids)]
    return [
        [(name, sorted(np.round(centroids[rows] + np.pi, 7).tolist())) for name, rows in groups.items()]
        for groups, centroids in kinds
    ]


def with_overlapping_names(mesh):
    random = np.random.default_rng(1)
    boundary = np.concatenate(list(mesh.boundaries.values()))
    boundaries = {name: np.unique(random.choice(boundary, 6)) for name in NAMES}
    regions = {name: np.unique(random.choice(mesh.n_cells, 5)) for name in NAMES}
    return replace(mesh, boundaries=mesh.boundaries | boundaries, regions=regions)


@pytest.mark.parametrize(
    ("source", "types"),
    [
        ("cartesian:3x2", {3, 9}),
        ("triangular:3x2", {3, 5}),
        ("voronoi:4x4", {3, 7}),
        ("cartesian:3x2x2", {9, 12}),
        ("tetrahedral:2x2x2", {5, 10}),
        ("voronoi:3x3x3", {7, 42}),
    ],
)
def test_vtk_sees_the_same_cells_and_we_the_same_names(tmp_path, source, types):
    mesh = with_overlapping_names(load_mesh(source))
    write_mesh(mesh, path := tmp_path / "maillé 1.vtu")
    assert list(tmp_path.iterdir()) == [path]
    again = load(path)
    assert (again.n_cells, again.n_faces) == (mesh.n_cells, mesh.n_faces)
    assert places(again) == places(mesh)

    data = open_in_vtk(path)
    assert types <= {data.GetCellType(cell) for cell in range(data.GetNumberOfCells())}
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(data)
    sizes.Update()
    measures = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Area" if mesh.dimension == 2 else "Volume"))
    assert measures[: mesh.n_cells] == pytest.approx(cell_geometry(mesh).measures)
    labels = vtk_to_numpy(data.GetCellData().GetArray("group"))
    for name in NAMES[:2]:
        listed = vtk_to_numpy(data.GetFieldData().GetArray(f"region:{name}"))
        assert np.flatnonzero(np.isin(labels, listed)).tolist() == mesh.regions[name].tolist()


@pytest.mark.parametrize("name", ["b.vtu", "b.vtk"])
def test_names_survive_being_saved_again_by_vtk(tmp_path, name):
    mesh = load(write(house(), tmp_path / "house.vtu"))
    mesh = replace(mesh, boundaries=mesh.boundaries | {"tout à fait": np.concatenate(list(mesh.boundaries.values()))})
    write_mesh(mesh, tmp_path / "a.vtu")
    assert places(load(write(open_in_vtk(tmp_path / "a.vtu"), tmp_path / name))) == places(mesh)


@pytest.mark.parametrize("case", ["baffle_2d", "baffle_binary"])
def test_a_baffle_keeps_a_name_on_each_side(tmp_path, case):
    mesh = load(ROOT / "tests/formats/openfoam_cases" / case)
    write_mesh(mesh, tmp_path / "a.vtu")
    again = load(tmp_path / "a.vtu")
    normals = face_geometry(again.points, again.face_points).normals
    assert places(again) == places(mesh)
    assert (normals[again.boundaries["front"], 0] == 1).all() and (normals[again.boundaries["back"], 0] == -1).all()


@pytest.mark.parametrize("source", ["vtu/unicorn.vtu", "vtu/cube1m_1.vtu", "openfoam/microBeamInCrossFlow"])
def test_shared_meshes_come_back(tmp_path, source):
    mesh = load(shared("meshes") / source)
    write_mesh(mesh, tmp_path / "a.vtu")
    again = load(tmp_path / "a.vtu")
    assert places(again) == places(mesh)
    assert np.sort(cell_geometry(again).measures) == pytest.approx(np.sort(cell_geometry(mesh).measures), rel=1e-10)


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(OutputError, match=r"cannot write .*nowhere"):
        write_mesh(load_mesh("cartesian:2x2"), tmp_path / "nowhere" / "a.vtu")


def test_a_cell_with_a_hole_is_refused_and_leaves_no_file(tmp_path):
    points = [
        (x, y, 0) for low, high in ((0, 3), (1, 2)) for x, y in ((low, low), (high, low), (high, high), (low, high))
    ]
    ring = load(write(grid(points, [(7, [0, 1, 2, 3, 0, 4, 7, 6, 5, 4])]), tmp_path / "ring.vtu"))
    with pytest.raises(OutputError, match="has a hole"):
        write_mesh(ring, tmp_path / "a.vtu")
    assert [file.name for file in tmp_path.iterdir()] == ["ring.vtu"]
