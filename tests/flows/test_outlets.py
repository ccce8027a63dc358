"""Backflow, total pressures and resistances."""

from dataclasses import replace

import numpy as np
import pytest
from flows.solving import saved, summaries
from mesh_builders import grid, side_by_side
from support import on_ranks

import hho_mpi
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.load import load_mesh

WALL = {"type": "wall"}
CHANNEL = hho_mpi.Case(
    {
        "mesh": {"source": "cartesian:6x3", "box": [[0, 0], [3, 1]]},
        "fluid": {"density": 2, "viscosity": 0.01},
        "boundary": {"xmin": {"pressure": 1.44}, "xmax": {"type": "outflow"}, "default": WALL},
    }
)
SHORT_STEP = hho_mpi.Case(
    "step", {"mesh.source": "cartesian:20x8", "mesh.box": [[0, -0.5], [4, 0.5]], "scheme.degree": 2}
)


def fluxes(summary):
    return {name: loads["flux"] for name, loads in summary["boundaries"].items()}


def test_an_inlet_keeps_the_pressure_that_it_is_given():
    summary = hho_mpi.solve(CHANNEL).summary
    assert fluxes(summary)["xmax"] == pytest.approx(1.44 / (12 * 0.02 * 3), rel=1e-9)
    assert summary["warnings"] == []


def test_an_outflow_with_no_backflow_is_unchanged():
    case = CHANNEL.replace({"boundary.xmin": {"speed": 1}, "output.probes": [[3, 0.4]]})
    stable, natural = (hho_mpi.solve(case.replace({"boundary.xmax.backflow": each})) for each in (None, "natural"))
    assert stable.summary["probes"] == natural.summary["probes"]


def test_an_outflow_that_cuts_an_eddy_converges_and_warns():
    summary = hho_mpi.solve(SHORT_STEP.replace({"output.probes": []})).summary
    (message,) = [warning["message"] for warning in summary["warnings"] if warning["kind"] == "backflow"]
    assert "% of the flux" in message


@pytest.mark.parametrize(("backflow", "slope"), [(None, 0), ("natural", 0.5)])
def test_a_total_pressure_gives_bernoullis_stream(backflow, slope):
    """A uniform stream, which the outlet's given velocity sets."""
    sides = {"xmin": {"total_pressure": 10, "backflow": backflow}, "xmax": {"velocity": [2, 2 * slope]}}
    changes = {"boundary": {**sides, "ymin": {"partner": "ymax"}}, "fluid.viscosity": 1, "output.probes": [[1, 0.5]]}
    (probe,) = hho_mpi.solve(CHANNEL.replace(changes)).summary["probes"]
    assert probe["pressure"] == pytest.approx(10 - 4 * (1 + slope**2), rel=1e-9)
    assert probe["velocity"] == pytest.approx([2, 2 * slope], abs=1e-9)


def shaped(path, function):
    mesh = load_mesh("cartesian:12x4")
    x, y = (mesh.points - [0, 0.5]).T
    source = saved(replace(mesh, points=np.c_[function(x, y)]), path)
    return CHANNEL.replace({"mesh": {"source": source}, "scheme.degree": 1, "boundary.xmin.pressure": 2})


def test_a_pressure_inlet_follows_the_flow_from_rest(tmp_path):
    case = shaped(tmp_path / "nozzle", lambda x, y: (4 * x, y * (1.5 - 0.5 * np.tanh(8 * (x - 0.5)))))
    case, followed = case.replace({"boundary.xmin.backflow": "natural"}), None
    for viscosity in np.geomspace(0.1, 0.008, 10):
        followed = hho_mpi.solve(case.replace({"fluid.viscosity": viscosity}), start=followed)
    assert fluxes(hho_mpi.solve(followed.case).summary) == pytest.approx(fluxes(followed.summary), abs=1e-8)


def test_where_that_flow_ends_the_inlet_is_held_more_firmly(tmp_path):
    bend = shaped(tmp_path / "bend", lambda x, y: ((2 - y) * np.sin(2 * x), (y - 2) * np.cos(2 * x)))
    summary = hho_mpi.solve(bend.replace({"accuracy.estimate": True}), output=tmp_path / "out").summary
    assert summary["boundaries"]["xmin"]["mean_pressure"] == pytest.approx(2, rel=0.01)
    assert summary["case"]["boundary"]["xmin"]["backflow"] == "mean"
    as_solved = hho_mpi.Case(summary["case"], {"accuracy.estimate": False})
    for case in (bend, as_solved):
        assert hho_mpi.solve(case, start=tmp_path / "out" / "checkpoint.h5").newton_iterations == 0
    finer = hho_mpi.solve(as_solved.replace({"scheme.degree": 4})).summary
    assert abs(fluxes(finer)["xmin"] - fluxes(summary)["xmin"]) < summary["estimates"]["boundaries"]["xmin"]["flux"]
    assert any("as the mean over it" in warning["message"] for warning in summary["warnings"])
    with pytest.raises(hho_mpi.ConvergenceError, match="give it a total_pressure"):
        hho_mpi.solve(bend.replace({"boundary.xmin.backflow": "natural"}))


def test_many_large_resistances_cost_no_iterations():
    outlets = {f"side {i}": {"where": f"y > 0.999 and {i} < x < {i}.5", "resistance": 1e6 * (i + 1)} for i in range(30)}
    sides = {"xmin": {"flow_rate": 1}, **outlets, "default": WALL}
    mesh = {"source": "cartesian:60x1", "box": [[0, 0], [30, 1]]}
    summary = hho_mpi.solve(CHANNEL.replace({"mesh": mesh, "boundary": sides, "scheme.convection": "none"})).summary
    assert fluxes(summary)["side 0"] == pytest.approx(1 / np.sum(1 / np.arange(1, 31)), rel=1e-5)
    assert max(summary["linear_iterations"]) < 10


def test_resistances_share_the_flow_as_the_circuit_says(tmp_path):
    """Two channels in parallel from one pressure, each in series with its outlet's resistance."""
    mesh = clean(side_by_side(grid((3, 2)), grid((3, 2), [0, 2], [1, 2.5])))
    outlets = {
        "wide": {"where": "x > 0.999 and y < 1.5", "resistance": 3e3, "pressure": 1},
        "narrow": {"where": "x > 0.999 and y > 1.5", "resistance": 50},
    }
    case = {
        "mesh": {"source": saved(mesh, tmp_path / "two")},
        "fluid": {"density": 3, "dynamic_viscosity": 0.5},
        "boundary": {"xmin": {"pressure": 100}, **outlets, "default": WALL},
    }
    cases = {linear: {**case, "solver": {"linear": linear}} for linear in ("direct", "fieldsplit")}
    for summary in [*summaries(None, cases).values(), *on_ranks(3, summaries, cases)[0].values()]:
        found = fluxes(summary)
        assert [found["wide"], found["narrow"]] == pytest.approx([99 / (6 + 3e3), 100 / (48 + 50)], rel=1e-8)
        assert summary["newton_iterations"] <= 3
