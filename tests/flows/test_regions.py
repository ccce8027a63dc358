"""Solids, plates of no thickness and sections, on meshes that Gmsh made."""

import functools
import importlib.util

import gmsh
import numpy as np
import pytest
import tomllib
from mpi4py import MPI
from support import on_ranks, shared

import hho_mpi
from hho_mpi import Case, InputError

CHANNELS = {"baffle": "baffle", "solid-region": "slab", "section": "plug"}
STREAM = {"inlet": {"speed": 1}, "outlet": {"type": "outflow"}, "default": {"type": "slip"}}


def write_twins(recipes, folder):
    """The three channels, half a unit deep between slip walls."""

    def sides(others):
        return lambda *box: "sides" if box[5] - box[2] < 0.01 else others(*box)

    def twin(name, boxes, outer, inner, region):
        def build():
            recipes.blocks(1, *((x0, y0, 0, x1, y1, 0.5) for x0, y0, x1, y1 in boxes))
            gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
            return sides(outer), lambda *box: inner(box), lambda *box: region(box)

        recipes.mesher(build)(folder / f"{name}-3.msh")

    ends = recipes.along_x(0, 4)
    twin("baffle", [(0, 0, 4, 0.5), (0, 0.5, 4, 1)], ends, lambda box: "wall", lambda box: "fluid")
    twin(
        "slab", [(0, 0, 4, 1), (0, 1, 4, 1.5)], ends, lambda box: None, lambda box: "solid" if box[4] > 1.4 else "fluid"
    )
    twin("plug", [(0, 0, 2, 1), (2, 0, 4, 1)], ends, lambda box: "front", lambda box: "fluid")


def write_bodies(recipes, folder, d):
    """A plate in a stream, and the slit that Gmsh's Crack makes of it; a solid ball, and the hole that it leaves."""
    occ, model = gmsh.model.occ, gmsh.model

    def stream(body):
        def build():
            box = occ.addRectangle(-1, -1, 0, 3, 2) if d == 2 else occ.addBox(-1, -1, -1, 3, 2, 2)
            occ.fragment([(d, box)], [body()])
            occ.synchronize()
            gmsh.option.setNumber("Mesh.MeshSizeMin", 0.3 if d == 2 else 0.5)
            gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3 if d == 2 else 1.2)
            for dim, tag in model.getEntitiesInBoundingBox(*[-0.9] * 3, *[0.9] * 3, d - 1):
                if len(model.getAdjacencies(dim, tag)[0]) == 0:
                    model.addPhysicalGroup(dim, [tag], name="body")
            return recipes.along_x(-1, 2), lambda *box: None, lambda *box: "fluid" if box[3] > 1 else "steel"

        return recipes.mesher(build)

    def plate():
        if d == 2:
            return 1, occ.addLine(occ.addPoint(-0.4, -0.3, 0), occ.addPoint(0.4, 0.3, 0))
        occ.rotate(disc := [(2, occ.addDisk(0, 0, 0, 0.6, 0.6))], 0, 0, 0, 0, 1, 0, 1)
        return disc[0]

    stream(plate)(folder / f"plate-{d}.msh")
    stream(lambda: (d, occ.addDisk(0, 0, 0, 0.5, 0.5) if d == 2 else occ.addSphere(0, 0, 0, 0.5)))(
        folder / f"island-{d}.msh"
    )
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for source, target in ("plate", "slit"), ("island", "hole"):
        gmsh.open(str(folder / f"{source}-{d}.msh"))
        groups = {model.getPhysicalName(*group): group for group in model.getPhysicalGroups()}
        if target == "slit":
            gmsh.plugin.setNumber("Crack", "Dimension", d - 1)
            gmsh.plugin.setNumber("Crack", "PhysicalGroup", groups["body"][1])
            gmsh.plugin.run("Crack")
        else:
            model.removePhysicalGroups([groups["steel"]])
        gmsh.write(str(folder / f"{target}-{d}.msh"))
    gmsh.finalize()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    spec = importlib.util.spec_from_file_location("recipes", shared("cases/meshes.py"))
    spec.loader.exec_module(recipes := importlib.util.module_from_spec(spec))
    for name in CHANNELS.values():
        getattr(recipes, name)(folder / f"{name}-2.msh", size=0.5)
    write_twins(recipes, folder)
    for d in 2, 3:
        write_bodies(recipes, folder, d)
    return folder


