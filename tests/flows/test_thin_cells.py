"""Cells that are far longer than they are thick, with the default scheme."""

import pytest

import hho_mpi

CHANNEL = hho_mpi.Case(
    {
        "mesh": {"source": "cartesian:20x6", "box": [[0, 0], [200, 1]]},
        "fluid": {"viscosity": 0.01},
        "boundary": {"xmin": {"velocity": [1, 0]}, "xmax": {"type": "outflow"}, "default": {"type": "wall"}},
    }
)


def test_a_long_channel_has_poiseuilles_pressure():
    assert hho_mpi.solve(CHANNEL).boundaries["ymax"]["force"][1] == pytest.approx(12 * 0.01 * 200**2 / 2, rel=5e-4)


def test_upwind_is_hdg_with_eta_one_and_the_papers_forms_keep_its_stabilisation():
    hdg = {"scheme.convection": "hdg", "scheme.eta": 1}
    assert CHANNEL.replace(hdg).scheme.stabilisation == "diameter"
    stout = CHANNEL.replace({"mesh.source": "cartesian:4x3", "mesh.box": [[0, 0], [12, 1]]})
    assert hho_mpi.solve(stout).boundaries == hho_mpi.solve(stout.replace(hdg)).boundaries
