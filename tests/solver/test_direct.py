"""The direct solver's ways round the weaknesses of the LU packages."""

import pytest

import hho_mpi

CASE = hho_mpi.Case("beltrami", {"solver.linear": "direct", "mesh.source": "cartesian:5x5x5"})


def require(package):
    from petsc4py import PETSc

    if not PETSc.Sys.hasExternalPackage(package):
        pytest.skip(f"this PETSc has no {package}")


def test_mumps_gets_more_workspace_when_it_runs_out(monkeypatch):
    require("mumps")
    from hho_mpi.solver.linear import direct

    expected, errors, factorise = hho_mpi.solve(CASE).errors, [], direct.factorise

    def starved_at_first(pc):
        if not errors:
            pc.setFactorSetUpSolverType()
            pc.getFactorMatrix().setMumpsIcntl(23, 1)  # megabytes
        factorise(pc)
        errors.append(pc.getFactorMatrix().getMumpsInfog(1))

    monkeypatch.setattr(direct, "factorise", starved_at_first)
    assert hho_mpi.solve(CASE).errors == pytest.approx(expected, rel=1e-7)
    assert errors[0] in direct.MUMPS_LACKS_WORKSPACE and errors[-1] == 0


def test_superlu_dist_serves_where_there_is_no_mumps(monkeypatch):
    require("superlu_dist")
    expected = hho_mpi.solve(CASE).errors
    monkeypatch.setattr("hho_mpi.solver.linear.direct.parallel_lu", lambda comm: "superlu_dist")
    assert hho_mpi.solve(CASE).errors == pytest.approx(expected, rel=1e-7)