def channel(folder, name, d, **changes):
    data = tomllib.loads(shared(f"cases/{name}.toml").read_text())
    changes["mesh.source"] = str(folder / f"{CHANNELS[name]}-{d}.msh")
    if d == 3:
        changes["boundary.sides.type"] = "slip"
    if d == 3 and name == "section":
        changes["output.sections.cut"] = {"point": [0.65, 0.5, 0], "normal": [1, 0, 0]}
        changes["boundary.inlet.flow_rate"] = 0.5
    return Case(data, changes)


def body(folder, name, d):
    case = {"mesh": {"source": str(folder / f"{name}-{d}.msh")}, "fluid": {"viscosity": 0.3}, "scheme": {"degree": 1}}
    case["scheme"]["convection"] = "none"
    ball = {"type": "wall", "shape": "x^2 + y^2 - 0.25"} if d == 2 else {"type": "wall"}
    tables = {"island": {"steel": ball} if d == 2 else {}, "hole": {"unnamed": ball}}.get(
        name, {"body": {"type": "wall"}}
    )
    return Case(case | {"boundary": STREAM | tables}, {"region.steel.type": "solid"} if name == "island" else {})


def adaptive(folder):
    sections = {"wake": {"point": [1, 0], "normal": [1, 0.2], "radius": 0.6}}
    goals = ["sections.wake.flux", "regions.fluid.dissipation"]
    accuracy = {"tolerance": 0.004, "goals": goals, "max_degree": 2}
    return body(folder, "island", 2).replace({"output.sections": sections, "accuracy": accuracy})


def solve_all(comm, folder):
    cases = {
        (name, d, linear): channel(folder, name, d, **{"solver.linear": linear})
        for name in CHANNELS
        for d in (2, 3)
        for linear in ["direct" if (comm.size, d) in ((1, 2), (3, 3)) else "fieldsplit"]
    }
    # The bodies are solved on several ranks, and their counterparts on one.
    cases |= {
        (name, d): body(folder, name, d)
        for name in (("slit", "hole"), ("plate", "island"))[comm.size > 1]
        for d in (2, 3)
    }
    summaries = {key: hho_mpi.solve(case, comm).summary for key, case in cases.items()}
    refined, island = channel(folder, "baffle", 2, **{"mesh.refine": 1}), adaptive(folder)
    if comm.size == 1:
        for key, case in ("refined", refined), ("adapted", island):
            summaries[key] = hho_mpi.solve(case, comm, output=folder / key).summary
        return summaries
    island = island.replace({"accuracy": None, "scheme.degree": 2})
    on_last_mesh = island.replace({"mesh.source": str(folder / "adapted/mesh.h5"), "boundary.steel": None})
    for key, case in ("refined", refined), ("adapted", island), ("adapted/", on_last_mesh):
        summaries[key] = hho_mpi.solve(case, comm, start=folder / key / "checkpoint.h5").summary
    return summaries


@functools.cache
def solved(folder, ranks):
    if ranks == 1:
        return solve_all(MPI.COMM_SELF, folder)
    solved(folder, 1)  # for its checkpoints
    return on_ranks(ranks, solve_all, folder)[0]


@pytest.mark.parametrize(
    ("ranks", "d", "linear"), [(1, 2, "direct"), (1, 3, "fieldsplit"), (3, 2, "fieldsplit"), (3, 3, "direct")]
)
def test_channels_have_poiseuille_flow(folder, ranks, d, linear):
    baffle, slab, plug = (solved(folder, ranks)[name, d, linear] for name in CHANNELS)
    depth, exactly = 1 if d == 2 else 0.5, functools.partial(pytest.approx, rel=1e-7, abs=1e-7)
    assert {each["linear_solver"] for each in (baffle, slab, plug)} == {linear}
    assert [each["boundaries"]["outlet"]["flux"] for each in (baffle, slab, plug)] == exactly([depth] * 3)
    wall = baffle["boundaries"]["wall"]
    assert [wall["area"], wall["force"][0]] == exactly([16 * depth, 192 * depth]) and not wall.get("shear_reversals")
    assert slab["boundaries"]["solid"]["force"][:2] == exactly([24 * depth, 96 * depth])
    assert "top" not in slab["boundaries"] and slab["regions"]["solid"]["volume"] == exactly(2 * depth)
    fluid = slab["regions"]["fluid"]
    assert [fluid["volume"], fluid["mean_velocity"][0], fluid["dissipation"]] == exactly([4 * depth, 1, 48 * depth])
    for name, pressure in ("front", 24), ("cut", 40.2):
        assert plug["sections"][name] == exactly({"area": depth, "flux": depth, "mean_pressure": pressure})


