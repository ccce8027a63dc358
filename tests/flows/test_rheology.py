"""Fluids whose viscosity follows the shear rate, against exact flows."""

import numpy as np
import pytest
from flows.solving import summaries
from support import on_ranks

import hho_mpi
from hho_mpi.errors import CaseError

WALL, DENSITY, CONSISTENCY = {"type": "wall"}, 3.0, 0.4
DRIVES = {
    "force": {"fluid.force": [1 / DENSITY, 0], "boundary.xmin": {"partner": "xmax"}},
    "pressure": {"boundary.xmin": {"pressure": 2}, "boundary.xmax": {"pressure": 0}},
}


def channel(rheology, overrides):
    data = {
        "mesh": {"source": "cartesian:3x8", "box": [[0, 0], [2, 1]]},
        "fluid": {"density": DENSITY, "rheology": rheology},
        "boundary": {"default": WALL},
    }
    return hho_mpi.Case(data, overrides)


def power_law(index):
    return {"model": "power_law", "consistency": CONSISTENCY, "index": index}


def flux_of(index):
    """Under a unit pressure gradient."""
    return 2 * index / (2 * index + 1) * CONSISTENCY ** (-1 / index) * 0.5 ** (2 + 1 / index)


@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize("index", [0.25, 0.5, 1.5])
def test_power_law_flow_in_a_channel(index, drive):
    summary = hho_mpi.solve(channel(power_law(index), DRIVES[drive])).summary
    assert summary["boundaries"]["xmax"]["flux"] == pytest.approx(flux_of(index), rel=1e-4)
    assert summary["boundaries"]["ymin"]["wall_shear"]["mean"] == pytest.approx(0.5, rel=1e-4)
    assert summary["newton_iterations"] <= 12


def test_a_resistance_that_takes_most_of_the_pressure():
    """The rates are then far below those that the pressure alone suggests."""
    resistance = 1e4 / flux_of(0.25)
    sides = {"boundary.xmin": {"pressure": 1e4 + 2}, "boundary.xmax": {"resistance": resistance}}
    found = hho_mpi.solve(channel(power_law(0.25), sides)).summary["boundaries"]
    assert found["ymin"]["force"][0] == pytest.approx(1, rel=1e-4)


def test_a_flow_rate_needs_no_entrance_length_on_any_solver_or_ranks():
    sides = {"boundary.xmin": {"flow_rate": flux_of(0.5)}, "boundary.xmax": {"type": "outflow"}}
    laws = {
        "direct": power_law(0.5),
        "fieldsplit": {"model": "expression", "viscosity": f"{CONSISTENCY} / sqrt(rate)"},
    }
    cases = {linear: channel(law, {**sides, "solver.linear": linear}) for linear, law in laws.items()}
    for summary in [*summaries(None, cases).values(), *on_ranks(3, summaries, cases)[0].values()]:
        assert summary["boundaries"]["xmin"]["mean_pressure"] == pytest.approx(2, rel=1e-7)


def manufactured_carreau():
    import sympy

    x, y = sympy.symbols("x y")
    stream, pressure = sympy.sin(2 * x + y) + x * sympy.exp(y) + 2 * y**2, sympy.cos(x - 2 * y)
    u = sympy.Matrix([stream.diff(y), -stream.diff(x)])
    gradient = u.jacobian([x, y])
    twice_strain = gradient + gradient.T
    viscosity = 0.1 + 1.9 * (1 + 0.25 * sum(entry**2 for entry in twice_strain) / 2) ** -0.3
    stress = viscosity * twice_strain - pressure * sympy.eye(2)
    force = gradient * u - (stress[:, 0].diff(x) + stress[:, 1].diff(y)) / DENSITY
    velocity = sympy.lambdify((x, y), list(u))
    return {
        "fluid": {
            "density": DENSITY,
            "rheology": {"model": "carreau", "zero": 2, "infinite": 0.1, "time": 0.5, "index": 0.4},
            "force": sympy.lambdify((x, y), list(force), cse=True),
        },
        "boundary": {
            "xmax": {"traction": sympy.lambdify((x, y), list(stress[:, 0]))},
            "default": {"velocity": velocity},
        },
        "exact": {"velocity": velocity, "pressure": sympy.lambdify((x, y), pressure)},
    }


@pytest.mark.parametrize("degree", [1, 2])
def test_a_carreau_flow_converges_at_full_order(degree):
    data = {**manufactured_carreau(), "scheme": {"degree": degree}}
    coarse, fine = (
        hho_mpi.solve({**data, "mesh": {"source": f"cartesian:{n}x{n}"}}).summary["errors"] for n in (7, 14)
    )
    orders = {name: np.log2(coarse[name] / fine[name]) - degree for name in coarse}
    assert min(orders["velocity_l2"], orders["reconstruction_l2"]) > 1.7
    assert min(orders["velocity_h1"], orders["pressure_l2"]) > 0.7


def test_a_flow_far_slower_than_its_force_suggests_is_warned_of():
    """The pressure balances all but a little of this force."""
    changes = {"fluid.force": ["1e-2 * y", "100 * y"], "mesh.source": "cartesian:2x2", "scheme.convection": "none"}
    summary = hho_mpi.solve(channel(power_law(0.5), changes)).summary
    assert "least_rate" in [warning["kind"] for warning in summary["warnings"]]


def test_a_law_that_turns_negative_is_refused():
    sides = {"boundary.ymax": {"velocity": [1, 0]}}
    with pytest.raises(CaseError, match="rheology: the viscosity must be positive"):
        hho_mpi.solve(channel({"model": "expression", "viscosity": lambda rate: 1 - rate}, sides))
