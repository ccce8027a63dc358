"""Cutting `unnamed` at sharp edges, on a T-junction from the real Gmsh and on shapes whose patches are known."""

import json
from dataclasses import replace

import matplotlib.image
import numpy as np
import pytest
from flows.solving import saved
from formats.ducts import junction
from formats.gmsh_models import save, session
from mpi4py import MPI
from support import on_ranks

import hho_mpi
from hho_mpi.case.sections.mesh import MeshSection
from hho_mpi.cli.mesh import main
from hho_mpi.errors import OutputError
from hho_mpi.mesh import splitting
from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.mesh.splitting import outlines, split_boundaries

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py

NORMALS = np.array([[-0.8, -0.6, 0], [0.8, 0.6, 0], [-0.6, 0.8, 0]])


def without_names(source):
    mesh = load_mesh(source)
    return replace(mesh, boundaries={"unnamed": np.sort(np.concatenate(list(mesh.boundaries.values())))})


@pytest.fixture(scope="module")
def junctions(tmp_path_factory):
    paths = {}
    for branch, size, order in [(0.5, 0.4, 1), (0.3, 0.6, 2)]:
        with session():
            junction(branch, size, order)
            paths[branch] = save(tmp_path_factory.mktemp("junction") / "tee.msh")
    return paths


@pytest.mark.parametrize(("branch", "error"), [(0.5, 0.06), (0.3, 0.002)])
def test_a_t_junction_has_three_ends_and_a_wall(junctions, capsys, branch, error):
    main([str(junctions[branch]), "--split-boundaries", "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert list(facts["boundaries"]) == [f"unnamed_{number}" for number in (1, 2, 3, 4)]
    assert sum(facts["boundaries"].values()) == facts["boundary_faces"]
    wall, *ends = facts["patches"].values()
    assert wall["area"] > 9 and np.linalg.norm(wall["normal"]) < 0.1
    for normal, radius in zip(NORMALS, (0.5, 0.5, branch)):
        (end,) = [end for end in ends if np.allclose(end["normal"], normal)]
        assert end["centre"] == pytest.approx(1.5 * normal, abs=1e-3)
        assert end["area"] == pytest.approx(np.pi * radius**2, rel=error)


def face_names(comm, sources):
    parts = [load_part(comm, source, split_angle=splitting.SHARP) for source in sources]
    return [{name: part.face_ids[faces].tolist() for name, faces in part.mesh.boundaries.items()} for part in parts]


def test_the_names_do_not_depend_on_the_ranks_or_the_format(junctions, tmp_path):
    curved = saved(load_mesh(junctions[0.3]), tmp_path / "tee")
    sources = [str(junctions[0.5]), curved, saved(without_names("cartesian:2x1"), tmp_path / "two"), "cartesian:2x1"]
    for source, shares in zip(sources, zip(*on_ranks(3, face_names, sources))):
        expected = {name: faces.tolist() for name, faces in split_boundaries(load_mesh(source)).boundaries.items()}
        assert {name: sorted(face for share in shares for face in share[name]) for name in shares[0]} == expected


def test_a_case_uses_the_patches_and_logs_them(tmp_path):
    source = saved(without_names("triangular:2x2"), tmp_path / "square")
    case = {
        "mesh": {"source": source, "split_boundaries": True, "box": [[0, 0], [2, 1]]},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": 1, "convection": "none"},
        "boundary": {"unnamed_3": {"speed": 1}, "unnamed_4": {"type": "outflow"}, "default": {"type": "slip"}},
    }
    assert hho_mpi.solve(case).summary["boundaries"]["unnamed_4"]["flux"] == pytest.approx(1)
    with pytest.raises(hho_mpi.CaseError, match=r"need mesh\.split_boundaries"):
        hho_mpi.solve(case | {"mesh": {"source": source}})
    assert MeshSection(source).split_angle == splitting.SHARP
    notes = load_part(MPI.COMM_SELF, source, [[0, 0], [2, 1]], split_angle=40).mesh.notes
    assert "The boundary 'unnamed_3' has length 1, centre (0, 0.5), normal (-1, 0)." in notes


def test_polyhedra_taken_names_the_angle_and_the_limit(monkeypatch):
    mesh = without_names("voronoi:3x2x2")
    mesh.boundaries["unnamed_2"] = mesh.boundaries["unnamed"][:1]
    found = outlines(split_boundaries(mesh))
    sides = [found[f"unnamed_{number}"]["normal"] for number in (1, 3, 4, 5, 6, 7)]
    assert sides == pytest.approx(np.concatenate([-np.eye(3), np.eye(3)[::-1]]))
    assert list(split_boundaries(mesh, 91).boundaries) == ["unnamed_2", "unnamed_1"]
    monkeypatch.setattr(splitting, "MOST_PATCHES", 2)
    assert outlines(split_boundaries(mesh))["unnamed"]["area"] == pytest.approx(4)


@pytest.mark.parametrize("source", ["hexagonal:3x3", "junction"])
def test_the_picture_shows_each_boundary_in_its_colour(junctions, tmp_path, capsys, source):
    path = tmp_path / "mesh.png"
    main([str(junctions[0.3]) if source == "junction" else source, "--split-boundaries", "--picture", str(path)])
    assert "normal (" in capsys.readouterr().out
    pixels = matplotlib.image.imread(path)[..., :3]
    pixels = pixels[: int(0.93 * len(pixels))].reshape(-1, 3)  # without the legend
    hues = pixels / np.linalg.norm(pixels, axis=1, keepdims=True).clip(min=1e-9)
    for colour in np.array(matplotlib.colormaps["tab10"].colors[:4]):
        assert np.count_nonzero(hues @ colour > 0.9995 * np.linalg.norm(colour)) > 2000
    with pytest.raises(OutputError, match=r"\.png or"):
        main(["cartesian:2x2", "--picture", str(tmp_path / "mesh.bmp")])
