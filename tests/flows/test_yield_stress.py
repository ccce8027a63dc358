"""Fluids with a yield stress, between walls at y = ±1 and under a unit pressure gradient."""

import pytest

import hho_mpi


def flux_of(yield_stress, index=1):
    m, layer = 1 / index, 1 - yield_stress
    return 2 * layer ** (m + 1) / (m + 1) * (1 - layer / (m + 2))


def channel(mesh, yield_stress, index, overrides, verbose=False):
    law = {"model": "herschel_bulkley", "yield_stress": yield_stress, "consistency": 1, "index": index}
    data = {
        "mesh": {"source": mesh, "box": [[0, -1], [2, 1]]},
        "fluid": {"density": 3, "rheology": law},
        "boundary": {"xmax": {"type": "outflow"}, "default": {"type": "wall"}},
    }
    return hho_mpi.solve(hho_mpi.Case(data, overrides), verbose=verbose).summary


@pytest.mark.parametrize(
    ("mesh", "yield_stress", "index"),
    [("cartesian:2x10", 0.1, 1), ("triangular:3x10", 0.5, 0.4), ("triangular:3x20", 0.8, 1)],
)
def test_the_pressure_that_a_flow_rate_needs(mesh, yield_stress, index):
    summary = channel(mesh, yield_stress, index, {"boundary.xmin.flow_rate": flux_of(yield_stress, index)})
    assert summary["boundaries"]["xmin"]["mean_pressure"] == pytest.approx(2, rel=2e-3)
    assert summary["unyielded"] == pytest.approx(yield_stress, abs=0.03)
    assert summary["continuation"] == [1]


def test_the_same_law_as_an_expression_has_a_bar_that_holds():
    """The plug ends on faces, so the scheme is exact, and the regularisation is the one error."""
    law = {"model": "expression", "viscosity": "1 + 0.4 / rate", "least_rate": 1e-3}
    changes = {"fluid.rheology": law, "boundary.xmin.pressure": 2, "accuracy.estimate": True}
    summary = channel("cartesian:2x10", 0.4, 1, changes)
    error = abs(summary["boundaries"]["xmax"]["flux"] - flux_of(0.4))
    assert 1e-5 < error < summary["estimates"]["boundaries"]["xmax"]["flux"] < 10 * error


def test_a_force_below_the_yield_point_leaves_the_fluid_at_rest():
    drive = {"fluid.force": [1 / 3, 0], "boundary.xmax": {"partner": "xmin"}}
    summary = channel("triangular:2x6", 1.2, 1, drive)
    assert summary["unyielded"] == 1
    assert 0 < summary["boundaries"]["xmax"]["flux"] < 1e-5
    assert ["at rest" in each["message"] for each in summary["warnings"] if each["kind"] == "least_rate"] == [True]


def test_a_power_law_has_one_reynolds_number_however_it_is_driven(capsys):
    """With γ = |y|^(1/n), the viscosity that dissipates as much is ∫ γ^(n + 1) / ∫ γ² = (2 + n) / (1 + 2 n)."""
    for drive in ({"boundary.xmin.pressure": 2}, {"boundary.xmin.flow_rate": flux_of(0, 0.5)}):
        channel("cartesian:2x6", 0, 0.5, drive, verbose=True)
        assert f"Reynolds number {3 * flux_of(0, 0.5) / 1.25:.3g} =" in capsys.readouterr().out
