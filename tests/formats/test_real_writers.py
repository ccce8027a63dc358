"""Fluent, CGNS, Abaqus, MED, UNV, Netgen and Medit files from the programs that write them."""

from pathlib import Path

import gmsh
import numpy as np
import pytest
from curved_meshes import assert_closed, assert_follows, bend
from flows.solving import summaries
from formats.ducts import duct
from formats.gmsh_models import contents, model_contents, refusal, save, session, set_options
from support import on_ranks, shared

from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe
from hho_mpi.mesh.splitting import outlines

WRITTEN = Path(__file__).with_name("written")
NUMBERS = {"inlet": "1", "outlet": "2", "wall": "3", "sides": "4", "fluid": "9"}
SUFFIXES = ["cgns", "unv", "med", "inp", "mesh"]
BY_GMSH = [
    f"{dimension}d.{suffix}" for dimension in (2, 3) for suffix in SUFFIXES if (dimension, suffix) != (3, "mesh")
]
# Their cells, as their writers count them.
PINNED = {
    "openfoam-mixed.msh.gz": 178,
    "openfoam-polyhedral.msh.gz": 42,
    "netgen-2d.vol.gz": 4,
    "netgen-3d.vol.gz": 39,
    "netgen.inp.gz": 39,
    "salome-polyhedral.med.gz": 4,
    "adf.cgns.gz": 178,
}


def poiseuille(path, dimension):
    profile = ["4 * y * (1 - y)", 0, 0][:dimension]
    tables = {"inlet": {"velocity": profile}, "outlet": {"type": "outflow"}, "wall": {"type": "wall"}}
    tables |= {"sides": {"type": "slip"}} if dimension == 3 else {}
    return {
        "mesh": {"source": str(path)},
        "fluid": {"viscosity": 0.1},
        "scheme": {"degree": 1, "convection": "none"},
        "boundary": {NUMBERS[name] if path.suffix == ".mesh" else name: table for name, table in tables.items()},
        "exact": {"velocity": profile, "pressure": "8 * nu * (2 - x)"},
    }


@pytest.fixture(scope="module")
def ducts(tmp_path_factory):
    """By name, the file and what Gmsh held when it wrote it."""
    folder, found = tmp_path_factory.mktemp("ducts"), {}
    for dimension in (2, 3):
        with session(SaveElementTagType=2):
            duct(dimension)
            held = model_contents()
            found |= {name: (save(folder / name), held) for name in BY_GMSH if name.startswith(str(dimension))}
    return found


@pytest.fixture(scope="module")
def flows(ducts):
    paths = {name: path for name, (path, _) in ducts.items()} | {name: WRITTEN / name for name in PINNED}
    return on_ranks(1, summaries, {name: poiseuille(path, 3 - ("2d" in name)) for name, path in paths.items()})[0]


@pytest.mark.parametrize("name", BY_GMSH)
def test_gmshs_mixed_mesh_keeps_its_cells_and_names(ducts, name):
    path, held = ducts[name]
    found = contents(read_raw(path))
    assert len({len(cell) for cell in held["cells"]}) == (2 if "2d" in name else 4)
    assert found["cells"] == held["cells"]
    for kind in ("faces", "regions"):
        own = {name: members for name, members in found[kind].items() if name[:4] not in ("Line", "Surf", "Volu")}
        assert own == {NUMBERS[key] if name.endswith("mesh") else key: value for key, value in held[kind].items()}


@pytest.mark.parametrize("name", PINNED)
def test_other_writers_keep_their_cells_and_names(name):
    mesh = load_mesh(WRITTEN / name)
    areas = {"inlet": 1, "outlet": 1, "wall": 4} | ({"sides": 4} if mesh.dimension == 3 else {})
    assert mesh.n_cells == PINNED[name]
    assert {name: outline["area"] for name, outline in outlines(mesh).items()} == pytest.approx(areas)


@pytest.mark.parametrize("name", [*BY_GMSH, *PINNED])
def test_poiseuille_flow_is_exact(flows, name):
    assert flows[name]["mesh"]["measure"] == pytest.approx(2, abs=1e-12)
    assert max(flows[name]["errors"][norm] for norm in ("velocity_h1", "pressure_l2")) < 1e-9


def test_cells_that_gmsh_leaves_out_are_put_back_or_missed(tmp_path):
    with session():
        duct(3)
        gmsh.model.mesh.setOrder(2)
        raw, held = read_raw(save(tmp_path / "second.med")), model_contents()
    assert contents(raw)["regions"] == held["regions"]
    assert "Put back" in raw.notes[0]
    with session():
        duct(3, "layers")
        assert "leaves prisms out" in refusal(save(tmp_path / "layers.mesh"))


