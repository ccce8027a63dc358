"""Error bars hold the errors that all degrees share, against the values of the true geometry and data."""

import numpy as np
import pytest
from curved_meshes import case_mesh
from mpi4py import MPI
from support import on_ranks, shared

from hho_mpi import Case, CaseError, ConvergenceError, solve
from hho_mpi.simulation.log import closing_tables

WALL = {"type": "wall"}
ENDS = {"xmin": {"flow_rate": 1e-3}, "xmax": {"pressure": 101325}, "default": WALL}
CHANNEL = Case({"mesh": {"source": "cartesian:2x2"}, "fluid": {"viscosity": 1}, "boundary": ENDS})
PERIODIC = {"xmin": {"type": "periodic", "partner": "xmax"}, "default": WALL}
ESTIMATE = {"accuracy": {"estimate": True}}


def shared_case(name, overrides=()):
    return Case(shared(f"cases/{name}.toml"), dict(overrides))


def assert_holds(solution, path, truth, idle=30, known_to=0):
    """The bar reaches the truth, and is not many times as long as it need be."""
    value, bar = solution.summary, solution.summary["estimates"]
    for key in path:
        value, bar = value[key], bar[key]
    error = abs(value - truth)
    assert error - known_to <= bar <= idle * (error + known_to)


def missed(case, comm=None):
    with pytest.raises(ConvergenceError) as caught:
        solve(case, comm)
    assert caught.value.solution.accuracy_met is False
    return caught.value.solution


def test_a_viscosity_field_meets_its_tolerance():
    solution = solve(shared_case("viscosity-field"))
    assert solution.accuracy_met
    assert_holds(solution, ("probes", 0, "velocity", 0), 0.1889612, known_to=5e-8)


def test_refinement_finds_the_end_of_a_where():
    case = shared_case("inlet-by-where")
    assert_holds(solve(case.replace(ESTIMATE)), ("probes", 0, "pressure"), 0.16338, idle=100)
    solution = solve(case)
    assert solution.accuracy_met
    assert_holds(solution, ("probes", 0, "pressure"), 0.16338, known_to=1e-5)


def test_the_bar_of_a_round_outlet_reaches_its_true_area(tmp_path):
    """The force on the outlet does not depend on the flow, so a cheap one serves."""
    cheap = {"mesh.source": case_mesh(tmp_path, "aneurysm", order=2), "scheme": {"degree": 0, "convection": "none"}}
    solution = solve(shared_case("aneurysm", cheap))
    assert_holds(solution, ("boundaries", "outlet", "force", 0), 13332 * np.pi * 0.002**2, idle=3)


def couette(source, **accuracy):
    boundary = {"inner": {"velocity": ["-y", "x"]}, "outer": WALL}
    case = {"mesh": {"source": source}, "fluid": {"viscosity": 1}, "scheme": {"convection": "none"}}
    return Case(case | {"boundary": boundary, "accuracy": {"goals": "boundaries.outer.moment", **accuracy}})


@pytest.mark.parametrize("changes", [{}, {"mesh.refine": 1}, {"boundary.inner.shape": "smooth"}])
def test_facets_are_in_the_bar(tmp_path, changes):
    case = couette(case_mesh(tmp_path, "annulus", size=0.6), estimate=True).replace(changes)
    assert_holds(solve(case), ("boundaries", "outer", "moment"), 16 * np.pi / 3)


def test_faces_of_a_high_order_are_in_the_bar(tmp_path):
    boundary = {"inner": {"speed": 1}, "outer": {"type": "outflow"}}
    source = case_mesh(tmp_path, "annulus", order=6, size=1.2)
    solution = solve(CHANNEL.replace({"mesh.source": source, "scheme.degree": 1, "boundary": boundary} | ESTIMATE))
    assert_holds(solution, ("boundaries", "inner", "flux"), -2 * np.pi, idle=1000)


def _on_several_ranks(comm, source):
    case = couette(source, tolerance=1e-7, max_degree=4)
    where = shared_case("inlet-by-where", ESTIMATE | {"fluid.force": ["x > 0.501", 0]})
    return missed(case, comm).summary, solve(where, comm).summary["estimates"]["probes"][0]["pressure"]


def test_no_tolerance_is_met_below_the_error_of_the_geometry(tmp_path):
    source = case_mesh(tmp_path, "annulus", size=0.9, order=2)
    (summary, bar), (alone, same) = on_ranks(3, _on_several_ranks, source)[0], _on_several_ranks(MPI.COMM_SELF, source)
    for each in summary, alone:
        assert "from the boundary's shape" in each["accuracy_failure"] and len(each["adaptation"]) < 4
        assert min(cycle["estimate"] for cycle in each["adaptation"]) > 1e-5
        error = abs(each["boundaries"]["outer"]["moment"] - 16 * np.pi / 3)
        assert error < each["estimates"]["boundaries"]["outer"]["moment"] < 10 * error
    assert summary["estimates"]["velocity"] == pytest.approx(alone["estimates"]["velocity"], rel=1e-3)
    assert bar == pytest.approx(same, rel=1e-3)


