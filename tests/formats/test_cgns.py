"""The variants of CGNS that Gmsh does not write. The CGNS library, in VTK's reader, is the second opinion."""

import gmsh
import numpy as np
import pytest
from formats.ducts import duct
from formats.gmsh_models import refusal, save, session
from formats.industrial_writers import cgns_file, condition, link, node, polyhedral_cgns, section, zone
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOCGNSReader import vtkCGNSReader

from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.formats.cgns import elements
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe
from hho_mpi.mesh.splitting import outlines

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py

SQUARES = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], dtype=float)


def by_vtk(path):
    reader = vtkCGNSReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def block(*axes):
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).astype(float)


def areas(mesh):
    return {name: round(outline["area"], 9) for name, outline in outlines(mesh).items()}


@pytest.mark.parametrize("options", [{}, {"offsets": False}, {"by_parents": True}])
@pytest.mark.parametrize("source", ["voronoi:2x2x2", "hexagonal:3x3"])
def test_polytopes_by_their_faces(tmp_path, source, options):
    mesh = load_mesh(source)
    path = polyhedral_cgns(tmp_path / "mesh.cgns", mesh, **options)
    facts = describe(load_mesh(path))
    assert facts == describe(mesh) | {key: pytest.approx(1) for key in ("measure", "straight_measure")}
    if mesh.dimension == 3 and "by_parents" not in options:
        assert by_vtk(path).GetNumberOfCells() == mesh.n_cells


@pytest.mark.parametrize("offsets", [True, False])
def test_a_mixed_section_and_each_way_to_name_its_parts(tmp_path, offsets):
    file, base = cgns_file(tmp_path / "mesh.cgns", 2, 4.2 if offsets else 3.3)
    with file:
        own = zone(base, "zone", SQUARES, 3)
        section(own, "cells", 20, 1, [[7, 1, 2, 5, 4], [5, 2, 3, 6], [5, 2, 6, 5]], offsets)
        section(own, "edges", 3, 4, [[1, 2], [2, 3], [5, 4], [4, 1]])
        section(own, "lid", 3, 8, [[6, 5]])
        condition(own, "dom-1", "EdgeCenter", "wall", PointRange=[4, 5])
        condition(own, "dom-2", None, "wall", ElementList=[6])
        condition(own, "inlet", "EdgeCenter", PointList=[7])
        condition(own, "outlet", "FaceCenter", "Unspecified", PointList=[9])
        section(own, "end", 3, 9, [[3, 6]])
        region = node(own, "porous", "ZoneSubRegion_t")
        node(region, "GridLocation", "GridLocation_t", "CellCenter")
        node(region, "PointList", "IndexArray_t", [[2], [3]])
        node(base, "DimensionalUnits", "DimensionalUnits_t", "".join(f"{unit:32}" for unit in ("Gram", "Millimeter")))
    mesh = load_mesh(tmp_path / "mesh.cgns")
    assert areas(mesh) == {"wall": 3, "inlet": 1, "lid": 1, "outlet": 1}
    assert describe(mesh)["regions"] == {"porous": 2}
    assert "mesh.scale = 0.001" in mesh.notes[0]


def test_a_face_that_two_lists_of_points_hold_goes_to_the_smaller(tmp_path):
    file, base = cgns_file(tmp_path / "mesh.cgns", 2)
    with file:
        own = zone(base, "zone", SQUARES, 2)
        section(own, "polygons", 22, 1, [[1, 2, 5, 4], [2, 3, 6, 5]])
        for name, points in {"wall": [1, 2, 3, 4, 5, 6], "inlet": [1, 4], "outlet": [3, 6]}.items():
            condition(own, name, PointList=points)
    assert areas(load_mesh(tmp_path / "mesh.cgns")) == {"wall": 4, "inlet": 1, "outlet": 1}


def structured_duct(path):
    """The second block is left-handed, and finer across."""
    file, base = cgns_file(path, 3)
    with file:
        near = zone(base, "near", block([0, 0.4, 1], [0, 0.5, 1], [0, 1]))
        far = zone(base, "far", block([2, 1.5, 1], [0, 0.3, 0.7, 1], [0, 1]))
        condition(near, "inlet", PointRange=[[1, 3, 2], [1, 1, 1]])
        condition(near, "floor", "JFaceCenter", "wall", PointRange=[[1, 1, 1], [2, 1, 1]])
        condition(near, "roof", "FaceCenter", "wall", PointRange=[[1, 3, 1], [2, 3, 1]])
        condition(far, "floor", "JFaceCenter", "wall", PointList=[[1, 1, 1], [2, 1, 1]])
        condition(far, "outlet", PointList=[[1, j, k] for j in (1, 2, 3, 4) for k in (1, 2)])
        for name, k, shift in (("back", 1, 1), ("front", 2, -1)):
            join = condition(far, name, None, None, "ZoneGridConnectivity", "GridConnectivity1to1_t",
                             PointRange=[[1, 1, k], [3, 4, k]])  # fmt: skip
            periodic = node(node(join, "Property", "GridConnectivityProperty_t"), "Periodic", "Periodic_t")
            node(periodic, "Translation", "DataArray_t", np.float32([0, 0, shift]))
    return path


