"""Files written by Gmsh, compared with the model that Gmsh holds."""

import gzip
import struct

import gmsh
import meshio
import numpy as np
import pytest
from formats.gmsh_models import (
    ENCODINGS,
    all_shapes,
    box,
    channel,
    contents,
    model_contents,
    refusal,
    save,
    session,
    set_options,
    square,
)

from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.report import describe

every_encoding = pytest.mark.parametrize("encoding", ENCODINGS, ids=str)


@pytest.fixture
def model():
    with session() as model:
        yield model


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mesh.msh"


def read_faithfully(path, encoding, **options):
    raw = read_raw(save(path, *encoding, **options))
    assert contents(raw) == model_contents()
    return raw


@every_encoding
@pytest.mark.parametrize("build", [channel, box, all_shapes])
def test_cells_and_groups(model, path, encoding, build):
    build()
    raw = read_faithfully(path, encoding)
    assert raw.notes == []
    assert raw.precision < 1e-13


@pytest.mark.parametrize("binary", [0, 1])
def test_save_all_leaves_the_rest_untagged(model, path, binary):
    channel()
    assert set(read_faithfully(path, (4.1, binary), SaveAll=1).face_groups) == {"inlet", "wall"}


def test_save_all_in_the_old_format_says_why_groups_are_empty(model, path):
    channel()
    raw = read_raw(save(path, 2.2, SaveAll=1))
    assert contents(raw) == {**model_contents(), "faces": {}, "regions": {}}
    assert "'inlet'" in raw.notes[0] and "SaveAll" in raw.notes[0]


@every_encoding
def test_overlapping_numbered_and_accented_groups(model, path, encoding):
    channel()
    model.addPhysicalGroup(1, [1, 4], 7)
    model.addPhysicalGroup(1, [1, 2], 8, "entrée d'air $1 流")
    model.addPhysicalGroup(2, [1], 9)
    raw = read_faithfully(path, encoding)
    assert set(raw.face_groups) == {"inlet", "wall", "7", "entrée d'air $1 流"}
    assert set(raw.cell_groups) == {"fluid", "9"}


@every_encoding
def test_a_reversed_curve_stays_in_its_group(model, path, encoding):
    square(0.5)
    model.addPhysicalGroup(1, [1, -3], 1, "wall")
    model.addPhysicalGroup(2, [1], 2, "fluid")
    model.mesh.generate(2)
    raw = read_raw(save(path, *encoding))
    assert sorted(raw.points[raw.face_groups["wall"].values, 1]) == [0] * 4 + [1] * 4


@every_encoding
def test_names_and_tags_repeat_across_dimensions(model, path, encoding):
    square()
    model.addPhysicalGroup(1, [1], 1, "part")
    model.addPhysicalGroup(2, [1], 1, "part")
    model.mesh.generate(2)
    raw = read_faithfully(path, encoding)
    assert list(raw.face_groups) == list(raw.cell_groups) == ["part"]


def test_a_number_is_kept_apart_from_the_same_name(model, path):
    channel()
    model.addPhysicalGroup(1, [2], 7)
    model.addPhysicalGroup(1, [1], 8, "7")
    assert {"7", "7 (unnamed)"} < set(read_raw(save(path)).face_groups)


@every_encoding
@pytest.mark.parametrize(("build", "dimension", "remedy"), [(channel, 2, "Surface"), (box, 3, "Volume")])
def test_groups_on_the_boundary_only(model, path, encoding, build, dimension, remedy):
    build()
    model.removePhysicalGroups([(dimension, 3)])
    assert f"add a Physical {remedy}" in refusal(save(path, *encoding))


def test_a_surface_left_out_of_the_groups_is_noted(model, path):
    channel()
    square(x=2)
    model.mesh.generate(2)
    assert "surface 2" in read_raw(save(path)).notes[0]


@every_encoding
def test_clockwise_disc_without_groups(model, path, encoding):
    centre, *rim = (model.geo.addPoint(x, y, 0, 0.6) for x, y in [(0, 0), (1, 0), (0, -1), (-1, 0), (0, 1)])
    arcs = [model.geo.addCircleArc(rim[i - 1], centre, rim[i]) for i in range(4)]
    model.geo.addPlaneSurface([model.geo.addCurveLoop(arcs)])
    model.geo.synchronize()
    model.mesh.generate(2)
    raw = read_faithfully(path, encoding)
    assert len(np.unique(raw.blocks[0].corners)) == len(raw.points) - 1
    mesh = clean(raw)
    assert mesh.points.shape == (len(raw.points) - 1, 2)
    sides = describe(mesh)["boundary_faces"]
    assert describe(mesh)["measure"] == pytest.approx(sides / 2 * np.sin(2 * np.pi / sides))


