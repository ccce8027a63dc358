"""SU2, Medit, XDMF, TetGen, and what meshio reads for us."""

import gzip

import h5py
import meshio
import numpy as np
import pytest
from formats.gmsh_models import all_shapes, box, channel, contents, model_contents, refusal, save, session

from hho_mpi.mesh.formats import bridge, read_raw

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py, when meshio writes

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], dtype=float)
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])


def written_by_gmsh(path, build, **options):
    with session():
        build()
        return read_raw(save(path, **options)), model_contents()


@pytest.mark.parametrize("build", [channel, box, all_shapes])
def test_su2_keeps_its_marker_names(tmp_path, build):
    raw, expected = written_by_gmsh(tmp_path / "mesh.su2", build)
    assert contents(raw) == {**expected, "regions": {}}


def test_su2_with_comments_and_without_indices(tmp_path):
    path = tmp_path / "mesh.su2"
    text = "% a=b\nNDIME=2\nNPOIN=3 3\n0 0\n1 0\n%\n0 1\nNELEM=1\n5 0 1 2\n"
    text += "NMARK=1\nMARKER_TAG= é 1\nMARKER_ELEMS=1\n3 2 0\n"
    path.write_text(text, encoding="cp1252")
    assert read_raw(path).face_groups["é 1"].values.tolist() == [2, 0]
    path.write_text("NZONE= 2\n" + text, encoding="utf-8")
    assert "several zones" in refusal(path)


@pytest.mark.parametrize("build", [channel, box])
def test_medit_references_become_numbered_groups(tmp_path, build):
    raw, expected = written_by_gmsh(tmp_path / "mesh.mesh", build, SaveElementTagType=2)
    assert contents(raw) == {
        "cells": expected["cells"],
        "faces": {"1": expected["faces"]["inlet"], "2": expected["faces"]["wall"]},
        "regions": {"3": expected["cells"]},
    }


@pytest.mark.parametrize("storage", ["XML", "HDF"])
def test_xdmf_of_mixed_cells_with_tags(tmp_path, storage):
    with session():
        all_shapes()
        mesh, expected = meshio.gmsh.read(save(tmp_path / "mesh.msh", 2.2)), model_contents()
    meshio.xdmf.write(tmp_path / "mesh.xdmf", mesh, data_format=storage)
    assert contents(read_raw(tmp_path / "mesh.xdmf")) == {
        "cells": expected["cells"],
        "faces": {"1": expected["faces"]["floor"]},
        "regions": {"2": expected["cells"]},
    }


def test_xdmf_with_the_tag_grids_of_dolfinx(tmp_path):
    with h5py.File(tmp_path / "mesh.h5", "w") as file:
        file.update(x=SQUARE.astype(np.float32), cells=TRIANGLES, edges=[[0, 1], [3, 0]], marks=[[5], [6]])
        file.update(tagged=[[3, 0, 2]], tags=[[9]])

    def item(name, shape):
        return f'<DataItem Dimensions="{shape}" Format="HDF">mesh.h5:/{name}</DataItem>'

    include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    path = tmp_path / "mesh.xdmf"
    path.write_text(f"""<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
        <Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
        <Grid><Topology TopologyType="Triangle">{item("cells", "2 3")}</Topology>
          <Geometry GeometryType="XY">{item("x", "4 2")}</Geometry></Grid>
        <Grid>{include}<Topology TopologyType="PolyLine" NodesPerElement="2">{item("edges", "2 2")}</Topology>
          <Attribute Name="facets" Center="Cell">{item("marks", "2 1")}</Attribute></Grid>
        <Grid>{include}<Topology TopologyType="Triangle">{item("tagged", "1 3")}</Topology>
          <Attribute Name="cells" Center="Cell">{item("tags", "1 1")}</Attribute></Grid>
        </Domain></Xdmf>""")
    raw = read_raw(path)
    assert raw.blocks[0].corners.tolist() == TRIANGLES.tolist()
    assert {name: faces.values.tolist() for name, faces in raw.face_groups.items()} == {"5": [0, 1], "6": [3, 0]}
    assert raw.cell_groups["9"].tolist() == [1]
    assert raw.precision == np.finfo(np.float32).eps

    with h5py.File(tmp_path / "mesh.h5", "a") as file:
        del file["x"]
        file.create_dataset("x", (10**10, 2), float, chunks=True)
    assert "that this file can hold" in refusal(path)
    (tmp_path / "mesh.h5").unlink()
    assert "'mesh.h5' is missing" in refusal(path)


