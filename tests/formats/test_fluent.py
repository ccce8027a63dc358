"""The variants of Fluent's format that no writer at hand makes. VTK's reader is the second opinion on our writer."""

import re

import h5py
import numpy as np
import pytest
from formats.gmsh_models import contents, refusal
from formats.industrial_writers import as_cff, fluent, fluent_faces, fluent_section
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.vtkIOGeometry import vtkFLUENTReader

from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.formats.fluent import sections
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py

TWO_SQUARES = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
RIM = [[1, 2, 1, 0], [2, 3, 2, 0], [3, 6, 2, 0], [6, 5, 2, 0], [5, 4, 1, 0], [4, 1, 1, 0]]


def plane(path, points, faces, cells, more=b"", binary=""):
    """`faces` gives each zone's number of its type, name and rows (two points, two cells); `cells`, count and type."""
    parts = [b"(2 2)", fluent_section(10, [1, 1, len(points), 1, 2], np.array(points, float), binary)]
    first = 1
    for zone, (kind, name, rows) in enumerate(faces, start=10):
        rows = np.array(rows)
        parts += [fluent_faces(zone, first, kind, Ragged.from_table(rows[:, :2]), rows[:, 2:], binary)]
        parts += [b"(45 (%d %s)())" % (zone, name.encode())] * bool(name)
        first += len(rows)
    first = 1
    for zone, (count, kind) in enumerate(cells, start=2):
        parts.append(fluent_section(12, [zone, first, first + count - 1, kind, 3]))
        first += count
    path.write_bytes(b"\n".join(parts) + more)
    return load_mesh(path)


@pytest.mark.parametrize("binary", ["", "<8", ">8", "<4"])
@pytest.mark.parametrize("source", ["hexagonal:3x3", "tetrahedral:2x1x2", "voronoi:3x2x2"])
def test_text_and_binary_polytopes(tmp_path, source, binary):
    mesh, path = load_mesh(source), tmp_path / "mesh.cas"
    path.write_bytes(fluent(mesh, binary))
    facts, expected = describe(load_mesh(path)), describe(mesh)
    assert facts["measure"] == pytest.approx(1, abs=1e-6 if binary == "<4" else 1e-13)
    assert [facts[key] for key in ("cells", "faces", "boundaries")] == [
        expected[key] for key in ("cells", "faces", "boundaries")
    ]
    assert facts["regions"] == {"fluid": mesh.n_cells}


@pytest.mark.parametrize("binary", ["", "<8", "<4"])
def test_vtk_reads_our_samples_alike(tmp_path, binary):
    mesh, path = load_mesh("tetrahedral:2x1x2"), tmp_path / "mesh.cas"
    plain = re.sub(rb":-\(|\(note[^\n]*", b"", fluent(mesh, binary))  # VTK counts the brackets in strings
    path.write_bytes(b'(0 "")\n(4 (60 0 0 1 2 4 4 4 8 4 8 4))\n' + plain)
    reader = vtkFLUENTReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput().GetBlock(0)
    assert (grid.GetNumberOfCells(), grid.GetBounds()) == (mesh.n_cells, (0, 1) * 3)


@pytest.mark.parametrize("binary", ["", "<8"])
@pytest.mark.parametrize("coarse_cell", [1, 0])
def test_a_refined_cell_is_replaced_by_its_children(tmp_path, binary, coarse_cell):
    """Cell 6 is cut into 2 to 5. The children of the face to cell 1 may list that cell, or leave it to their parent."""
    points = [*TWO_SQUARES, [1.5, 0], [2, 0.5], [1.5, 1], [1, 0.5], [1.5, 0.5]]
    halves = [[2, 7, 2, 0], [7, 3, 3, 0], [3, 8, 3, 0], [8, 6, 4, 0], [6, 9, 4, 0], [9, 5, 5, 0]]
    inner = [
        [5, 10, 5, coarse_cell],
        [10, 2, 2, coarse_cell],
        [7, 11, 2, 3],
        [8, 11, 3, 4],
        [9, 11, 4, 5],
        [10, 11, 5, 2],
    ]
    parents = [[2, 3, 6, 0], [3, 6, 6, 0], [6, 5, 6, 0], [5, 2, 6, 1]]
    faces = [(3, "wall wall", [RIM[0], *RIM[4:], *halves]), (2, "interior inner", inner), (31, "", parents)]
    trees = fluent_section(58, [6, 6, 3, 2], [4, 2, 3, 4, 5], binary)
    trees += fluent_section(59, [16, 19, 12, 10], [2, 4, 5, 2, 6, 7, 2, 8, 9, 2, 10, 11], binary)
    mesh = plane(tmp_path / "adapted.cas", points, faces, [(5, 1), (1, 32)], trees, binary)
    for facts in map(describe, (mesh, load_mesh(as_cff(tmp_path / "adapted.cas")))):
        assert (facts["cells"], facts["faces"], facts["boundaries"], facts["measure"]) == (5, 15, {"wall": 9}, 2)


