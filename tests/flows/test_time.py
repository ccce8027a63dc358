"""Flows in time, against exact solutions."""

import csv
import json

import numpy as np
import pytest

import hho_mpi
from hho_mpi import Case, CaseError
from hho_mpi.results.timeline.history import History
from hho_mpi.results.timeline.statistics import statistics

U, V = "sin(3 * t + 1) * y^2", "cos(2 * t) * x^2"
STIRRED = {  # degree 2 holds it exactly in space
    "mesh": {"source": "cartesian:2x2"},
    "scheme": {"degree": 2, "convection": "hdg", "eta": 1},
    "fluid": {
        "viscosity": 0.05,
        "force": [
            f"3 * cos(3 * t + 1) * y^2 + 2 * sin(3 * t + 1) * (y * {V} - nu) + cos(3 * t)",
            f"-2 * sin(2 * t) * x^2 + 2 * cos(2 * t) * (x * {U} - nu)",
        ],
    },
    "boundary": {"default": {"velocity": [U, V]}},
    "initial": {"velocity": [U, V]},
    "exact": {"velocity": [U, V], "pressure": "cos(3 * t) * (x - 0.5)"},
}


def stirred_errors(**time):
    solution = hho_mpi.solve(STIRRED | {"time": {"end": 0.8, **time}})
    force = solution.boundaries["xmax"]["force"][0] - np.cos(2.4) / 2
    return np.abs([solution.errors["velocity_l2"], solution.errors["pressure_l2"], force])


def channel(**sections):
    """Plug flow between slip walls, whose pressure is its acceleration times the distance to the outlet."""
    boundary = {"xmax": {"type": "outflow"}, "ymin": {"type": "slip"}, "ymax": {"type": "slip"}}
    case = {"mesh": {"source": "cartesian:2x1"}, "scheme": {"degree": 1}, "fluid": {"viscosity": 1, "density": 2}}
    return case | sections | {"boundary": boundary | sections["boundary"]}


def test_velocity_pressure_and_force_pass_the_third_order_and_follow_the_tolerance():
    assert (np.log2(stirred_errors(step=0.04) / stirred_errors(step=0.02)) > 3).all()
    assert (stirred_errors(tolerance=1e-7) < 1e-6).all()


def test_going_on_takes_the_steps_of_an_unbroken_run():
    case = Case(STIRRED | {"time": {"end": 0.4, "step": 0.04}})
    parted = hho_mpi.solve(case, start=hho_mpi.solve(case.replace({"time.end": 0.32})))
    assert parted.errors == pytest.approx(hho_mpi.solve(case).errors, rel=0.05)


def test_womersley_flow_from_a_periodic_flow_rate():
    k = np.sqrt(2j * np.pi / 0.2)
    heights = np.linspace(0.05, 0.95, 7)

    def profile(y):
        return (1 - np.cosh(k * (y - 0.5)) / np.cosh(k / 2)) / (1 - np.tanh(k / 2) / (k / 2))

    solution = hho_mpi.solve(
        {
            "mesh": {"source": "cartesian:2x3"},
            "scheme": {"degree": 5},
            "fluid": {"viscosity": 0.2},
            "boundary": {"xmin": {"partner": "xmax", "flow_rate": "cos(2 * pi * t)"}, "default": {"type": "wall"}},
            "initial": {"velocity": [lambda x, y: profile(y).real, 0]},
            "time": {"end": 0.3},
        }
    )
    turn = np.exp(0.6j * np.pi)
    assert solution.velocity(np.c_[0.3 + 0 * heights, heights])[:, 0] == pytest.approx(
        (turn * profile(heights)).real, abs=1e-4
    )
    drop = (turn * 2j * np.pi / (1 - np.tanh(k / 2) / (k / 2))).real
    assert solution.boundaries["xmin"]["pressure_drop"] == pytest.approx(drop, rel=1e-4)


def test_tables_flow_rates_and_outlets_follow_the_time_and_a_sudden_start_is_projected(tmp_path):
    (tmp_path / "rate.csv").write_text("t,q\n0,1\n2,7\n")
    boundary = {
        "xmin": {"flow_rate": {"table": str(tmp_path / "rate.csv")}},
        "xmax": {"pressure": "1e5 + 10 * t", "resistance": 5},
    }
    solution = hho_mpi.solve(channel(boundary=boundary, time={"end": 1, "step": 0.25}), output=tmp_path / "run")
    rows = list(csv.DictReader((tmp_path / "run/history.csv").read_text().splitlines()))
    assert [float(row["t"]) for row in rows] == [0.25, 0.5, 0.75, 1] and solution.summary["time"]["steps"] == 4
    assert float(rows[-1]["boundaries.xmin.mean_pressure"]) == pytest.approx(1e5 + 10 + 5 * 4 + 2 * 3, abs=1e-2)
    assert solution.summary["statistics"]["boundaries"]["xmax"]["flux"]["mean"] == pytest.approx(2.5)
    stored = json.loads((tmp_path / "run/summary.json").read_text())
    assert Case(stored["case"]) == solution.case
    assert hho_mpi.load(tmp_path / "run").pressure([0.3, 0.3]) == pytest.approx(solution.pressure([0.3, 0.3]), abs=1e-8)


