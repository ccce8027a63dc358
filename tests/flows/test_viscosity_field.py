"""A viscosity that varies in space, against exact flows."""

import numpy as np
import pytest
from scipy.integrate import quad

import hho_mpi


def channel(viscosity, overrides):
    data = {
        "mesh": {"source": "cartesian:3x3"},
        "fluid": {"density": 2, "dynamic_viscosity": viscosity, "force": [8, 0]},
        "boundary": {"xmin": {"partner": "xmax"}, "default": {"type": "wall"}},
        "output": {"probes": [[0.3, 0.5]]},
    }
    return hho_mpi.solve(hho_mpi.Case(data, overrides))


@pytest.mark.parametrize("form", ["symmetric", "gradient", "reconstruction"])
def test_a_channel_whose_viscosity_rises_across_it(form):
    """The stress is 16 (c − y), with c such that the far wall is at rest."""
    c = quad(lambda y: y * np.exp(-3 * y), 0, 1)[0] / quad(lambda y: np.exp(-3 * y), 0, 1)[0]
    solution = channel("2 * exp(3 * y)", {"scheme.degree": 5, "scheme.viscous": form})
    assert solution.summary["probes"][0]["velocity"][0] == pytest.approx(0.1889612, abs=2e-7)
    assert solution.summary["boundaries"]["ymin"]["wall_shear"]["mean"] == pytest.approx(16 * c, rel=1e-8)


def test_a_jump_along_faces_is_exact():
    """With the stress 16 (c − y), the speed at the jump is the same from either wall for c = 13 / 44."""
    solution = channel("where(y < 0.5, 1, 10)", {"mesh.source": "triangular:2x4"})
    assert solution.summary["probes"][0]["velocity"][0] == pytest.approx(16 * (13 / 88 - 1 / 8), rel=1e-10)


@pytest.mark.parametrize(
    ("kind", "d", "degree", "n", "convection"), [("triangular", 2, 2, 8, "none"), ("cartesian", 3, 1, 3, "hdg")]
)
def test_the_orders_are_those_of_a_constant_viscosity(kind, d, degree, n, convection):
    """u = (sin y, sin x, 0) and ν = exp(x + y + z), so the stress has the one entry ν (cos x + cos y)."""
    viscosity, velocity = f"exp({' + '.join('xyz'[:d])})", ["sin(y)", "sin(x)", 0][:d]
    force = [*(f"{viscosity} * (sin({axis}) - cos(x) - cos(y))" for axis in "yx"), 0][:d]
    data = {
        "fluid": {"viscosity": viscosity, "force": force},
        "scheme": {"degree": degree, "convection": convection},
        "boundary": {"default": {"velocity": velocity}},
        "exact": {"velocity": velocity, "pressure": "cos(x) * cos(y)" if convection == "hdg" else 0},
    }
    coarse, fine = (
        hho_mpi.solve({**data, "mesh": {"source": f"{kind}:{'x'.join([str(m)] * d)}"}}).summary["errors"]
        for m in (n, 2 * n)
    )
    orders = {name: np.log2(coarse[name] / fine[name]) - degree for name in coarse}
    assert min(orders["velocity_l2"], orders["reconstruction_l2"]) > 1.7
    assert min(orders["velocity_h1"], orders["pressure_l2"]) > 0.7
