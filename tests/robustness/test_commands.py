"""The commands as processes: launchers, broken installations, PETSc's options, threads and pipes."""

import json
import os
import re
import subprocess
import sys

import pytest
from robustness.harness import SMALL
from support import ENVIRONMENT, ROOT, finish, launch, python

from hho_mpi.cli.arguments import split_petsc_options
from hho_mpi.runtime.threads import THREAD_VARIABLES, limit_threads


def without(library, rank=None):
    """A script for `python -c` that is the command line, with a library that cannot be imported."""
    return (
        "import sys; from hho_mpi.cli.main import main; from mpi4py import MPI\n"
        f"if {rank} in (None, MPI.COMM_WORLD.rank): sys.modules[{library!r}] = None\n"
        "sys.exit(main())"
    )


def test_check_passes_on_several_ranks_and_leaves_nothing(tmp_path):
    done = python("-m", "hho_mpi", "check", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    passed = re.findall(r"^  (\w+) +ok", done.stdout, re.MULTILINE)
    assert passed == ["MPI", "libraries", "PETSc", "HDF5", "partitioner", "direct", "fieldsplit", "checkpoint"]
    assert "2 ranks" in done.stdout and "-bit indices" in done.stdout and not list(tmp_path.iterdir())


def test_check_names_a_missing_petsc(tmp_path):
    done = python("-c", without("petsc4py"), "check", cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.startswith("error: PETSc is broken: petsc4py cannot be imported")
    assert re.search(r"HDF5 +ok", done.stdout) and re.search(r"direct +skipped", done.stdout)


def test_check_names_the_rank_that_lacks_a_library(tmp_path):
    done = python("-c", without("h5py", rank=1), "check", ranks=2, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("HDF5 is broken on rank 1") == 1
    assert "Traceback" not in done.stderr


def test_a_missing_writer_is_named_before_the_solve(tmp_path):
    done = python("-c", without("h5py"), "run", *SMALL, cwd=tmp_path)
    assert done.returncode == 2 and "h5py cannot be imported" in done.stderr and not done.stdout


def test_another_mpis_launcher_stops_the_run_before_it_writes(tmp_path):
    from mpi4py import MPI

    size, rank = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"
    if MPI.get_vendor()[0] == "Open MPI":
        size, rank = "PMI_SIZE", "PMI_RANK"
    started = [launch("-m", "hho_mpi.run", *SMALL, cwd=tmp_path, env={size: "2", rank: str(n)}) for n in range(2)]
    first, second = map(finish, started)
    assert first.returncode == second.returncode == 2 and not list(tmp_path.iterdir())
    assert "each is rank 0 of its own job" in first.stderr and not second.stderr


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_only_the_misspelt_petsc_option_is_reported(tmp_path, linear):
    options = ["-snes_monitor", "-log_view", "-condensed_ksp_view", "-condensed_ksp_monitor", "-condensed_ksp_rtl", "1"]
    arguments = [*SMALL, "--set", f"solver.linear={linear}", *options]
    done = python("-m", "hho_mpi.run", *arguments, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (warning,) = [line for line in done.stderr.splitlines() if "under_resolved" not in line]
    assert warning.startswith("warning: the PETSc option -condensed_ksp_rtl was never used")
    for sign in ("SNES Function norm", "Summary of Stages", "KSP Object: (condensed_)", "KSP Residual norm"):
        assert sign in done.stdout


def test_petsc_options_leave_the_case_and_negative_values_alone():
    words = ["-snes_monitor", "Cavity", "--viscosity", "-1e-3", "-shift", "-0.5", "-log_view", "my.TOML"]
    assert split_petsc_options(words) == (
        ["Cavity", "--viscosity=-1e-3", "my.TOML"],
        ["-snes_monitor", "-shift", "-0.5", "-log_view"],
    )


COUNT_THREADS = """
import sys
{start}
from hho_mpi.simulation.supervisor import Supervisor
import threadpoolctl
def counts():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["internal_api"] != "openmp"]
def stepped(*_):
    import scipy.linalg  # which brings a BLAS of its own
    print("threads", max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
Supervisor.stepped = stepped
import hho_mpi
before = max(counts())
hho_mpi.solve(hho_mpi.Case("kovasznay", {{"mesh.source": "cartesian:2x2"}}))
assert max(counts()) == before and counts().count(before) > 1, counts()
"""


@pytest.mark.parametrize("start", ["from hho_mpi.cli.main import main; main(['--version'])", "import numpy"])
def test_blas_has_one_thread_in_the_commands_and_in_a_library_call(start):
    environment = {name: value for name, value in ENVIRONMENT.items() if name not in THREAD_VARIABLES.values()}
    command = [sys.executable, "-c", COUNT_THREADS.format(start=start)]
    done = subprocess.run(command, env=environment | {"BLIS_NUM_THREADS": "1"}, capture_output=True, timeout=60)
    assert set(re.findall(rb"threads (\d+)", done.stdout)) == {b"1"} and done.returncode == 0, done.stderr


def test_only_the_first_rank_loads_the_libraries_that_read_draw_and_store(tmp_path):
    program = (
        f"import os; [os.environ.pop(name, None) for name in {list(THREAD_VARIABLES.values())}]\n"
        "import sys, hho_mpi; from mpi4py import MPI\n"
        "settings = {'mesh.source': sys.argv[1], 'scheme.degree': 1, 'fluid.viscosity': 1, 'output.formats': ['png']}\n"
        "hho_mpi.solve(hho_mpi.Case('kovasznay', settings), output='out')\n"
        "heavy = {'matplotlib', 'meshio', 'scipy', 'h5py'} & set(sys.modules)\n"
        "assert not heavy if MPI.COMM_WORLD.rank else 'matplotlib' in heavy, heavy"
    )
    done = python("-c", program, ROOT / "meshes/hexagonal-8x9.vtu", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("chosen", "openblas"), [("OMP", None), ("OPENBLAS", "4"), ("MKL", "1")])
def test_the_users_thread_count_holds_for_the_library_it_names(monkeypatch, chosen, openblas):
    monkeypatch.setattr(os, "environ", {f"{chosen}_NUM_THREADS": "4"})
    limit_threads()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == openblas


@pytest.mark.parametrize("arguments", [["hho_mpi"], ["hho_mpi.run"], ["hho_mpi", "check"], ["hho_mpi", "case"]])
def test_help_needs_neither_numpy_nor_mpi(arguments):
    done = python("-X", "importtime", "-m", *arguments, "--help")
    assert done.returncode == 0 and done.stdout.startswith("usage: hho-mpi")
    assert "numpy" not in done.stderr and "mpi4py" not in done.stderr


def test_serial_commands_act_once_under_mpiexec(tmp_path):
    done = python("-m", "hho_mpi", "mesh", "cartesian:3x2", "--json", "--output", "a.h5", ranks=3, cwd=tmp_path)
    assert done.returncode == 0 and json.loads(done.stdout)["cells"] == 6 and os.listdir(tmp_path) == ["a.h5"]
    assert python("-m", "hho_mpi", "case", "step", ranks=3).stdout.count("[mesh]") == 1
    assert python("-m", "hho_mpi.run", "--help", ranks=3).stdout.count("usage:") == 1
    for arguments in (["mesh", "absent.msh"], ["rn"]):
        done = python("-m", "hho_mpi", *arguments, ranks=3, cwd=tmp_path)
        assert done.returncode == 2 and done.stderr.count("error: ") == 1


def test_a_closed_pipe_does_not_end_a_run(tmp_path):
    process = launch("-m", "hho_mpi.run", "--output", tmp_path)
    process.stdout.close()
    assert process.wait(60) == 0 and not process.stderr.read()
    assert json.loads((tmp_path / "summary.json").read_text())["converged"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_case_printed_to_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "hho_mpi", "case", "cavity"]
        done = subprocess.run(command, env=ENVIRONMENT, stdout=full, stderr=subprocess.PIPE, text=True, timeout=60)
    assert done.returncode == 2 and done.stderr.startswith("error: the standard output cannot be written")
