import pytest

import hho_mpi
from hho_mpi.simulation import forecast

SMALL = {"mesh.source": "cartesian:3x3"}


def test_auto_takes_a_high_degree_on_a_coarse_mesh_and_the_summary_has_the_number(capsys):
    case = hho_mpi.Case("kovasznay", SMALL | {"scheme.degree": "auto"})
    assert case.to_dict()["scheme"]["degree"] == "auto"
    assert case != case.replace({"scheme.degree": 2})

    solution = hho_mpi.solve(case, verbose=True)

    assert solution.summary["case"]["scheme"]["degree"] == 6
    assert solution.summary["errors"] == hho_mpi.solve(case.replace({"scheme.degree": 6})).summary["errors"]
    assert 'scheme.degree = "auto" is 6, the highest' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("limit", "degree", "reason"),
    [("PATIENCE", 1, "degree 2 would take over"), ("ROOM", 0, "degree 1 would take too much of the free memory")],
)
def test_auto_stays_within_its_limits_and_says_which_one_held(monkeypatch, capsys, limit, degree, reason):
    monkeypatch.setattr(forecast, limit, 0)
    case = hho_mpi.Case("cavity", SMALL | {"scheme.degree": "auto", "fluid.viscosity": 1})
    assert hho_mpi.solve(case, verbose=True).summary["case"]["scheme"]["degree"] == degree
    assert reason in capsys.readouterr().out


def test_a_dear_run_is_told_of_degree_1_before_its_first_step(monkeypatch, capsys):
    monkeypatch.setattr(forecast, "PATIENCE", 0)
    hho_mpi.solve(hho_mpi.Case("kovasznay", SMALL), verbose=True)
    before_solving = capsys.readouterr().out.partition("Stokes")[0]
    assert "forecast: about" in before_solving
    assert "degree 1 may do" in before_solving