def test_structured_blocks_are_joined(tmp_path):
    mesh = load_mesh(structured_duct(tmp_path / "blocks.cgns"))
    assert areas(mesh) == {"inlet": 1, "outlet": 1, "wall": 3, "back": 1, "front": 1, "ymax": 1, "zmin": 1, "zmax": 1}
    assert (describe(mesh)["regions"], describe(mesh)["measure"]) == ({"near": 4, "far": 6}, pytest.approx(2))
    assert '[boundary.back] with type = "periodic" and partner = "front"' in mesh.notes[0]


def test_a_plane_block_without_its_rind(tmp_path):
    file, base = cgns_file(tmp_path / "mesh.cgns", 2)
    with file:
        own = zone(base, "zone", block([-1, 0, 1, 2], [0, 1, 9]))
        own[" data"][:2] = [[3, 2], [2, 1]]
        node(own["GridCoordinates"], "Rind", "Rind_t", [1, 0, 0, 1])
        condition(own, "inlet", PointRange=[[1, 1], [1, 2]])
    assert areas(load_mesh(tmp_path / "mesh.cgns")) == {"inlet": 1, "xmax": 1, "ymin": 2, "ymax": 2}


@pytest.mark.parametrize(("join", "faces"), [(None, 8), ("Vertex", 7), ("FaceCenter", 7)])
def test_named_faces_between_zones_are_a_wall_unless_the_file_joins_them(tmp_path, join, faces):
    file, base = cgns_file(tmp_path / "mesh.cgns", 2)
    with file:
        for x, edge in enumerate([[2, 3], [4, 1]]):
            own = zone(base, f"zone {x}", SQUARES[[0, 1, 4, 3]] + [x, 0], 1)
            section(own, "cell", 7, 1, [[1, 2, 3, 4]])
            section(own, "edge", 3, 2, [edge])
            condition(own, "middle", "FaceCenter", PointList=[2])
            if join:
                members = edge if join == "Vertex" else [2]
                condition(own, "join", join, None, "ZoneGridConnectivity", "GridConnectivity_t", PointList=members)
    assert describe(load_mesh(tmp_path / "mesh.cgns"))["faces"] == faces


def test_gmshs_partitions_are_zones(tmp_path):
    with session():
        duct(3, "tetrahedra")
        gmsh.model.mesh.partition(3)
        mesh = load_mesh(save(tmp_path / "parts.cgns"))
    assert areas(mesh) == {"inlet": 1, "outlet": 1, "wall": 4, "sides": 4}
    assert len(mesh.regions["fluid"]) == mesh.n_cells


@pytest.mark.parametrize(("kind", "count"), [(36, 40), (39, 64), (56, 125), (30, 20)])
def test_vtk_puts_the_nodes_where_we_do(tmp_path, kind, count):
    shape, order, _ = elements._TYPES[kind]
    corners = {
        "tetrahedron": [[0, 0, 0], *np.eye(3)],
        "prism": [[x, y, z] for z in (0, 1) for x, y in ([0, 0], [1, 0], [0, 1])],
        "hexahedron": [[x, y, z] for z in (0, 1) for x, y in ([0, 0], [1, 0], [1, 1], [0, 1])],
    }[shape]
    on_faces = np.concatenate([corners, elements._weights(shape, order) @ corners])
    file, base = cgns_file(tmp_path / "cell.cgns", 3)
    with file:
        points = np.concatenate([on_faces, np.full((count - len(on_faces), 3), -1)])
        section(zone(base, "zone", points, 1), "cell", kind, 1, [range(1, count + 1)])
    cell = by_vtk(tmp_path / "cell.cgns").GetBlock(0).GetBlock(0).GetCell(0)
    places = vtk_to_numpy(cell.GetPoints().GetData())
    expected = np.reshape(cell.GetParametricCoords()[: 3 * count], (-1, 3))
    assert places[places[:, 0] >= 0] == pytest.approx(expected[places[:, 0] >= 0])
    assert len(read_raw(tmp_path / "cell.cgns").high_order[0].weights) == len(on_faces) - len(corners)