@every_encoding
@pytest.mark.parametrize("build", [channel, box])
@pytest.mark.parametrize(
    "options",
    [{}, {"PartitionCreateGhostCells": 1}, {"PartitionCreateTopology": 0}, {"PartitionOldStyleMsh2": 0}],
    ids=str,
)
def test_partitioned(model, path, encoding, build, options):
    build(0.3)
    whole = model_contents()
    set_options(**options)
    model.mesh.partition(3)
    raw = read_raw(save(path, *encoding))
    assert contents(raw) == whole
    assert raw.notes == []


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("ghosts", [0, 1])
def test_one_file_of_a_split_mesh_is_not_taken_for_the_whole(model, path, version, ghosts):
    channel(0.2)
    set_options(PartitionCreateGhostCells=ghosts)
    model.mesh.partition(2)
    save(path, version, PartitionSplitMeshFiles=1)
    if version == 4.1:
        assert "only partition 2 of 2" in refusal(path.with_name("mesh_2.msh"))
    else:
        assert "partition 2" in read_raw(path.with_name("mesh_2.msh")).notes[0]


@every_encoding
@pytest.mark.parametrize("stride", [1, 1_000_003])
def test_periodic_with_renumbered_nodes(model, path, encoding, stride):
    square()
    model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    model.mesh.generate(2)
    tags = model.mesh.getNodes()[0]
    model.mesh.renumberNodes(tags, 1 + stride * np.random.default_rng(0).permutation(len(tags)))
    assert "periodic" in read_faithfully(path, encoding).notes[0]


@every_encoding
def test_parametric_nodes(model, path, encoding):
    box(0.3)
    read_faithfully(path, encoding, SaveParametric=1)


@pytest.mark.parametrize(("version", "named"), [(1.0, "format 1"), (3.0, "format 3"), (4.0, "format 4.0")])
def test_other_versions_are_named(model, path, version, named):
    channel()
    assert named in refusal(save(path, version))


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_higher_orders_keep_their_corners(model, path, order, incomplete):
    all_shapes()
    linear = model_contents()
    set_options(SecondOrderIncomplete=incomplete)
    model.mesh.setOrder(order)
    for encoding in ENCODINGS:
        raw = read_raw(save(path, *encoding))
        assert contents(raw) == linear
        assert {block.shape for block in raw.blocks} == {"tetrahedron", "pyramid", "prism", "hexahedron"}
        assert not raw.notes


def test_touching_surfaces_that_were_never_fused(model, path):
    square(0.5)
    square(0.5, x=1)
    model.mesh.generate(2)
    raw = read_faithfully(path, (4.1, 0))
    mesh = clean(raw)
    assert len(raw.points) - len(mesh.points) == 3
    assert describe(mesh)["boundary_faces"] == 12
    assert mesh.notes


@every_encoding
def test_gzipped_with_any_name(model, path, encoding, capfd):
    channel()
    packed = path.with_name("mon maillage é.v2.MSH.GZ")
    packed.write_bytes(gzip.compress(save(path, *encoding).read_bytes()))
    assert contents(read_raw(packed)) == model_contents()
    assert capfd.readouterr() == ("", "")


@every_encoding
def test_every_cut_is_refused(model, path, encoding):
    channel(1)
    data = save(path, *encoding).read_bytes().rstrip()
    for length in [*range(0, len(data), 7), *range(len(data) - 20, len(data))]:
        path.write_bytes(data[:length])
        refusal(path)


def test_junk_and_fluent_files(path, capfd):
    path.write_bytes(np.random.default_rng(0).bytes(1000))
    assert "Check that it is a Gmsh mesh" in refusal(path)
    path.write_text('(0 "GAMBIT to Fluent File")\n(2 2)\n')
    assert "holds no nodes" in refusal(path)
    assert capfd.readouterr() == ("", "")


def test_binary_runs_of_many_elements(model, path):
    all_shapes()
    meshio.gmsh.write(path, meshio.gmsh.read(save(path, 2.2)), "2.2", binary=True)
    assert contents(read_raw(path)) == model_contents()


def test_big_endian_with_short_sizes(path):
    nodes = struct.pack(">11i9d", 1, 3, 1, 3, 2, 1, 0, 3, 1, 2, 3, 0, 0, 0, 2, 0, 0, 0, 3, 0)
    elements = struct.pack(">12i", 1, 1, 1, 1, 2, 1, 2, 1, 1, 3, 1, 2)
    path.write_bytes(
        b"$MeshFormat\n4.1 1 4\n\0\0\0\1\n$EndMeshFormat\n$Nodes\n%b\n$EndNodes\n$Elements\n%b\n$EndElements\n"
        % (nodes, elements)
    )
    raw = read_raw(path)
    assert raw.points[raw.blocks[0].corners[0]].tolist() == [[0, 3, 0], [0, 0, 0], [2, 0, 0]]


def test_results_appended_to_the_mesh_are_passed_over(model, path):
    channel()
    tags = model.mesh.getNodes()[0]
    view = gmsh.view.add("pressure")
    gmsh.view.addHomogeneousModelData(view, 0, model.getCurrent(), "NodeData", tags, np.ones(len(tags)))
    gmsh.view.write(view, str(save(path)), append=True)
    assert contents(read_raw(path)) == model_contents()