@pytest.mark.parametrize(
    ("between", "boundaries"),
    [
        ([(2, "interior middle", [[2, 5, 1, 2]])], {}),
        ([(14, "fan middle", [[2, 5, 1, 2]])], {}),
        ([(3, "wall plate", [[2, 5, 1, 2]])], {"plate": 2}),
        ([(3, "wall plate", [[2, 5, 1, 0]]), (3, "wall shadow", [[5, 2, 2, 0]])], {"plate": 1, "shadow": 1}),
    ],
)
def test_only_a_wall_keeps_two_cells_apart(tmp_path, between, boundaries):
    mesh = plane(tmp_path / "mesh.msh", TWO_SQUARES, [(3, "wall rim", RIM), *between], [(2, 1)])
    assert describe(mesh)["boundaries"] == {"rim": 6, **boundaries}


def test_an_interface_is_joined_and_keeps_its_name_where_it_is_not(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [1, 0], [2, 0], [2, 0.5], [1, 0.5], [1, 0], [1, 0.5]]
    rim = [[1, 2, 1, 0], [3, 4, 1, 0], [4, 1, 1, 0], [5, 6, 2, 0], [6, 7, 2, 0], [7, 8, 2, 0]]
    faces = [(3, "wall rim", rim), (24, "interface left", [[2, 3, 1, 0]]), (24, "interface right", [[8, 5, 2, 0]])]
    faces.append((1002, "interior cut", [[9, 10, 1, 2]]))
    for code in (1002, 2):
        faces[-1] = (code, *faces[-1][1:])
        mesh = plane(tmp_path / "mesh.cas", points, faces, [(2, 1)], fluent_section(61, [9, 9], [7, 8]))
        for facts in map(describe, (mesh, load_mesh(as_cff(tmp_path / "mesh.cas")))):
            assert (facts["faces"], facts["boundaries"]) == (8, {"rim": 6, "left": 1})


def test_periodic_zones_suggest_their_table_and_dead_ones_go(tmp_path):
    faces = [(3, "wall rim", [RIM[0], RIM[4]]), (12, "periodic in.1", [RIM[5]]), (8, "shadow out", [[2, 5, 1, 2]])]
    faces.append((3, "wall dead-rim", RIM[1:4]))
    mesh = plane(tmp_path / "a.msh", TWO_SQUARES, faces, [(1, 1), (1, 0)], fluent_section(18, [1, 1, 11, 12], [3, 4]))
    assert (mesh.n_cells, list(mesh.boundaries)) == (1, ["rim", "in.1", "out"])
    assert '[boundary."in.1"] with type = "periodic" and partner = "out"' in mesh.notes[0]
    assert "dead zone '3'" in mesh.notes[1]


def test_counts_are_held_against_the_content(tmp_path):
    path, whole = tmp_path / "mesh.cas", fluent(load_mesh("cartesian:2x2"))
    for old, new in [(b"(10 (0 1 9", b"(10 (0 1 a"), (b"(12 (2 1 4", b"(12 (2 1 ffffffff"), (b"(9 1 4 2", b"(9 1 3 2")]:
        assert old in whole
        path.write_bytes(whole.replace(old, new))
        assert "damaged" in refusal(path)


@pytest.mark.parametrize("source", ["hexagonal:3x3", "voronoi:3x2x2"])
def test_hdf5_and_text_give_one_mesh(tmp_path, source):
    (tmp_path / "a.cas").write_bytes(fluent(load_mesh(source)))
    assert contents(read_raw(as_cff(tmp_path / "a.cas"))) == contents(read_raw(tmp_path / "a.cas"))


def test_hdf5_files_are_told_by_their_content_and_ours_keep_any_name(tmp_path):
    mesh = load_mesh("cartesian:2x2")
    (tmp_path / "a.cas").write_bytes(fluent(mesh))
    assert list(load_mesh(as_cff(tmp_path / "a.cas").rename(tmp_path / "renamed.h5")).regions) == ["fluid"]
    write_mesh(mesh, tmp_path / "ours.msh.h5")
    assert load_mesh(tmp_path / "ours.msh.h5").n_cells == 4
    with h5py.File(tmp_path / "a.dat.h5", "w") as file:
        file.create_group("results")
    assert "not the data file" in refusal(tmp_path / "a.dat.h5")