def test_xdmf_polygons_in_pieces_of_a_time_series(tmp_path):
    def piece(x):
        return f"""<Grid><Topology Type="Mixed"><DataItem Dimensions="7">3 5 0 1 2 3 4</DataItem></Topology>
            <Geometry Type="XY"><DataItem>{x} 0 {x + 1} 0 {x + 1} 1 {x + 0.5} 2 {x} 1</DataItem></Geometry></Grid>"""

    step = f'<Grid GridType="Collection">{piece(0)}{piece(1)}</Grid>'
    path = tmp_path / "mesh.xmf"
    path.write_text(f'<Xdmf><Domain><Grid CollectionType="Temporal">{step}{step}</Grid></Domain></Xdmf>')
    raw = read_raw(path)
    assert raw.blocks[0].loops.counts.tolist() == [5, 5]
    assert raw.points[raw.blocks[0].loops.values, 0].tolist() == [0, 1, 1, 0.5, 0, 1, 2, 2, 1.5, 1]


def test_tetgen_and_triangle_files_count_from_one(tmp_path):
    (tmp_path / "a.1.node").write_text("4 2 0 1\n1 0 0 1\n2 1 0 1\n3 1 1 1\n4 0 1 1\n")
    (tmp_path / "a.1.ele").write_text("2 3 1\n1 1 2 3 7\n2 1 3 4 8\n# made by triangle\n")
    raw = read_raw(tmp_path / "a.1.node")
    assert raw.points.tolist() == SQUARE.tolist()
    assert raw.blocks[0].corners.tolist() == TRIANGLES.tolist()
    assert {name: rows.tolist() for name, rows in raw.cell_groups.items()} == {"7": [0], "8": [1]}


def test_nastran_packed_and_in_utf16(tmp_path):
    with session():
        box()
        text, expected = save(tmp_path / "mesh.bdf").read_text(), model_contents()
    path = tmp_path / "un é.BDF.gz"
    path.write_bytes(gzip.compress(text.encode("utf-16")))
    raw = read_raw(path)
    assert len(raw.blocks[0]) == len(expected["cells"])
    assert raw.precision > 1e-8


def test_med_families_become_groups(tmp_path):
    mesh = meshio.Mesh(SQUARE, [("triangle", TRIANGLES), ("line", [[0, 1], [1, 2]])])
    mesh.cell_data["cell_tags"] = [np.array([0, -1]), np.array([-2, -3])]
    mesh.cell_tags = {-1: ["oil"], -2: ["wall"], -3: ["wall", "right"]}
    mesh.write(tmp_path / "mesh.med")
    raw = read_raw(tmp_path / "mesh.med")
    assert {name: rows.values.tolist() for name, rows in raw.face_groups.items()} == {
        "wall": [0, 1, 1, 2],
        "right": [1, 2],
    }
    assert raw.cell_groups["oil"].tolist() == [1]


def test_binary_medit_whole_cut_and_with_an_absurd_count(tmp_path, capfd):
    path = tmp_path / "mesh.meshb"
    meshio.Mesh(SQUARE, [("triangle", TRIANGLES)], cell_data={"medit:ref": [[4, 4]]}).write(path)
    assert read_raw(path).cell_groups["4"].tolist() == [0, 1]
    data = path.read_bytes()
    path.write_bytes(data[:-12])
    assert "no end mark" in refusal(path)
    path.write_bytes(data[:36] + (10**9).to_bytes(8, "little") + data[44:])
    assert "announces 1000000000 more" in refusal(path)
    assert capfd.readouterr() == ("", "")


def test_a_file_on_which_meshio_loops_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "BASE_SECONDS", 1)
    (tmp_path / "cut.off").write_text("OFF\n")
    assert "no end to it" in refusal(tmp_path / "cut.off")
