"""Flows in half a meridian plane."""

import numpy as np
import pytest
from curved_meshes import case_mesh
from flows.solving import summaries
from support import on_ranks, shared

import hho_mpi
from hho_mpi import Case, InputError

PIPE = {
    "mesh": {"source": "voronoi:6x3", "box": [[0, 0], [2, 0.5]], "axisymmetric": True},
    "fluid": {"viscosity": 0.02},
    "boundary": {"xmin": {"flow_rate": "pi / 4"}, "xmax": {"type": "outflow"}, "default": {"type": "wall"}},
    "output": {"probes": [[1, 0]], "sections": {"slanted": {"point": [1, 0], "normal": [2, 1]}}},
}
COUETTE = {
    "mesh": {"source": "cartesian:4x3", "box": [[0, 1], ["2 * pi / 3.16248", 2]], "axisymmetric": True},
    "fluid": {"viscosity": 1 / 68},
    "scheme": {"degree": 4},
    "boundary": {"ymin": {"velocity": [0, 0, 1]}, "ymax": {"type": "wall"}, "xmin": {"partner": "xmax"}},
}
THINNING = {"rheology": {"model": "power_law", "consistency": 1, "index": 0.5}}


@pytest.mark.parametrize(("mesh", "viscous"), [("voronoi", "gradient"), ("triangular", "symmetric")])
def test_a_swirling_flow_has_the_schemes_order_up_to_the_axis(mesh, viscous):
    """Its stream function is r² (1 − r²) sin(x) / 2."""
    u, v, w = "(1 - 2*y^2)*sin(x)", "(y^3 - y)/2*cos(x)", "y^3*exp(x)"
    force = [
        f"{u} + 8*sin(x) + {u}*(1 - 2*y^2)*cos(x) - {v}*4*y*sin(x) + cos(x + y^2)",
        f"{v} - 4*y*cos(x) - {u}*(y^3 - y)/2*sin(x) + {v}*(3*y^2 - 1)/2*cos(x) - y^5*exp(2*x) + 2*y*cos(x + y^2)",
        f"-{w} - 8*y*exp(x) + {u}*{w} + {v}*4*y^2*exp(x)",
    ]
    tables = {
        "fluid": {"viscosity": 1, "force": force},
        "scheme": {"viscous": viscous},
        "boundary": {"default": {"velocity": [u, v, w]}},
        "exact": {"velocity": [u, v, w], "pressure": "sin(x + y^2)"},
    }
    x, errors = np.linspace(0, 1, 50), []
    for n in (4, 8):
        solution = hho_mpi.solve(tables | {"mesh": {"source": f"{mesh}:{n}x{n}", "axisymmetric": True}})
        on_axis = np.abs(solution.velocity(np.c_[x, 0 * x])[:, 0] - np.sin(x)).max()
        errors.append([solution.errors["reconstruction_l2"], solution.errors["pressure_l2"], on_axis])
    assert (np.log2(np.divide(*errors)) > [3.7, 2.7, 3.5]).all()


def test_whole_bodies_have_their_known_values(tmp_path):
    cases = {
        "pipe": PIPE,
        "thinning": Case(PIPE, {"fluid": THINNING, "scheme.degree": 3}),
        "viscometer": Case(COUETTE, {"fluid": THINNING, "scheme.convection": "none", "mesh.source": "cartesian:2x4"}),
        "sphere": Case(shared("cases/sphere-axisymmetric.toml"), {"mesh.source": case_mesh(tmp_path, "meridian")}),
        "graetz": Case(shared("cases/graetz.toml"), {"solver.linear": "fieldsplit", "stability.check": False}),
    }
    found = on_ranks(2, summaries, cases)[0]
    pipe, graetz, sphere = found["pipe"], found["graetz"], found["sphere"]["boundaries"]["body"]
    wall, section = pipe["boundaries"]["ymax"], pipe["sections"]["slanted"]
    assert pipe["probes"][0]["velocity"] == pytest.approx([2, 0], abs=1e-8)
    assert [wall["area"], *wall["force"]] == pytest.approx([2 * np.pi, 0.32 * np.pi, 0])
    assert [section["area"], section["flux"]] == pytest.approx([np.pi / 8 * 5**0.5, np.pi / 4])
    assert found["thinning"]["probes"][0]["velocity"][0] == pytest.approx(5 / 3)
    bob = found["viscometer"]["boundaries"]["ymin"]
    assert bob["moment"] / bob["area"] == pytest.approx(-8 / 15**0.5)
    assert sphere["force"] == pytest.approx([13.40254, 0], rel=1e-5) and sphere["shear_reversals"] == []
    excess = graetz["probes"][0]["temperature"] - graetz["sections"]["far"]["bulk_temperature"]
    assert 1 / excess == pytest.approx(48 / 11, rel=1e-4)


