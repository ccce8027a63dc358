"""As on nodes that share no file system. scripts/try-hosts does this on hosts of their own."""

import os
import shutil

import pytest
from support import ROOT, on_ranks

import hho_mpi

STORED = ROOT / "tests/data/run-f12d100"


def restart_from_own_folder(comm, folder):
    case = hho_mpi.Case(STORED / "outlet.toml", {"scheme.convection": "hho"})
    os.chdir(folder / str(comm.rank))
    solution = hho_mpi.solve(case.replace({"mesh.source": "mesh.h5"}), comm, start="checkpoint.h5", output="results")
    return solution.newton_iterations, solution.probes[0]["velocity"]


def test_the_first_ranks_mesh_and_checkpoint_serve_all(tmp_path):
    shutil.copytree(STORED, tmp_path / "0")
    (tmp_path / "1").mkdir()
    (tmp_path / "2").mkdir()
    shutil.copy(ROOT / "tests/data/mesh-version-1.h5", tmp_path / "2/mesh.h5")  # left by an earlier job
    steps, velocity = on_ranks(3, restart_from_own_folder, tmp_path)[2]
    alone = hho_mpi.solve(hho_mpi.Case(STORED / "outlet.toml", {"scheme.convection": "hho"}))
    assert steps <= 1 and velocity == pytest.approx(alone.probes[0]["velocity"], abs=1e-9)