@pytest.mark.parametrize(
    ("dimension", "cells", "order", "incomplete", "suffixes"),
    [
        (2, "mixed", 2, 0, "cgns unv med inp mesh"),
        (2, "mixed", 2, 1, "cgns unv med inp mesh"),
        (2, "mixed", 4, 0, "cgns mesh"),
        (3, "mixed", 2, 0, "cgns unv med"),
        (3, "mixed", 2, 1, "unv med inp bdf"),
        (3, "hexahedra", 2, 0, "inp mesh bdf"),
        (3, "layers", 2, 0, "inp"),
        (3, "hexahedra", 2, 1, "cgns mesh"),
        (3, "hexahedra", 3, 1, "cgns mesh"),
        (3, "hexahedra", 4, 0, "cgns mesh"),
        (3, "tetrahedra", 3, 0, "cgns mesh"),
        (3, "tetrahedra", 4, 0, "cgns mesh"),
    ],
)
def test_high_order_cells_keep_their_curvature(tmp_path, dimension, cells, order, incomplete, suffixes):
    with session():
        duct(dimension, cells, size=1)
        set_options(SecondOrderIncomplete=incomplete, BdfFieldFormat=2)
        gmsh.model.mesh.setOrder(order)
        tags, places, _ = gmsh.model.mesh.getNodes()
        for tag, place in zip(tags, bend(places.reshape(-1, 3))):
            gmsh.model.mesh.setNode(tag, place, [])
        paths = [save(tmp_path / f"bent.{suffix}") for suffix in suffixes.split()]
    for path in paths:
        mesh = load_mesh(path)
        error = 1e-7 if path.suffix == ".bdf" else 1e-9  # its fields are short
        assert_follows(mesh, error)
        assert assert_closed(mesh).sum() == pytest.approx(2, abs=error), path.name


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("netgen-shapes-2d.vol", 2),
        ("netgen-shapes-3d.vol", 4),
        ("salome-shapes.med", 4),
        ("salome-hexahedron27.med", 1),
    ],
)
def test_the_nodes_of_straight_cells_are_where_we_expect_them(name, shapes):
    raw = read_raw(WRITTEN / f"{name}.gz")
    assert len(raw.high_order) == shapes
    for cells in raw.high_order:
        corners, others = np.split(raw.points[cells.nodes], [cells.weights.shape[1]], axis=1)
        assert cells.weights @ corners == pytest.approx(others)


@pytest.mark.parametrize(("name", "order", "error"), [("second-order", 2, 3e-3), ("curved", 4, 1e-4)])
def test_netgens_round_pipe(name, order, error):
    facts = describe(load_mesh(WRITTEN / f"netgen-{name}.vol.gz"))
    assert (facts["order"], facts["straight_measure"]) == (order, pytest.approx(0.649, abs=1e-3))
    assert facts["measure"] == pytest.approx(np.pi / 4, abs=error)


def test_netgens_fluent_export():
    facts = describe(load_mesh(WRITTEN / "netgen.msh.gz"))
    assert (facts["cells"], facts["boundaries"], facts["measure"]) == (39, {"wall": 36}, pytest.approx(2))


@pytest.mark.parametrize(
    ("name", "cells", "measure", "boundaries"),
    [
        ("square.cas", 150, 1, {"wall_0": 32}),
        ("wedge_cylinder.cas", 84, 1.784e-5, {"inlet": 12, "outlet": 12, "wall": 42}),
        ("cube_5tets_ascii.cas", 5, 9.999983**3, {"L1": 12}),
        ("grid_c.cgns", 144, 3888, {"xmin": 24, "xmax": 24, "ymin": 24, "ymax": 24, "zmin": 36, "zmax": 36}),
    ],
)
def test_industrial_files(name, cells, measure, boundaries):
    facts = describe(load_mesh(shared("industrial") / name))
    assert (facts["cells"], facts["boundaries"]) == (cells, boundaries)
    assert facts["measure"] == pytest.approx(measure, rel=3e-4 if "wedge" in name else 1e-12)


@pytest.mark.parametrize(
    ("name", "cells", "regions", "ends"),
    [
        ("comment.inp", 2, {}, {}),
        ("assembly.inp", 2, {"fluid": 2}, {"outlet": 2}),
        ("nested-sets.inp", 2, {"near": 1, "far": 1, "fluid": 2}, {}),
        ("surfaces.inp", 2, {"fluid": 2, "last": 1}, {"inlet": 0, "outlet": 2}),
        ("include.inp", 2, {"near": 1, "far": 1}, {}),
        ("fluid-elements.inp", 2, {"fluid": 2}, {}),
        ("no-end.mesh", 3, {"1": 2, "2": 1}, {}),
        ("netgen.vol", 20, {"fluid": 20}, {"inlet": 0, "outlet": 2}),
    ],
)
def test_files_that_were_misread_or_refused(name, cells, regions, ends):
    mesh = load_mesh(shared("cases/formats") / name)
    facts, found = describe(mesh), outlines(mesh)
    assert (facts["cells"], facts["regions"], facts["measure"]) == (cells, regions, pytest.approx(2))
    assert sum(outline["area"] for outline in found.values()) == pytest.approx(10 if mesh.dimension == 3 else 6)
    for end, x in ends.items():
        assert [found[end]["area"], *found[end]["centre"]] == pytest.approx([1, x, 0.5, 0.5])
