"""The warning that the mesh is too coarse, on flows whose errors are known."""

import re

import pytest

import hho_mpi


def messages(solution):
    return [warning["message"] for warning in solution.summary["warnings"] if warning["kind"] == "under_resolved"]


@pytest.mark.parametrize(("cells", "is_poor"), [(4, True), (12, False)])
def test_it_is_raised_where_the_error_is_large(cells, is_poor):
    solution = hho_mpi.solve(
        hho_mpi.Case("kovasznay", {"mesh.source": f"cartesian:{cells}x{cells}", "scheme.degree": 2})
    )
    assert bool(messages(solution)) == is_poor == (solution.errors["reconstruction_l2"] > 0.3)


def test_it_says_where():
    coarse = {"mesh.source": "cartesian:8x8", "mesh.grading": "uniform", "scheme.degree": 2}
    (message,) = messages(hho_mpi.solve(hho_mpi.Case("cavity", coarse)))
    assert re.search(r"worst near \(0.9375, 0.9375\)", message)


@pytest.mark.parametrize(("velocity", "degree"), [("4 * y * (1 - y)", 1), ("y", 0), (1, 2)])
def test_an_exact_flow_is_trusted_on_any_mesh(velocity, degree):
    case = {
        "mesh": {"source": "cartesian:2x2"},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": degree, "convection": "none" if degree < 2 else "upwind"},
        "boundary": {"default": {"velocity": [velocity, 0]}},
    }
    assert messages(hho_mpi.solve(case)) == []