@pytest.mark.parametrize(
    ("fluid", "stress"),
    [
        ({"viscosity": 1, "force": ["y > 0.502", 0]}, 0.498**2 / 2),
        ({"viscosity": "1 + 9 * (y > 0.005)", "force": [1, 0]}, (0.5 + 9 * 0.005**2 / 2) / (1 + 9 * 0.005)),
    ],
)
def test_a_jump_that_every_rule_misses_is_in_the_bar(fluid, stress):
    solution = solve(CHANNEL.replace({"fluid": fluid, "boundary": PERIODIC} | ESTIMATE))
    assert_holds(solution, ("boundaries", "ymin", "force", 0), stress)


def test_the_least_rate_is_in_the_bar():
    law = {"model": "power_law", "consistency": 1, "index": 0.5, "least_rate": 2}
    changes = {"fluid": {"rheology": law, "force": [2, 0]}, "boundary": PERIODIC, "output.probes": [[0.3, 0.5]]}
    assert_holds(solve(CHANNEL.replace(changes | ESTIMATE)), ("probes", 0, "velocity", 0), 1 / 6)


def test_wall_shear_and_a_small_drop_under_a_large_pressure_are_goals():
    goals = ["boundaries.ymin.wall_shear", "pressure_drops.xmin.xmax", "pressure_drops.xmax.ymin"]
    summary = solve(CHANNEL.replace({"accuracy": {"tolerance": 1e-4, "goals": goals}})).summary
    assert summary["boundaries"]["ymin"]["wall_shear"] == pytest.approx({"mean": 6e-3, "max": 6e-3}, rel=1e-8)
    assert summary["estimates"]["boundaries"]["ymin"]["wall_shear"].keys() == {"mean", "max"}
    assert (
        abs(summary["pressure_drops"]["xmax"]["ymin"] + 0.006) < summary["estimates"]["pressure_drops"]["xmax"]["ymin"]
    )
    assert "xmin to xmax    1.200000e-02" in closing_tables(solve(CHANNEL).summary)
    for goal, message in (
        ("boundaries.xmin.wall_shear.max", "no wall"),
        ("pressure_drops.xmin.out", "no boundary 'out'"),
    ):
        with pytest.raises(CaseError, match=message):
            solve(CHANNEL.replace({"accuracy": {"tolerance": 0.1, "goals": goal}}))


def test_the_peak_of_the_shear_is_found_between_the_points_of_the_rules():
    """Stokes flow with the shear 1 + x − 1.6 x², whose peak is at x = 5/16."""
    velocity = ["y * (1 + x - 1.6 * x^2) + 0.8 * y^3 / 0.75", "-y^2 * (0.5 - 1.6 * x)"]
    changes = {"boundary": {"ymin": WALL, "default": {"velocity": velocity}}, "scheme": {"convection": "none"}}
    assert solve(CHANNEL.replace(changes)).boundaries["ymin"]["wall_shear"]["max"] == pytest.approx(37 / 32, rel=1e-7)


def test_the_peak_at_a_sharp_edge_is_said_to_have_no_limit(tmp_path):
    boundary = {"inlet": {"flow_rate": 1}, "outlet": {"type": "outflow"}, "default": WALL}
    changes = {"mesh.source": case_mesh(tmp_path, "expansion", size=4), "boundary": boundary}
    assert "shear on 'wall' rises" in str(solve(CHANNEL.replace(changes | ESTIMATE)).summary["warnings"])


def test_a_periodic_drop_has_a_bar():
    boundary = PERIODIC | {"xmin": PERIODIC["xmin"] | {"flow_rate": 1}}
    accuracy = {"tolerance": 1e-6, "goals": "boundaries.xmin.pressure_drop"}
    solution = solve(CHANNEL.replace({"boundary": boundary, "accuracy": accuracy}))
    assert_holds(solution, ("boundaries", "xmin", "pressure_drop"), 12, known_to=1e-10)


@pytest.mark.parametrize("changes", [{}, {"scheme.degree": 12, "mesh.source": "cartesian:1x1"}])
def test_the_lowest_and_the_highest_degree_have_estimates(changes):
    """The stress on the walls of a long channel with this flow rate is 3.123391."""
    solution = solve(shared_case("estimate-degree-1", changes))
    assert_holds(solution, ("boundaries", "ymin", "wall_shear", "mean"), 3.123391, known_to=1e-6)


@pytest.mark.parametrize("where", ["degrees.change", "sources.missed_by_the_rules"])
def test_an_estimate_that_fails_keeps_the_solve_and_meets_no_tolerance(monkeypatch, where):
    def fail(*arguments):
        raise MemoryError("none is left")

    monkeypatch.setattr(f"hho_mpi.accuracy.{where}", fail)
    for solution in solve(CHANNEL.replace(ESTIMATE)), missed(CHANNEL.replace({"accuracy.tolerance": 0.1})):
        assert solution.summary["pressure_drops"]["xmin"]["xmax"] == pytest.approx(0.012)
        assert "none is left" in str([solution.summary["warnings"], solution.summary.get("accuracy_failure")])
