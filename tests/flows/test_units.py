"""Density, dynamic viscosity and the mesh's scale, against Poiseuille flow of water."""

import numpy as np
import pytest
from flows.solving import saved

import hho_mpi
from hho_mpi.mesh.load import load_mesh

DENSITY, VISCOSITY, LENGTH, HEIGHT, DROP = 998.0, 1e-3, 8e-3, 2e-3, 1.5
FLUX = DROP * HEIGHT**3 / (12 * VISCOSITY * LENGTH)
CHANNEL = hho_mpi.Case(
    {
        "mesh": {"source": "cartesian:4x2", "box": [[0, 0], [LENGTH, HEIGHT]]},
        "fluid": {"density": DENSITY, "dynamic_viscosity": VISCOSITY},
        "boundary": {"xmin": {"pressure": 7 + DROP}, "xmax": {"traction": [-7, 0]}, "default": {"type": "wall"}},
        "exact": {
            "velocity": [f"{6 * FLUX} * y * ({HEIGHT} - y) / {HEIGHT}^3", 0],
            "pressure": f"7 + {DROP} * (1 - x / {LENGTH})",
        },
        "output": {"probes": [[LENGTH / 4, HEIGHT / 3]]},
    }
)


def test_pressures_and_forces_carry_the_density():
    summary = hho_mpi.solve(CHANNEL).summary
    assert summary["boundaries"]["xmax"]["flux"] == pytest.approx(FLUX, rel=1e-9)
    assert summary["probes"][0]["pressure"] == pytest.approx(7 + 0.75 * DROP, rel=1e-9)
    force = [DROP * HEIGHT / 2, (7 + DROP / 2) * LENGTH]
    assert summary["boundaries"]["ymax"]["force"] == pytest.approx(force, rel=1e-9)
    assert summary["errors"]["pressure_l2"] < 1e-9 * np.sqrt(LENGTH * HEIGHT)


def test_a_flow_rate_in_a_mesh_of_millimetres(tmp_path):
    mesh = {"source": saved(load_mesh("triangular:4x2", [[0, 0], [8, 2]]), tmp_path / "channel"), "scale": 1e-3}
    summary = hho_mpi.solve(CHANNEL.replace({"mesh": mesh, "boundary.xmin": {"flow_rate": FLUX}})).summary
    assert summary["probes"][0]["pressure"] - 7 == pytest.approx(0.75 * DROP, rel=1e-9)
    assert summary["boundaries"]["ymax"]["force"][0] == pytest.approx(DROP * HEIGHT / 2, rel=1e-9)


def test_nu_is_kinematic():
    case = CHANNEL.replace({"parameters.kinematic": "nu"})
    assert case.parameters["kinematic"].constant == VISCOSITY / DENSITY
    assert hho_mpi.Case(case.to_dict()) == case


def test_a_restart_copes_with_another_density():
    first = hho_mpi.solve(CHANNEL)
    oil = hho_mpi.solve(CHANNEL.replace({"fluid.density": 800}), start=first)
    assert oil.summary["boundaries"]["xmax"]["flux"] == pytest.approx(FLUX, rel=1e-9)
    assert oil.summary["probes"][0]["pressure"] == pytest.approx(7 + 0.75 * DROP, rel=1e-9)


@pytest.mark.parametrize(
    ("case", "overrides", "words"),
    [
        (CHANNEL, {}, ["not known before", f"Reynolds number {FLUX * DENSITY / VISCOSITY:.3g} =", "mean on 'xmin'"]),
        ("cavity", {"mesh.source": "cartesian:4x4", "fluid.viscosity": 0.02}, ["Reynolds number 50 =", "top speed"]),
        ("cylinder", {"scheme.degree": 0}, ["Reynolds number 20 =", "length 0.1 (the size of 'cylinder')"]),
    ],
)
def test_the_log_gives_the_reynolds_number(case, overrides, words, capsys):
    hho_mpi.solve(hho_mpi.Case(case, overrides), verbose=True)
    printed = capsys.readouterr().out
    assert all(word in printed for word in words), printed