@pytest.mark.parametrize("binary", ["", "<8"])
@pytest.mark.parametrize("record", [[0, 1, 2], [1, 2], [2, 0, 0, 1, 2]])
def test_the_cuts_of_an_interface_need_no_nodes(tmp_path, binary, record):
    """One cube beside two halves of one."""
    left, right = load_mesh("cartesian:1x1x1"), load_mesh("cartesian:1x2x1", box=[[1, 0, 0], [2, 1, 1]])
    parts, first = [fluent_section(10, [1, 1, 20, 1, 3], np.vstack([left.points, right.points]), binary)], 1
    for at, (mesh, side) in enumerate([(left, "xmax"), (right, "xmin")]):
        cells = np.zeros((mesh.n_faces, 2), dtype=int)
        cells[mesh.cell_faces.values, (mesh.cell_face_signs > 0).astype(int)] = mesh.cell_faces.rows + 1 + at
        is_on = np.isin(np.arange(mesh.n_faces), mesh.boundaries[side])
        for kind, rows in ((24, is_on), (3, ~is_on & ~cells.all(axis=1)), (2, cells.all(axis=1))):
            if len(loops := mesh.face_points.take(np.flatnonzero(rows))):
                loops = loops.with_values(loops.values + 1 + 8 * at)
                parts.append(fluent_faces(len(parts) + 1, first, kind, loops, cells[rows], binary))
                first += len(loops)
    parts.append(fluent_section(13, [9, first, first + 1, 1002, 0], [record, [*record[:-1], 3]], binary))
    (tmp_path / "a.cas").write_bytes(b"".join([*parts, fluent_section(12, [1, 1, 3, 1, 4])]))
    for path in (tmp_path / "a.cas", as_cff(tmp_path / "a.cas")):
        facts = describe(load_mesh(path))
        assert (facts["faces"], facts["boundaries"], facts["measure"]) == (16, {"3": 5, "5": 8}, pytest.approx(2))


@pytest.mark.parametrize(
    "between",
    [
        [(3, "wall skin", [[2, 5, 1, 2]])],
        [(3, "wall skin", [[2, 5, 1, 0]]), (3, "wall skin-shadow", [[5, 2, 2, 0]])],
    ],
)
def test_a_solid_is_marked_and_stays_joined_to_the_fluid(tmp_path, between):
    names = b"(39 (2 fluid water 1)())(39 (3 solid block 1)())" + fluent_section(18, [1, 1, 11, 12], [7, 8])
    plane(tmp_path / "a.cas", TWO_SQUARES, [(3, "wall rim", RIM), *between], [(1, 1), (1, 1)], names)
    for path in (tmp_path / "a.cas", as_cff(tmp_path / "a.cas")):
        assert read_raw(path).solid_groups == {"block"}
        mesh = load_mesh(path)
        assert (mesh.n_faces, list(mesh.boundaries)) == (7, ["rim"])
        assert list(mesh.inner_faces) == [name.split()[1] for _, name, _ in between]
        assert not any("periodic" in note for note in mesh.notes)


@pytest.mark.parametrize("source", ["cartesian:8x6", "triangular:8x6", "cartesian:8x3x3", "tetrahedral:8x2x2"])
def test_a_section_is_kept_and_the_bulk_of_each_zone_is_not(tmp_path, source):
    mesh = load_mesh(source)
    x = (mesh.face_points.sum(mesh.points[mesh.face_points.values, 0]) / mesh.face_points.counts).round(9)
    is_inner = np.bincount(mesh.cell_faces.values) == 2
    parts = {"first": x < 0.375, "interior": x == 0.375, "second": (x > 0.375) & (x < 0.75), "third": x >= 0.75}
    inner = {name: np.flatnonzero(is_inner & rows) for name, rows in parts.items()}
    (tmp_path / "a.cas").write_bytes(fluent(mesh, inner=inner))
    groups = read_raw(tmp_path / "a.cas").face_groups
    assert {name: len(groups[name]) for name in groups.keys() - mesh.boundaries} == {"interior": len(inner["interior"])}


@given(st.lists(st.tuples(st.integers(0, 2**32 - 1), st.sampled_from(["{:x} ", "{:X}\r\n", "\t {:08x}\n"]))))
def test_hexadecimal_numbers_across_chunks(words):
    text = "".join(form.format(number) for number, form in words).rstrip().encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sections, "_CHUNK", 13)
        assert sections.hexadecimals(text).tolist() == [number for number, _ in words]
