"""Flow past a cylinder whose mesh is flat, with a first layer 20 times thinner than the bulge of its arcs."""

import numpy as np
import pytest
from ring_meshes import CIRCLE, past_cylinder, write_ring

import hho_mpi


@pytest.mark.parametrize(
    "degree, shape, cells", [(1, CIRCLE, "quad"), (2, "smooth", "triangle"), (3, CIRCLE, "quad"), (4, "smooth", "quad")]
)
def test_a_shape_keeps_the_order_in_thin_layers(tmp_path, degree, shape, cells):
    sources = [write_ring(tmp_path / f"{around}.vtu", around, cells) for around in (32, 64)]
    coarse, fine = (hho_mpi.solve(past_cylinder(source, degree, shape)).summary for source in sources)
    orders = {name: np.log2(coarse["errors"][name] / error) for name, error in fine["errors"].items()}
    assert orders["reconstruction_l2"] > degree + 1.7
    assert orders["pressure_l2"] > degree + 0.7
    assert not fine["warnings"]
    assert fine["mesh"]["order"] > degree


def test_a_probe_between_a_chord_and_its_arc_is_in_the_fluid(tmp_path):
    case = past_cylinder(write_ring(tmp_path / "ring.vtu", 16), 3, CIRCLE)
    case["boundary"]["default"]["shape"] = "smooth"
    angles = np.linspace(0, 1, 7)
    case["output"] = {"probes": (1.999 * np.c_[np.cos(angles), np.sin(angles)]).tolist()}
    pressures = [probe["pressure"] for probe in hho_mpi.solve(case).summary["probes"]]
    assert pressures == pytest.approx(-2 * np.cos(angles) / 1.999, abs=5e-3)
