"""What a user of PETSc expects: real matrices, other preconditioners by options alone, and a log by stage."""

import json
import re

import numpy as np
import pytest
from support import on_ranks, python

import hho_mpi

STOKES = {
    "mesh.source": "hexagonal:8x8",
    "scheme.degree": 1,
    "scheme.convection": "none",
    "solver.linear": "fieldsplit",
}


def test_the_operator_is_petscs_own_and_can_be_saved(tmp_path):
    from petsc4py import PETSc

    settings = [word for key, value in STOKES.items() for word in ("--set", f"{key}={value}")]
    saving = "-condensed_ksp_view_mat", "binary:whole", "-condensed_fieldsplit_velocity_ksp_view_mat", "binary:block"
    arguments = *settings, "--output", ".", "-condensed_ksp_view", *saving, "-log_view"
    done = python("-m", "hho_mpi.run", *arguments, ranks=2, cwd=tmp_path)
    assert done.returncode == 0 and "type: mpibaij" in done.stdout, done.stderr
    for stage in ("mesh", "setup", "solve", "results", "output"):
        assert re.search(rf"Event Stage \d+: {stage}", done.stdout)
    for event in ("Residual", "Condensation", "Assembly", "Preconditioner", "Krylov"):
        assert re.search(rf"^HHO{event} +[1-9]", done.stdout, re.MULTILINE)

    def loaded(name):
        matrix = PETSc.Mat().load(PETSc.Viewer().createBinary(str(tmp_path / name), comm=PETSc.COMM_SELF))
        return matrix.convert("dense").getDenseArray().copy()

    summary, whole, block = json.loads((tmp_path / "summary.json").read_text()), loaded("whole"), loaded("block")
    assert len(whole) == summary["unknowns"] == len(block) + summary["mesh"]["cells"]
    assert np.abs(whole - whole.T).max() < 1e-12 * np.abs(whole).max()
    assert np.linalg.eigvalsh(block).min() > 0


def by_options(comm):
    from petsc4py import PETSc

    from hho_mpi.runtime.options import default_options

    kinds = ["mg", "gamg"] + ["hypre"] * PETSc.Sys.hasExternalPackage("hypre")
    choices = [{"fieldsplit_velocity_pc_type": kind} for kind in kinds]
    summaries = []
    for options in [*choices, {"pc_type": "svd"}]:
        with default_options("condensed_", options):
            summaries.append(hho_mpi.solve(hho_mpi.Case("kovasznay", STOKES), comm).summary)
    return summaries


def test_algebraic_multigrid_takes_the_velocity_block_of_a_stokes_flow():
    ours, *others = on_ranks(2, by_options)[0]
    for summary in others:
        assert summary["errors"] == pytest.approx(ours["errors"], rel=1e-7)
        assert (
            summary["linear_iterations"] != ours["linear_iterations"]
            and not summary["warnings"][len(ours["warnings"]) :]
        )


def test_a_solve_within_another_sees_none_of_its_options(monkeypatch):
    from petsc4py import PETSc

    from hho_mpi.simulation.supervisor import Supervisor

    case, inner, before = hho_mpi.Case("kovasznay", STOKES), [], PETSc.Options().getAll()
    alone = hho_mpi.solve(case).summary["linear_iterations"]

    def solve_another(*_):
        monkeypatch.undo()
        assert PETSc.Options().getAll() == before
        inner.append(hho_mpi.solve(case).summary["linear_iterations"])

    monkeypatch.setattr(Supervisor, "stepped", solve_another)
    hho_mpi.solve(case.replace({"solver.linear": "direct"}))
    assert inner == [alone]