@pytest.mark.parametrize("d", [2, 3])
def test_a_plate_is_a_slit_and_an_island_a_hole(folder, d):
    cut, meshed = solved(folder, 3), solved(folder, 1)
    for one, other in (("plate", "body"), ("slit", "body")), (("island", "steel"), ("hole", "unnamed")):
        force, expected = (
            runs[name, d]["boundaries"][wall]["force"] for runs, (name, wall) in ((cut, one), (meshed, other))
        )
        assert expected[0] > 1 and force == pytest.approx(expected, abs=1e-8)
    assert np.ptp(cells := cut["island", d]["partition"]["cells"]) < 0.15 * max(cells)


def test_runs_on_cut_meshes_restart_on_other_ranks(folder):
    for key, wall in ("refined", "wall"), ("adapted", "steel"), ("adapted/", "steel"):
        again, first = solved(folder, 3)[key], solved(folder, 1)[key.rstrip("/")]
        assert again["newton_iterations"] <= 1
        assert again["boundaries"][wall]["force"] == pytest.approx(first["boundaries"][wall]["force"], abs=1e-7)


def test_each_side_of_a_slip_plate_has_its_own_pressure(folder):
    case = body(folder, "plate", 2).replace({"boundary.body.type": "slip", "scheme.degree": 4})
    plate = (solution := hho_mpi.solve(case, MPI.COMM_SELF)).surface("body")
    beside = solution.pressure(plate["points"] - 1e-3 * plate["normals"])
    assert np.percentile(np.abs(plate["pressure"] - beside), 60) < 0.01 * np.median(np.abs(beside))


def test_sections_and_regions_have_error_bars_that_hold(folder):
    adapted = solved(folder, 1)["adapted"]
    assert adapted["accuracy_met"] and adapted["adaptation"][-1]["cells"] > adapted["adaptation"][0]["cells"]
    truth = hho_mpi.solve(adaptive(folder).replace({"accuracy": None, "scheme.degree": 5}), MPI.COMM_SELF).summary
    for kind, name in ("sections", "wake"), ("regions", "fluid"):
        for key, bar in adapted["estimates"][kind][name].items():
            error = np.abs(np.subtract(adapted[kind][name][key], truth[kind][name][key]))
            assert np.all(error <= bar) and np.max(bar) < 0.1 * np.abs(truth[kind][name][key]).max()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"region": None}, 'Add region.solid.type = "solid"'),
        ({"region.Solid.type": "solid"}, "Did you mean 'solid'"),
        ({"region.fluid.type": "solid"}, "every cell is solid"),
        ({"boundary.top.flow_rate": 1}, "all faces of 'top' are on solid regions"),
        ({"output.sections.a": {"point": [0, 1.2], "normal": [0, 1]}}, "does not cut"),
        ({"accuracy": {"tolerance": 0.1, "goals": "sections.a.flux"}}, "no section 'a'"),
    ],
)
def test_mistakes_are_named(folder, changes, message):
    with pytest.raises(InputError, match=message):
        hho_mpi.solve(channel(folder, "solid-region", 2, **changes), MPI.COMM_SELF)


def test_a_solid_is_a_wall_whatever_the_default_and_between_periodic_sides(folder, capsys):
    sides = {"inlet": {"partner": "outlet"}, "top": {"type": "wall"}, "default": {"type": "slip"}}
    case = channel(folder, "solid-region", 2, boundary=sides, **{"fluid.force": [3, 0]})
    assert hho_mpi.solve(case, MPI.COMM_SELF, verbose=True).boundaries["outlet"]["flux"] == pytest.approx(1)
    assert "as fluid: 'fluid'. Regions taken as solid, with no flow: 'solid'" in capsys.readouterr().out
