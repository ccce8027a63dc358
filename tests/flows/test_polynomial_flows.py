"""Flows that the scheme holds exactly, with their fluxes and forces, on non-convex cells and three ranks."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from flows.solving import saved, summaries
from mesh_builders import distorted
from support import on_ranks

from hho_mpi.mesh.cleanup import clean

ROUND_OFF = 1e-8
NU = 0.05


@dataclass
class Flow:
    """A case on the unit box, and the flux and the force in the x-y plane on each of four sides."""

    case: dict
    loads: dict
    axes: np.ndarray


def vector(dimension, first):
    return [first, 0, 0][:dimension]


def channel(dimension, source, inlet, outlet_pressure):
    profile, drop = vector(dimension, "4 * y * (1 - y)"), 8 * NU
    case = {
        "mesh": {"source": source},
        "fluid": {"viscosity": NU},
        "boundary": {
            "xmin": inlet,
            "xmax": {"type": "outflow", **({"pressure": outlet_pressure} if outlet_pressure else {})},
            "ymin": {"type": "wall"},
            "ymax": {"type": "wall"},
            "default": {"type": "slip"},
        },
        "exact": {"velocity": profile, "pressure": f"{outlet_pressure} + {drop} * (1 - x)"},
    }
    mean = outlet_pressure + drop / 2
    loads = {
        "xmin": (-2 / 3, -outlet_pressure - drop, 0),
        "xmax": (2 / 3, outlet_pressure, 0),
        "ymin": (0, 4 * NU, -mean),
        "ymax": (0, 4 * NU, mean),
    }
    return Flow(case, loads, np.eye(dimension))


def poiseuille(dimension, path):
    inlet = {"velocity": vector(dimension, "4 * y * (1 - y)")}
    return channel(dimension, saved(box(dimension), path), inlet, 0)


def two_pressures(dimension, path):
    flow = channel(dimension, saved(box(dimension), path), {"pressure": 3 + 8 * NU}, 3)
    flow.case["scheme"] = {"convection": "hdg", "eta": 1}
    return flow


def turned_slip(dimension, path):
    """The lower half of a channel, in axes that are the rows of a rotation."""
    axes = np.linalg.qr(np.random.default_rng(5).normal(size=(dimension, dimension)))[0]
    axes[-1] *= np.linalg.det(axes)
    mesh = box(dimension)
    along, across = (" + ".join(f"{float(c)!r} * {x}" for c, x in zip(axis, "xyz")) for axis in axes[:2])
    profile = [f"{float(c)!r} * across * (2 - across)" for c in axes[0]]
    case = {
        "mesh": {"source": saved(replace(mesh, points=mesh.points @ axes), path)},
        "parameters": {"along": along, "across": across},
        "fluid": {"viscosity": NU},
        "boundary": {
            "xmin": {"velocity": profile},
            "xmax": {"type": "outflow"},
            "ymin": {"type": "wall"},
            "default": {"type": "slip"},
        },
        "exact": {"velocity": profile, "pressure": "2 * nu * (1 - along)"},
    }
    loads = {"xmin": (-2 / 3, -2 * NU, 0), "xmax": (2 / 3, 0, 0), "ymin": (0, 2 * NU, -NU), "ymax": (0, 0, NU)}
    return Flow(case, loads, axes)


def layered_couette(dimension, path):
    water, oil = 0.1, 2.0
    stress = 2 / (1 / water + 1 / oil)
    middle = stress / water / 2
    profile = f"where(y < 0.5, {stress / water} * y, 1 - {stress / oil} * (1 - y))"
    sides = {f"{axis}min": {"type": "periodic", "partner": f"{axis}max"} for axis in "xz"[: dimension - 1]}
    case = {
        "mesh": {"source": saved(layered_box(dimension), path)},
        "fluid": {"viscosity": {"water": water, "oil": oil}},
        "scheme": {"degree": 1},
        "boundary": {**sides, "ymin": {"type": "wall"}, "ymax": {"velocity": vector(dimension, 1)}},
        "exact": {"velocity": vector(dimension, profile), "pressure": 0},
    }
    flux = middle / 2 + 1 / 4
    loads = {"xmin": (-flux, 0, stress), "xmax": (flux, 0, -stress), "ymin": (0, stress, 0), "ymax": (0, -stress, 0)}
    return Flow(case, loads, np.eye(dimension))


def rigid_rotation(dimension, path):
    """With no viscous stress, the symmetric form lets it pass through free sides, whatever the viscosity."""
    rotation = ["-y", "x", 0][:dimension]
    case = {
        "mesh": {"source": saved(box(dimension), path)},
        "fluid": {"viscosity": "1 + 5 * x * y"},
        "scheme": {"degree": 1, "convection": "none"},
        "boundary": {"xmin": {"velocity": rotation}, "default": {"type": "outflow"}},
        "exact": {"velocity": rotation, "pressure": 0},
    }
    loads = {"xmin": (0.5, 0, 0), "xmax": (-0.5, 0, 0), "ymin": (-0.5, 0, 0), "ymax": (0.5, 0, 0)}
    return Flow(case, loads, np.eye(dimension))


def box(dimension):
    return clean(distorted(dimension, 6 if dimension == 2 else 2))


def layered_box(dimension, n=4):
    """Distorted, but with a planar interface at y = 0.5, and opposite sides that match."""
    raw = distorted(dimension, n)
    points = raw.points.reshape(*(n + 1,) * dimension, dimension)
    points[:, n // 2, ..., 1] = 0.5
    for axis in (0, 2)[: dimension - 1]:
        layers = np.moveaxis(points, axis, 0)
        layers[-1] = layers[0] + np.eye(dimension)[axis]
    is_low = raw.points[raw.blocks[0].corners, 1].max(axis=1) <= 0.5
    raw.cell_groups = {"water": np.flatnonzero(is_low), "oil": np.flatnonzero(~is_low)}
    return clean(raw)


BUILDERS = {
    build.__name__: build for build in (poiseuille, two_pressures, turned_slip, layered_couette, rigid_rotation)
}
KEYS = [(name, dimension) for name in BUILDERS for dimension in (2, 3)]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polynomial")
    flows = {(name, d): BUILDERS[name](d, folder / f"{name}{d}") for name, d in KEYS}
    results = on_ranks(3, summaries, {key: flow.case for key, flow in flows.items()})[0]
    return {key: (flows[key], results[key]) for key in KEYS}


@pytest.mark.parametrize(("name", "dimension"), KEYS)
def test_flow_fluxes_and_forces_come_out_to_round_off(solved, name, dimension):
    flow, summary = solved[name, dimension]
    assert len(summary["errors"]) == 4
    assert max(summary["errors"].values()) < ROUND_OFF
    for side, (flux, *force) in flow.loads.items():
        assert summary["boundaries"][side]["flux"] == pytest.approx(flux, abs=ROUND_OFF), side
        assert summary["boundaries"][side]["force"] == pytest.approx(force @ flow.axes[:2], abs=ROUND_OFF), side
