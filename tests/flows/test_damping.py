"""A plug inlet on coarse polyhedra, where the plain upwind scheme has no solution that Newton can reach."""

import pytest
from support import on_ranks

import hho_mpi

DUCT = {
    "mesh": {"source": "voronoi:6x2x2", "box": [[0, 0, 0], [5, 1, 1]]},
    "fluid": {"viscosity": 1 / 500},
    "scheme": {"degree": 2},
    "boundary": {"xmin": {"speed": 1}, "xmax": {"type": "outflow"}, "default": {"type": "wall"}},
}
HDG = {"scheme.convection": "hdg", "scheme.eta": 1}


def summary_of(comm, start):
    return hho_mpi.solve(DUCT, comm, start=start).summary


def test_it_converges_says_so_and_resumes_on_other_ranks(tmp_path):
    summary = hho_mpi.solve(DUCT, output=tmp_path).summary
    assert any("damps the jumps" in warning["message"] for warning in summary["warnings"])
    resumed = on_ranks(2, summary_of, tmp_path / "checkpoint.h5")[0]
    assert resumed["newton_iterations"] == 0
    assert resumed["boundaries"]["ymin"]["force"] == pytest.approx(summary["boundaries"]["ymin"]["force"], rel=1e-9)

    assert summary["case"]["scheme"]["damping"] is True
    as_solved = hho_mpi.solve(summary["case"]).boundaries["ymin"]["force"]
    assert as_solved == pytest.approx(summary["boundaries"]["ymin"]["force"], rel=1e-7)


def test_a_stall_leaves_no_damping_where_the_plain_scheme_has_a_solution(capsys):
    case = hho_mpi.Case("cavity", {"mesh.source": "cartesian:10x10", "scheme.degree": 2, "scheme.convection": "upwind"})
    upwind, hdg = hho_mpi.solve(case, verbose=True), hho_mpi.solve(case.replace(HDG))
    assert "jumps damped" in capsys.readouterr().out
    assert upwind.velocity([0.5, 0.3]) == pytest.approx(hdg.velocity([0.5, 0.3]), abs=1e-9)


def test_damping_keeps_the_orders():
    def errors(cells, damping=True):
        return hho_mpi.solve(
            hho_mpi.Case("kovasznay", HDG | {"mesh.source": f"triangular:{cells}x{cells}", "scheme.damping": damping})
        ).errors

    plain = errors(12, damping=False)
    coarse, fine, k = errors(12), errors(24), hho_mpi.Case("kovasznay").scheme.degree
    assert coarse != pytest.approx(plain, rel=1e-8)
    assert coarse["reconstruction_l2"] > 2 ** (k + 1.7) * fine["reconstruction_l2"]
    assert coarse["pressure_l2"] > 2 ** (k + 0.7) * fine["pressure_l2"]