def test_taylors_vortices_set_in_where_they_should():
    pytest.importorskip("slepc4py")
    stability = hho_mpi.solve(Case(COUETTE, {"stability.critical": "fluid.viscosity"})).summary["stability"]
    assert 1 / stability["critical"] == pytest.approx(68.18627, rel=1e-4) and stability["axisymmetric_modes_only"]


def test_a_stored_swirl_is_read_back(tmp_path):
    solution = hho_mpi.solve(Case(COUETTE, {"fluid.viscosity": 1, "scheme.degree": 2}), output=tmp_path)
    assert hho_mpi.load(tmp_path).velocity([1, 1.5]) == pytest.approx(solution.velocity([1, 1.5]), abs=1e-12)
    assert solution.velocity([1, 1.5]) == pytest.approx([0, 0, 7 / 18], abs=1e-4)


def write_wedge(folder):
    """A pipe of radius ½ along z, as OpenFOAM has it: a prism and a hexahedron, with six digits."""
    c, s = np.cos(np.radians(2.5)), np.sin(np.radians(2.5))
    ring = [(0, 0), (c / 4, -s / 4), (c / 4, s / 4), (c / 2, -s / 2), (c / 2, s / 2)]
    faces = ["1 2 7 6", "0 2 1", "1 2 4 3", "5 6 7", "6 8 9 7", "3 4 9 8", "0 1 6 5", "1 3 8 6", "0 5 7 2", "2 7 9 4"]
    patches = [("inlet", "patch", 1, 2), ("outlet", "patch", 3, 2), ("wall", "wall", 5, 1)]
    patches += [("back", "wedge", 6, 2), ("front", "wedge", 8, 2)]
    files = {
        "points": ("vectorField", [f"({x:.6g} {y:.6g} {z})" for z in (0, 2) for x, y in ring]),
        "faces": ("faceList", [f"{len(face.split())}({face})" for face in faces]),
        "owner": ("labelList", "0010110101"),
        "neighbour": ("labelList", "1"),
        "boundary": ("polyBoundaryMesh", ["{} {{ type {}; startFace {}; nFaces {}; }}".format(*p) for p in patches]),
    }
    for name, (kind, items) in files.items():
        head = f"FoamFile {{ format ascii; class {kind}; }}\n{len(items)}\n(\n"
        (folder / name).write_text(head + "\n".join(items) + "\n)\n", encoding="utf-8")
    return str(folder)


def test_a_wedge_is_recognised_unless_the_case_has_conditions_for_its_sides(tmp_path):
    boundary = {"inlet": {"flow_rate": "pi / 4"}, "outlet": {"type": "outflow"}, "wall": {"type": "wall"}}
    case = Case({"mesh": {"source": write_wedge(tmp_path)}, "fluid": {"viscosity": 1}, "boundary": boundary})
    solution = hho_mpi.solve(case)
    assert solution.summary["case"]["mesh"]["axisymmetric"]
    assert solution.boundaries["inlet"]["mean_pressure"] == pytest.approx(64, rel=1e-4)
    assert hho_mpi.solve(case.replace({"boundary.default.type": "slip"})).summary["mesh"]["dimension"] == 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mesh.box": [[0, -1], [2, 1]]}, "y is the radius"),
        ({"mesh.source": "cartesian:2x2x2", "mesh.box": None}, "needs a 2D mesh"),
        ({"fluid.force": [0, 0, 1], "boundary.xmin": {"pressure": 1}, "boundary.default.type": "slip"}, "a rotation"),
    ],
)
def test_what_cannot_be_right_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        hho_mpi.solve(Case(PIPE, changes))