def test_a_table_of_places_and_times_is_linear_in_both(tmp_path):
    (tmp_path / "inlet.csv").write_text("y,t,u,v\n0,0,0,0\n1,0,2,0\n0,2,4,1\n0.5,2,4,1\n1,2,4,1\n")
    case = Case(channel(boundary={"xmin": {"velocity": {"table": str(tmp_path / "inlet.csv")}}}, time={"end": 2}))
    velocity = case.field("boundary.xmin.velocity", case.at(0.5).boundary["xmin"].velocity)
    assert velocity(np.array([[0, 0.25]]))[0] == pytest.approx([1.375, 0.25])
    with pytest.raises(CaseError, match="its times run from 0 to 2, and the run from 0 to 3"):
        case.replace({"time.end": 3})


def test_a_sudden_start_at_a_high_peclet_number_by_both_solvers():
    case = {
        "mesh": {"source": "tetrahedral:2x2x1", "box": [[0, 0, 0], [0.006, 0.004, 0.004]]},
        "fluid": {"density": 1060, "dynamic_viscosity": 0.004},
        "scheme": {"degree": 1},
        "time": {"end": 1e-3, "tolerance": 1e-2},
        "boundary": {"xmin": {"flow_rate": "3e-6 * (1 + t)"}, "xmax": {"pressure": 0}, "default": {"type": "wall"}},
    }
    direct, iterative = (hho_mpi.solve(case | {"solver": {"linear": name}}) for name in ("direct", "fieldsplit"))
    assert iterative.boundaries["xmax"]["flux"] == pytest.approx(3.003e-6, rel=1e-4)
    assert iterative.boundaries["xmin"]["mean_pressure"] == pytest.approx(
        direct.boundaries["xmin"]["mean_pressure"], rel=1e-2
    )


def test_a_short_pulse_after_a_long_rest_is_not_missed():
    pulse = channel(boundary={"xmin": {"speed": lambda x, y, t: np.exp(-(((t - 7.3) / 0.05) ** 2))}})
    flux = hho_mpi.solve(pulse | {"time": {"end": 10, "tolerance": 0.1}}).summary["statistics"]["boundaries"]["xmax"][
        "flux"
    ]
    assert flux["max"] == pytest.approx(1, rel=1e-2) and flux["mean"] == pytest.approx(0.005 * np.sqrt(np.pi), rel=1e-2)


def test_heat_and_species_follow_their_data_and_their_start():
    solution = hho_mpi.solve(
        {
            "mesh": {"source": "cartesian:2x1"},
            "scheme": {"degree": 2},
            "fluid": {"viscosity": 1, "density": 2},
            "heat": {"conductivity": 1, "capacity": 3, "source": "6 * cos(t) * x^2 - 2 * sin(t)"},
            "species": {"dye": {"diffusivity": 1, "decay": 2}},
            "boundary": {"xmax": {"type": "wall", "temperature": "300 + sin(t)"}, "default": {"type": "wall"}},
            "initial": {"temperature": 300, "species": {"dye": 1e-6}},
            "time": {"end": 0.5},
            "output": {"probes": [[0.4, 0.5]]},
        }
    )
    assert solution.probes[0]["temperature"] == pytest.approx(300 + 0.16 * np.sin(0.5), abs=1e-4)
    assert solution.probes[0]["species"]["dye"] == pytest.approx(1e-6 / np.e, rel=1e-3)


def test_statistics_lie_between_the_steps():
    history = History()
    for time in np.cumsum(np.random.default_rng(0).uniform(0.01, 0.03, 300)):
        wave = np.sin(4 * np.pi * time)
        history.add(time, {"probes": [{"velocity": [3 + wave, 1 + 1e-14 * wave]}]})
    found, still = statistics(history, time - 4, 0)["probes"][0]["velocity"]
    assert found == pytest.approx({"mean": 3, "min": 2, "max": 4, "frequency": 2}, abs=2e-4) and not still["frequency"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": None, "initial": None}, "this case is steady"),
        ({"accuracy.estimate": True}, "a run in time has no estimates"),
        ({"fluid.viscosity": "1 + t", "fluid.force": None}, "fluid.viscosity: this cannot change in time"),
        ({"time.step": 0.1, "time.tolerance": 1e-3}, "exclude each other"),
        ({"boundary.xmin.flow_rate": "sqrt(0.5 - t)"}, "not finite at t = 0.501"),
        ({"boundary.xmin.flow_rate": "t * y"}, "must be one number"),
        ({"boundary.default.velocity": ["x * t", 0]}, "net outflow"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(CaseError, match=message):
        hho_mpi.solve(Case(STIRRED | {"time": {"end": 1}}, changes))


def test_a_flow_rate_that_starts_at_once_is_met_by_both_solvers():
    case = {
        "mesh": {"source": "triangular:4x3", "box": [[0, 0], [4, 1]]},
        "fluid": {"viscosity": 0.1},
        "time": {"end": 0.2, "tolerance": 1e-3},
        "boundary": {"xmin": {"flow_rate": 1}, "xmax": {"pressure": 0}, "default": {"type": "wall"}},
    }
    direct, iterative = (hho_mpi.solve(case | {"solver": {"linear": name}}) for name in ("direct", "fieldsplit"))
    pressures = [each.boundaries["xmin"]["mean_pressure"] for each in (direct, iterative)]
    assert pressures[1] == pytest.approx(pressures[0], rel=1e-3)
