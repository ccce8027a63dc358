"""The pressure of the fluid at rest is in all that is reported, and a force that should add to it is warned of."""

import numpy as np
import pytest
from flows.solving import saved
from support import ROOT

import hho_mpi
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh

TANK = hho_mpi.Case(
    {
        "mesh": {"source": "voronoi:4x4"},
        "fluid": {"viscosity": 1e-6, "density": 1000, "force": [0, -9.81]},
        "boundary": {"default": {"type": "wall"}},
        "exact": {"velocity": [0, 0], "pressure": "-9810 * y"},
        "output": {"probes": [[0.5, 0.25], [0.5, 0.75]]},
    }
)


def kinds(solution):
    return [warning["kind"] for warning in solution.summary["warnings"]]


@pytest.mark.parametrize("changes", [{"scheme.degree": 0}, {"solver.linear": "fieldsplit"}])
def test_still_water_takes_no_step(changes, capsys):
    still = hho_mpi.solve(TANK.replace(changes), verbose=True)
    assert still.newton_iterations == 0 and not kinds(still)
    assert [probe["pressure"] for probe in still.probes] == pytest.approx([2452.5, -2452.5], rel=1e-12)
    assert max(still.errors.values()) < 1e-9
    assert "pressure level: zero mean" in capsys.readouterr().out


@pytest.mark.parametrize("degree", [0, 2])
def test_curved_walls_carry_the_weight_of_still_water_under_the_air(tmp_path, degree):
    def sagging(x):  # the area stays 1
        return x - np.c_[0 * x[:, 0], 0.8 * x[:, 0] * (1 - x[:, 0])]

    source = saved(mapped(load_mesh("cartesian:3x3"), sagging, 2), tmp_path / "bowl")
    air = "101325 - 9810 * y"
    changes = {"mesh.source": source, "scheme.degree": degree, "boundary.ymax.pressure": air, "exact.pressure": air}
    still = hho_mpi.solve(TANK.replace(changes))
    assert still.newton_iterations == 0 and max(still.errors.values()) < 1e-8
    assert still.probes[0]["pressure"] == pytest.approx(101325 - 2452.5, rel=1e-13)
    assert sum(np.array(load["force"]) for load in still.boundaries.values()) == pytest.approx([0, -9810], abs=1e-8)


def test_a_force_drives_a_periodic_flow_and_only_its_other_part_is_hydrostatic():
    slope = {"fluid.force": [8e-10, -9.81], "boundary.xmin.partner": "xmax", "mesh.source": "hexagonal:3x3"}
    film = hho_mpi.solve(TANK.replace(slope))
    assert film.velocity([0.3, 0.5]) == pytest.approx([1e-4, 0], abs=1e-12)
    assert film.probes[0]["pressure"] == pytest.approx(2452.5, rel=1e-12) and not kinds(film)


def test_a_checkpoint_serves_at_any_level_and_holds_the_whole_pressure(tmp_path):
    import h5py

    case = hho_mpi.Case(ROOT / "tests/data/run-f12d100/outlet.toml")
    first = hho_mpi.solve(case, output=tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert file["pressure"][:, 0] == pytest.approx(101325, abs=10)
    for changes in ({}, {"boundary.outlet.pressure": 0, "fluid.force": None}):
        again = hho_mpi.solve(case.replace(changes), start=tmp_path / "checkpoint.h5")
        assert again.newton_iterations == 0 and again.probes[0]["velocity"] == first.probes[0]["velocity"]


@pytest.mark.parametrize(
    ("force", "degree", "is_warned"),
    [
        (["1e-8 * x", "1e-8 * y"], 1, True),
        (["1e-5 * x", "1e-5 * y - 9.81"], 2, False),  # the pressure can hold it
        (["1e-9 * y", "-1e-9 * x - 9.81"], 1, False),  # no gradient
        (["1e-15 * x", 0], 1, False),
    ],
)
def test_a_gradient_force_is_warned_of_where_it_matters(force, degree, is_warned):
    changes = {"fluid.force": force, "scheme.degree": degree, "boundary.ymax.velocity": [1e-5, 0]}
    solution = hho_mpi.solve(TANK.replace(changes | {"scheme.convection": "hdg", "scheme.eta": 1}))
    assert kinds(solution).count("gradient_force") == is_warned
    assert not is_warned or "gradient_force" not in kinds(hho_mpi.solve(TANK.replace(changes)))


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_a_force_that_the_pressure_balances_hides_no_error(linear):
    cavity = TANK.replace({"boundary.ymax.velocity": [1e-4, 0], "solver.linear": linear, "fluid.force": None})
    plain, spun = (hho_mpi.solve(cavity.replace({"fluid.force": force})) for force in (None, ["x / 100", "y / 100"]))
    assert spun.probes[1]["velocity"] == pytest.approx(plain.probes[1]["velocity"], abs=1e-10)


def test_a_thick_fluid_hides_no_error_in_a_thin_one():
    lids = {"boundary.ymax.velocity": [1, 0], "boundary.ymin.velocity": [1, 0], "mesh.source": "cartesian:4x4"}
    layers = TANK.replace({"fluid.viscosity": "where(y > 0.5, 1e6, 0.01)", **lids})
    usual, tight = (hho_mpi.solve(layers.replace({"solver.tolerance": tolerance})) for tolerance in (1e-10, 1e-16))
    assert usual.probes[0]["velocity"] == pytest.approx(tight.probes[0]["velocity"], abs=1e-7)


@pytest.mark.parametrize(("source", "degree"), [("cartesian:23x29", 2), ("voronoi:2x2x2", 3)])
def test_no_rounding_is_left_to_stir_still_water(source, degree):
    d = source.count("x") + 1
    changes = {"mesh": {"source": source, "box": [[30] * d, [31] * d]}, "scheme.degree": degree, "exact": None}
    changes |= {"fluid.force": [0, -9.81, 0][:d], "boundary.xmax.pressure": "101325 - 9810 * y", "output": None}
    assert not hho_mpi.solve(TANK.replace(changes)).summary["linear_iterations"]