def test_links_are_followed_but_not_in_a_loop(tmp_path):
    structured_duct(tmp_path / "grid.cgns")
    for name, file_name, place in [("a", "grid.cgns", "/Base/near"), ("b", "", "/Base/near"), ("c", "x.cgns", "/Base")]:
        file, base = cgns_file(tmp_path / f"{name}.cgns", 3)
        with file:
            link(base, "near", file_name, place)
            link(base, "FlowSolution", "absent.cgns", "/Base")
    assert load_mesh(tmp_path / "a.cgns").n_cells == 4
    assert "in a loop" in refusal(tmp_path / "b.cgns")
    assert "'x.cgns', which is missing" in refusal(tmp_path / "c.cgns")
    (tmp_path / "x.cgns").write_text("a secret")
    assert "secret" not in refusal(tmp_path / "c.cgns")


def test_what_cannot_be_trusted_or_used(tmp_path):
    def refused(change):
        file, base = cgns_file(tmp_path / "mesh.cgns", 2)
        with file:
            own = zone(base, "zone", SQUARES, 2)
            change(own, section(own, "cells", 7, 1, [[1, 2, 5, 4], [2, 3, 6, 5]]))
        return refusal(tmp_path / "mesh.cgns")

    def enormous(own, cells):
        del cells["ElementConnectivity/ data"]
        cells["ElementConnectivity"].create_dataset(" data", (10**11,), np.int32, chunks=True)

    def overset(own, cells):
        condition(own, "holes", None, None, "ZoneGridConnectivity", "OversetHoles_t", PointList=[1])

    assert "announces 4 cells but lists 2" in refused(lambda own, _: own[" data"].__setitem__(1, 4))
    assert "not listed" in refused(lambda own, _: condition(own, "wall", "FaceCenter", PointRange=[1, 10**9]))
    assert "times its size" in refused(enormous)
    assert "overset" in refused(overset)


def by_parents(path, way):
    """A cube of 27 cells with an inlet, an outlet and walls, a solid layer, and an inner face with a name."""
    points = np.indices((4, 4, 4))[::-1].reshape(3, -1).T
    places = np.indices((3, 3, 3))[::-1].reshape(3, -1).T
    corners = 1 + (places @ [1, 4, 16])[:, None] + [0, 1, 5, 4, 16, 17, 21, 20]
    sides = {"inlet": [(0, 0, 5)], "outlet": [(0, 2, 3)], "wall": [(1, 0, 2), (1, 2, 4), (2, 0, 1), (2, 2, 6)]}
    file, base = cgns_file(path, 3)
    with file:
        node(node(base, "lid", "Family_t"), "FamVC_TypeName", "Descriptor_t", "Solid")
        own, first = zone(base, "cube", points, 27), 29
        section(own, "cells", 17, 1, corners.tolist())
        section(own, "faces", 7, 28, [corners[13, :4].tolist()])
        for name, location, ends in (("lid", "CellCenter", [19, 27]), ("probe", "FaceCenter", [28, 28])):
            part = node(own, name, "ZoneSubRegion_t")
            node(part, "GridLocation", "GridLocation_t", location)
            node(part, "PointRange", "IndexRange_t", np.reshape(ends, (2, 1)))
        for name, planes in sides.items():
            rows = [
                [cell + 1, 0, side, 0] for axis, at, side in planes for cell in np.flatnonzero(places[:, axis] == at)
            ]
            table = np.transpose(rows)
            if way == "cells":
                condition(own, name, "CellCenter", PointList=np.unique(table[0]))
                continue
            faces = section(own, name, 7, first, [[1]] * len(rows))
            del faces["ElementConnectivity"]
            parts = {way: table} if way == "ParentData" else {way: table[:2], f"{way}Position": table[2:]}
            for key, values in parts.items():
                node(faces, key, "DataArray_t", values)
            first += len(rows)
    return path


@pytest.mark.parametrize("way", ["cells", "ParentElements", "ParentData"])
def test_a_boundary_given_by_its_parent_cells(tmp_path, way):
    raw = read_raw(by_parents(tmp_path / "a.cgns", way))
    middles = {name: raw.points[faces.values].reshape(-1, 4, 3).mean(axis=1) for name, faces in raw.face_groups.items()}
    assert {name: len(found) for name, found in middles.items()} == {"inlet": 9, "outlet": 9, "wall": 36, "probe": 1}
    assert (middles["inlet"][:, 0] == 0).all() and (middles["outlet"][:, 0] == 3).all()
    assert (middles["wall"][:, 0] % 3 > 0).all() and len(np.unique(middles["wall"], axis=0)) == 36
    assert (list(raw.cell_groups), raw.solid_groups) == (["lid"], {"lid"})
