"""What changes no flow must change no computed velocity: a pressure at rest, the units, and the mesh's place."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flows.solving import saved
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hho_mpi
from hho_mpi.mesh.load import load_mesh

MESHES = {2: "voronoi:4x4", 3: "cartesian:2x2x2"}
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (8, 3))


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


def flow(folder, d, degree, linear, length=1.0, speed=1.0, level=0.0, gravity=0.0, offset=0.0, seed=None):
    """In through xmin and out through two sides, at Re 20. Pressures are in speed², and the rest is in lengths."""
    random = np.random.default_rng(seed or 0)
    turn = np.eye(d) if seed is None else np.linalg.qr(random.normal(size=(d, d)))[0]
    turn[:, 0] *= np.linalg.det(turn).round()
    origin, force = length * offset * random.normal(size=d), gravity * speed**2 / length * random.normal(size=d)
    mesh = load_mesh(MESHES[d])
    mesh = replace(mesh, points=origin + length * mesh.points @ turn.T)

    def at_rest(*x):
        return level * speed**2 + (np.stack(x, axis=-1) - origin) @ force

    case = {
        "mesh": {"source": saved(mesh, folder / "mesh")},
        "fluid": {"viscosity": speed * length / 20, "force": force.tolist()},
        "scheme": {"degree": degree},
        "solver": {"linear": linear},
        "boundary": {
            "xmin": {"velocity": (speed * turn[:, 0]).tolist()},
            "xmax": {"pressure": at_rest},
            "ymax": {"traction": lambda *x: [-at_rest(*x) * n for n in turn[:, 1]]},
            "ymin": {"type": "slip" if d == 3 else "wall"},
            "default": {"type": "wall"},
        },
    }
    points = origin + length * POINTS[:, :d] @ turn.T
    velocity, pressure = hho_mpi.solve(case).evaluate(points)
    return velocity @ turn / speed, (pressure - at_rest(*points.T)) / speed**2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("invariance")


plain_flow = cache(flow)


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
@settings(max_examples=8)
@given(
    d=st.sampled_from([2, 3]),
    degree=st.integers(0, 2),
    changes=st.fixed_dictionaries(
        {},
        optional={
            "length": powers_of_ten(-6, 3),
            "speed": powers_of_ten(-6, 2),
            "level": powers_of_ten(0, 13),
            "gravity": powers_of_ten(0, 10),
            "offset": powers_of_ten(0, 3),
            "seed": st.integers(0, 1000),
        },
    ),
)
@example(2, 2, {"length": 1e-4, "speed": 1e-3, "level": 1e13, "gravity": 1e9, "offset": 100, "seed": 1})
@example(3, 1, {"length": 50, "speed": 1e-4, "level": 1e13, "gravity": 1e10, "offset": 10, "seed": 2})
@example(2, 0, {"level": 1e6, "gravity": 1e6, "seed": 3})
def test_the_velocity_is_unchanged(folder, linear, d, degree, changes):
    velocity, pressure = flow(folder, d, degree, linear, **changes)
    plain_velocity, plain_pressure = plain_flow(folder, d, degree, "direct")
    assert np.abs(velocity - plain_velocity).max() < 1e-6
    rounding = 1e-14 * (changes.get("level", 0) + changes.get("gravity", 0) * (1 + changes.get("offset", 0)))
    assert np.abs(pressure - plain_pressure).max() < 1e-6 + rounding
