"""Exact flows on the meshes that people have: published files, unlisted hanging nodes and warped faces."""

import csv
from functools import partial

import meshio
import pytest
from flows.solving import summaries
from mesh_builders import octree, quadtree, two_blocks, warped_hexahedra
from support import on_ranks, shared

LINEAR = {2: ["x + 2 * y", "3 * x - y"], 3: ["x + 2 * y - z", "3 * x + y + z", "x - y - 2 * z"]}
AWKWARD = {
    "quadtree": quadtree,
    "octree": octree,
    "blocks in 2D": partial(two_blocks, 2),
    "blocks in 3D": partial(two_blocks, 3),
    "warped hexahedra": warped_hexahedra,
}
MESHIO_SHAPES = {"triangle": "triangle", "quadrilateral": "quad", "tetrahedron": "tetra", "hexahedron": "hexahedron"}


def linear_stokes(row):
    velocity = LINEAR[2 if "airFoil2D" in row["file"] else int(row["dimension"])]
    return {
        # A curved face holds no trace exactly.
        "mesh": {"source": str(shared("meshes") / row["file"]), "curved": False},
        "solver": {"tolerance": 1e-12},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": 0, "convection": "none"},
        "boundary": {"default": {"velocity": velocity}},
        "exact": {"velocity": velocity, "pressure": 0},
    }


def test_linear_stokes_flow_is_exact_on_every_published_mesh():
    with shared("meshes/SOURCES.csv").open(encoding="utf-8") as file:
        cases = {row["file"]: linear_stokes(row) for row in csv.DictReader(file)}
    assert len(cases) == 52
    for name, summary in on_ranks(2, summaries, cases, timeout=400)[0].items():
        measure, errors = summary["mesh"]["measure"], summary["errors"]
        length = measure ** (1 / summary["mesh"]["dimension"])
        # Mean errors, against a velocity gradient and a viscous stress of order one.
        scaled = [errors["velocity_h1"], errors["pressure_l2"], errors["reconstruction_l2"] / length]
        assert max(scaled) / measure**0.5 < 1e-9, name


def poiseuille(raw, path):
    """Any face that is not on the outer box is a wall, and would stop the flow."""
    dimension = raw.points.shape[1]
    points = raw.points if dimension == 3 else [[x, y, 0] for x, y in raw.points]
    meshio.write_points_cells(path, points, [(MESHIO_SHAPES[block.shape], block.corners) for block in raw.blocks])
    profile = ["4 * y * (1 - y)", 0, 0][:dimension]
    given = {side: {"velocity": profile} for side in (["xmin"] if dimension == 2 else ["xmin", "zmin", "zmax"])}
    return {
        "mesh": {"source": str(path)},
        "fluid": {"viscosity": 0.1},
        "scheme": {"degree": 2},
        "boundary": {**given, "xmax": {"type": "outflow"}, "default": {"type": "wall"}},
        "exact": {"velocity": profile, "pressure": "8 * nu * (1 - x)"},
    }


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    cases = {name: poiseuille(build(), folder / f"{name}.vtu") for name, build in AWKWARD.items()}
    return on_ranks(2, summaries, cases)[0]


@pytest.mark.parametrize("name", AWKWARD)
def test_poiseuille_flow_crosses_repaired_faces(awkward, name):
    assert max(awkward[name]["errors"].values()) < 1e-8
    assert awkward[name]["boundaries"]["xmax"]["flux"] == pytest.approx(2 / 3, abs=1e-8)
