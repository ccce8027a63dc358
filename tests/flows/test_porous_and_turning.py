"""Porous regions, and regions whose frame turns."""

from dataclasses import replace

import numpy as np
import pytest
from curved_meshes import case_mesh
from flows.solving import saved, summaries
from support import on_ranks, shared

import hho_mpi
from hho_mpi import Case, InputError
from hho_mpi.mesh.geometry import cell_geometry
from hho_mpi.mesh.load import load_mesh

U, V = "sin(2*x)*cos(2*y)", "(-cos(2*x)*sin(2*y))"


def with_region(folder, source, is_inside=lambda x, y: x > -1):
    mesh = load_mesh(source)
    cells = np.flatnonzero(is_inside(*cell_geometry(mesh).centroids.T[:2]))
    return saved(replace(mesh, regions={"part": cells}), folder / source.replace(":", "-"))


def orders(folder, region, force, pressure, **scheme):
    """Of the velocity and the pressure, at degree 1."""
    tables = {
        "fluid": {"viscosity": 1, "force": force},
        "region": {"part": region},
        "scheme": {"degree": 1, **scheme},
        "boundary": {"default": {"velocity": [U, V]}},
        "exact": {"velocity": [U, V], "pressure": pressure},
    }
    sources = (with_region(folder, f"voronoi:{n}x{n}") for n in (6, 12))
    coarse, fine = (hho_mpi.solve(tables | {"mesh": {"source": source}}).errors for source in sources)
    return [np.log2(coarse[name] / fine[name]) for name in ("velocity_l2", "pressure_l2")]


@pytest.mark.parametrize(("permeability", "forchheimer", "order"), [(1, 3, 3), (1e-14, 0, 2)])
def test_brinkmans_flow_has_the_order_of_stokes_flow_and_then_of_darcys(tmp_path, permeability, forchheimer, order):
    a, rest = 1 / permeability, f"8 + {forchheimer} * sqrt(({U})^2 + {V}^2)"
    force = [f"({a} + {rest}) * {U} + {a} * cos(x + 2*y)", f"({a} / 3 + {rest}) * {V} + 2 * {a} * cos(x + 2*y)"]
    region = {"permeability": [permeability, 3 * permeability], "forchheimer": forchheimer}
    velocity, pressure = orders(tmp_path, region, force, f"{a} * sin(x + 2*y)", convection="none")
    assert velocity > order - 0.2 and pressure > 1.8


def test_a_flow_in_a_turning_frame_has_the_schemes_order(tmp_path):
    carrier, along, across = (f"({U} + 3*y)", f"({V} - 3*x)"), "2*cos(2*x)*cos(2*y)", "2*sin(2*x)*sin(2*y)"
    force = [
        f"8*{U} + {carrier[0]}*{along} - {carrier[1]}*{across} - 3*{V} + cos(x + 2*y)",
        f"8*{V} + {carrier[0]}*{across} - {carrier[1]}*{along} + 3*{U} + 2*cos(x + 2*y)",
    ]
    velocity, pressure = orders(tmp_path, {"rotation": {"rate": 3}}, force, "sin(x + 2*y)")
    assert velocity > 2.8 and pressure > 1.8


def test_a_turning_box_carries_its_fluid_round_exactly_at_degree_one(tmp_path):
    """The centrifugal pressure has degree 2."""
    rotation = {"rate": 3, "axis": [2, 1, 2], "centre": [0, 1, 0]}
    tables = {
        "mesh": {"source": with_region(tmp_path, "voronoi:2x2x2")},
        "fluid": {"viscosity": 0.05},
        "scheme": {"degree": 1},
        "region": {"part": {"rotation": rotation, "permeability": 1}},
        "boundary": {"default": {"type": "wall"}},
    }
    point = np.array([0.3, 0.6, 0.8])
    assert hho_mpi.solve(tables).velocity(point) == pytest.approx(np.cross([2, 1, 2], point - [0, 1, 0]), abs=1e-9)


def test_the_shared_cases_and_a_frame_that_changes_nothing(tmp_path):
    plug = Case(shared("cases/filter.toml"), {"mesh.source": case_mesh(tmp_path, "plug")})
    couette = Case(shared("cases/turning-frame.toml"), {"mesh.source": case_mesh(tmp_path, "annulus", size=0.3)})
    inner = {"velocity": ["-y", "x"], "shape": "x^2 + y^2 - 1"}
    cases = {
        "plug": plug.replace({"solver.linear": "fieldsplit"}),
        "pushed": plug.replace({"region.filter": {"forchheimer": 1e5}, "boundary.inlet": {"pressure": 4e5}}),
        "wall": couette,
        "other": couette.replace({"region.fluid.rotation.rate": -3, "boundary.inner": inner}),
        "square": {
            "mesh": {
                "source": with_region(
                    tmp_path, "cartesian:8x8", lambda x, y: np.maximum(abs(x - 0.5), abs(y - 0.5)) < 0.25
                )
            },
            "fluid": {"viscosity": 1},
            "region": {"part": {"rotation": {"rate": 1, "centre": [0.5, 0.5]}}},
            "boundary": {"default": {"type": "wall"}},
        },
    }
    found = on_ranks(2, summaries, cases)[0]
    assert found["plug"]["boundaries"]["inlet"]["mean_pressure"] == pytest.approx(2_000_020, rel=1e-8)
    assert found["pushed"]["boundaries"]["outlet"]["flux"] == pytest.approx(2)
    for summary in (found["wall"], found["other"]):
        wall = summary["boundaries"]["inner"]
        assert [wall["moment"], wall["power"]] == pytest.approx([-16 * np.pi / 30] * 2, rel=1e-5)
        assert summary["probes"][0]["velocity"][1] == pytest.approx(7 / 18, rel=1e-5) and not summary["warnings"]
    assert [warning["kind"] for warning in found["square"]["warnings"]] == ["frame"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"region.part.rotation": {"rate": 1}, "boundary.xmax.type": "slip"}, "not round about its axis"),
        ({"region.part.permeability": 1, "fluid.viscosity": "1 + x"}, "one viscosity in the region"),
        ({"region.part.permeability": [1, 1, 1]}, "has 3 components"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, changes, cause):
    tables = {"fluid": {"viscosity": 1}, "boundary": {"default": {"type": "wall"}}}
    with pytest.raises(InputError, match=cause):
        hho_mpi.solve(Case(tables | {"mesh": {"source": with_region(tmp_path, "cartesian:2x2")}}, changes))
