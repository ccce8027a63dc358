import time

import numpy as np
import pytest
from support import ROOT, python

from hho_mpi.errors import MeshError
from hho_mpi.mesh.generators import is_generated, parse_recipe
from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.load import estimated_size, load_mesh

SOURCES = [
    *(
        f"{name}:{size}"
        for name in ("cartesian", "triangular", "hexagonal", "voronoi")
        for size in ("1x1", "7x4", "1x5")
    ),
    *(f"{name}:{size}" for name in ("cartesian", "tetrahedral", "voronoi") for size in ("1x1x1", "4x3x5", "6x1x2")),
]


@pytest.mark.parametrize("grading", ["uniform", "cosine"])
@pytest.mark.parametrize("source", SOURCES)
def test_closed_cells_with_planar_faces_fill_the_unit_box(source, grading):
    mesh = load_mesh(source, grading=grading)
    faces, sides, d = face_geometry(mesh.points, mesh.face_points), mesh.cell_faces.values, mesh.dimension
    measures = cell_geometry(mesh, faces).measures
    assert measures.min() > 0 and measures.sum() == pytest.approx(1, abs=1e-12)
    outward = (mesh.cell_face_signs * faces.measures[sides])[:, None] * faces.normals[sides]
    assert np.abs(mesh.cell_faces.sum(outward)).max() < 1e-13
    face = mesh.face_points.rows
    heights = ((mesh.points[mesh.face_points.values] - faces.centroids[face]) * faces.normals[face]).sum(axis=1)
    assert np.abs(heights).max() < 1e-12

    assert list(mesh.boundaries) == ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"][: 2 * d]
    for number, named in enumerate(mesh.boundaries.values()):
        assert np.abs(faces.centroids[named, number // 2] - number % 2).max() < 1e-14
        assert faces.measures[named].sum() == pytest.approx(1)
    uses = np.bincount(sides, minlength=mesh.n_faces)
    assert np.array_equal(np.sort(np.concatenate(list(mesh.boundaries.values()))), np.flatnonzero(uses == 1))
    assert np.array_equal(np.abs(np.bincount(sides, mesh.cell_face_signs)), 2 - uses)
    assert len(np.unique(mesh.face_points.values)) == len(mesh.points)


@pytest.mark.parametrize("source", SOURCES)
def test_size_is_known_beforehand(source):
    mesh = load_mesh(source)
    dimension, cells, faces = estimated_size(source)
    assert (dimension, cells) == (mesh.dimension, mesh.n_cells)
    assert faces == pytest.approx(mesh.n_faces, rel=0.45 if source.startswith("voronoi") and dimension == 3 else 0)


@pytest.mark.parametrize("source", ["cartesian:5x3", "triangular:4x3", "cartesian:2x3x4", "tetrahedral:3x2x2"])
def test_slices_of_a_grid_agree_with_the_whole(source):
    recipe, whole = parse_recipe(source), load_mesh(source, grading="cosine")
    pieces = [recipe.slice(rank, 17, "cosine") for rank in range(17)]
    assert np.array_equal(np.concatenate([piece.cell_ids for piece in pieces]), np.arange(whole.n_cells))
    for piece in pieces:
        mesh = piece.mesh
        assert np.array_equal(mesh.points, whole.points[piece.point_ids])
        assert np.array_equal(piece.point_ids[mesh.face_points.values], whole.face_points.take(piece.face_ids).values)
        assert np.array_equal(piece.face_ids[mesh.cell_faces.values], whole.cell_faces.take(piece.cell_ids).values)
        assert np.array_equal(mesh.cell_face_signs, whole.cell_face_signs[whole.cell_faces.positions(piece.cell_ids)])
        for name, faces in whole.boundaries.items():
            assert np.array_equal(piece.face_ids[mesh.boundaries[name]], np.intersect1d(faces, piece.face_ids))


def test_the_last_slice_of_a_huge_grid_is_small_and_numbered_in_64_bits():
    recipe = parse_recipe("tetrahedral:1000x1000x1000")
    piece = recipe.slice(10**6 - 1, 10**6)
    assert piece.cell_ids[-1] == 6 * 10**9 - 1 and piece.face_ids.max() == recipe.counts[1] - 1 > 2**33
    assert cell_geometry(piece.mesh).measures == pytest.approx(np.full(6000, 1e-9 / 6), rel=1e-9, abs=0)


@pytest.mark.parametrize("source", ["voronoi:24x24", "voronoi:48x6", "voronoi:7x7x7"])
def test_voronoi_cells_are_round_and_of_like_size(source):
    mesh = load_mesh(source)
    faces, sides = face_geometry(mesh.points, mesh.face_points), mesh.cell_faces.values
    cells = cell_geometry(mesh, faces)
    assert cells.measures.max() < 3 * cells.measures.min()
    assert len(np.unique(mesh.cell_faces.counts)) >= 4
    depths = ((faces.centroids[sides] - cells.centroids[mesh.cell_faces.rows]) * faces.normals[sides]).sum(axis=1)
    in_divisions = (
        depths * mesh.cell_face_signs / np.linalg.norm(faces.normals[sides] / parse_recipe(source).divisions, axis=1)
    )
    assert in_divisions.min() > 0.25


def test_hexagons_fill_the_inside():
    mesh = load_mesh("hexagonal:8x9")
    assert np.bincount(mesh.cell_faces.counts).tolist() == [0, 0, 0, 0, 8, 16, 52]


def test_cosine_grading_and_box():
    mesh = load_mesh("cartesian:6x2", box=[[-0.5, 0], [1.5, 0.41]], grading="Cosine")
    assert np.unique(mesh.points[:, 0]) == pytest.approx(0.5 - np.cos(np.pi * np.arange(7) / 6))
    assert mesh.points.min(axis=0).tolist() == [-0.5, 0] and mesh.points.max(axis=0).tolist() == [1.5, 0.41]


def test_names_take_any_letter_case_and_files_are_no_generators():
    assert load_mesh(" Cartesian: 3 X 2").n_cells == 6
    assert not any(map(is_generated, ["cartesian.msh", "meshes/cartesian:3x2", "C:/mesh.msh"]))


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("cartesian:8", {}, "cartesian:32x16 or cartesian:8x8x8"),
        ("cartesian:0x4", {}, "positive whole number"),
        ("cartesian:2.5x4", {}, "positive whole number"),
        ("hexagonal:4x4x4", {}, "as in hexagonal:32x16"),
        ("tetrahedral:4x4", {}, "as in tetrahedral:8x8x8"),
        ("cartesain:4x4", {}, "Did you mean cartesian:4x4"),
        ("voronoi", {}, "Did you mean voronoi:32x16"),
        ("cartesian:1000000x1000000", {}, "limit .* 10,000,000,000 cells"),
        ("cartesian:2x" + "9" * 5000, {}, "limit"),
        ("cartesian:20000x20000", {}, "at least 20 ranks"),
        ("voronoi:100x100x100", {}, "limit .* 300,000 cells"),
        ("hexagonal:10000x10000", {}, "limit"),
        ("cartesian:2x2", {"grading": "tanh"}, "uniform or cosine"),
        ("cartesian:2x2x2", {"box": [[0, 0], [1, 1]]}, "mesh is 3D"),
        ("cartesian:2x2", {"box": [[0, 1], [1, 1]]}, "lowest corner"),
        ("cartesian:2x2", {"box": [[0, 0], [1, np.inf]]}, "not finite"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mistakes_are_refused_at_once(source, options, cause):
    start = time.process_time()
    with pytest.raises(MeshError, match=cause) as refusal:
        load_mesh(source, **options)
    assert str(refusal.value).startswith(source) and time.process_time() - start < 0.5


def test_grids_need_no_heavy_import():
    program = (
        "import sys; from hho_mpi.mesh.load import *; heavy = lambda *names: print(set(names) & set(sys.modules));"
        "load_mesh('cartesian:4x4'); heavy('mpi4py', 'petsc4py', 'scipy', 'h5py');"
        "from mpi4py import MPI; load_part(MPI.COMM_WORLD, 'cartesian:80x80'); heavy('petsc4py', 'scipy', 'h5py')"
    )
    assert python("-c", program).stdout.split() == ["set()", "set()"]


def test_the_meshes_folder_holds_what_its_readme_makes():
    commands = [line.split() for line in (ROOT / "meshes/README.md").read_text().splitlines() if "--output" in line]
    assert len(commands) >= 4
    for words in commands:
        grading = words[words.index("--grading") + 1] if "--grading" in words else "uniform"
        made = load_mesh(words[words.index("mesh") + 1], grading=grading)
        stored = load_mesh(str(ROOT / words[words.index("--output") + 1]))
        assert stored.n_faces == made.n_faces and set(stored.boundaries) == set(made.boundaries)
        stored_centroids, centroids = (np.sort(cell_geometry(mesh).centroids, axis=0) for mesh in (stored, made))
        assert stored_centroids == pytest.approx(centroids, abs=1e-12)  # VTU groups the cells by shape
