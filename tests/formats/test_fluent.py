"""The variants of Fluent's format that no writer at hand makes. VTK's reader is the second opinion on our writer."""

import re

import h5py
import numpy as np
import pytest
from formats.gmsh_models import refusal
from formats.industrial_writers import fluent, fluent_faces, fluent_section
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.vtkIOGeometry import vtkFLUENTReader

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.fluent import sections
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged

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
    facts = describe(plane(tmp_path / "adapted.cas", points, faces, [(5, 1), (1, 32)], trees, binary))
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
    facts = describe(plane(tmp_path / "mesh.cas", points, faces, [(2, 1)], fluent_section(61, [9, 9], [7, 8])))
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


def test_fluents_hdf5_files_are_refused_with_the_remedy(tmp_path):
    with h5py.File(tmp_path / "duct.cas.h5", "w") as file:
        file.create_group("meshes")
    with pytest.raises(MeshError, match="cff-files no"):
        load_mesh(tmp_path / "duct.cas.h5")


@given(st.lists(st.tuples(st.integers(0, 2**32 - 1), st.sampled_from(["{:x} ", "{:X}\r\n", "\t {:08x}\n"]))))
def test_hexadecimal_numbers_across_chunks(words):
    text = "".join(form.format(number) for number, form in words).rstrip().encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sections, "_CHUNK", 13)
        assert sections.hexadecimals(text).tolist() == [number for number, _ in words]
