"""A fault on one rank ends the whole job in seconds, wherever the others are waiting."""

import re
import time
from pathlib import Path

import pytest
from robustness.harness import SMALL
from support import python

FAULTS = {
    "reading": (0, "hho_mpi.mesh.load:load_mesh", "bug", "--mesh", "hexagonal:4x4"),
    "set-up": (1, "hho_mpi.problem.problem:whole_geometry", "bug"),
    "kernel, in SNES's residual": (2, "residual", "bug"),
    "kernel, in SNES's Jacobian": (1, "assembly", "bug"),
    "linear solve, in SNES's preconditioner": (1, "krylov", "bug", "--set", "solver.linear=fieldsplit"),
    "KSP's convergence test": (2, "hho_mpi.solver.linear.krylov.CondensedSolver:_judge", "bug"),
    "SNES's convergence test": (0, "hho_mpi.simulation.supervisor.Supervisor:stepped", "bug"),
    "output": (2, "hho_mpi.results.fields.subdivision.Subdivision:rows", "bug"),
    "out of memory": (1, "preconditioner", "memory"),
    "killed": (1, "krylov", "killed"),
    "our error on one rank alone": (1, "krylov", "ours"),
}
ENDINGS = {
    "bug": (1, "ZeroDivisionError: the injected fault"),
    "memory": (1, "error: out of memory on rank 1"),
    "ours": (2, "error on rank 1: the injected fault"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_on_one_rank_ends_the_job(tmp_path, name):
    rank, place, fault, *arguments = FAULTS[name]
    script = Path(__file__).with_name("faulty_run.py")
    done = python(script, rank, place, fault, *SMALL, *arguments, "--output", tmp_path, ranks=3, timeout=60)
    assert time.time() - float(re.search(r"failing at (\S+)", done.stdout)[1]) < 15
    assert done.returncode != 0 and not (tmp_path / "summary.json").exists()
    if fault in ENDINGS:
        status, message = ENDINGS[fault]
        assert done.returncode == status and message in done.stderr, done.stderr
        assert f"on rank {rank}" in done.stderr
    assert (tmp_path / "checkpoint.h5").exists() == (name == "output")
