"""What the benchmarks that are lists of named trials share: meshes, peers, and the command line."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

os.environ["OMP_NUM_THREADS"] = "1"
threadpool_limits(1)
STARTED_WITH = dict(os.environ)
"""MPI adds to the environment what would mislead another job."""

from mpi4py import MPI  # noqa: E402

import hho_mpi  # noqa: E402

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
ITERATIVE = {"solver.linear": "fieldsplit", "solver.linear_tolerance": 1e-6, "stability.check": False}
WORLD = MPI.COMM_WORLD
_SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(WORLD.bcast(_SCRATCH.name))


def say(line: str) -> None:
    if WORLD.rank == 0:
        print(line, flush=True)


def on_first_rank(make: Callable[[], object]) -> str:
    return WORLD.bcast(str(make()) if WORLD.rank == 0 else None)


def shared_mesh(name: str, **arguments: object) -> str:
    path = FOLDER / f"{name}-{'-'.join(map(str, arguments.values()))}.msh"
    settings = [f"{key}={value}" for key, value in arguments.items()]
    if WORLD.rank == 0:  # in a process of its own, so that Gmsh's memory is not counted as a rank's
        subprocess.run([sys.executable, SHARED / "cases/meshes.py", name, path, *settings], check=True)
    return on_first_rank(lambda: path)


def nozzle_mesh(quarters: int) -> str:
    import gmsh

    gmsh.initialize(["gmsh", "-setnumber", "quarters", str(quarters), "-v", "0"])
    gmsh.open(str(ROOT / "benchmarks/nozzle/nozzle.geo"))
    gmsh.model.mesh.generate(3 if quarters else 2)
    gmsh.write(path := str(FOLDER / f"nozzle-{quarters}.msh"))
    gmsh.finalize()
    return path


def timed(case: object, **arguments: object) -> tuple[hho_mpi.Solution, float]:
    """The seconds are the processor's, from before the mesh is read until the results are known."""
    began = time.process_time()
    return hho_mpi.solve(case, **arguments), time.process_time() - began


def last_counts(solution: hho_mpi.Solution) -> str:
    counts = solution.summary["linear_iterations"][-3:]
    fell_back = any(warning["kind"] == "fallback" for warning in solution.summary["warnings"])
    return f"{sum(counts) / len(counts):.1f} iterations{', after a fall-back' * fell_back}"


def ngsolve(script: str, options: str) -> dict:
    """What one of the shared peers prints. `scripts/setup-peers` installs NGSolve, under PEERS if that is set."""
    python = Path(os.environ.get("PEERS", ROOT / "build/peers"), "ngsolve/bin/python")
    environment = {name: value for name, value in STARTED_WITH.items() if name != "PYTHONPATH"}
    command = [python, "-B", SHARED / f"peers/{script}.py", *options.split()]
    printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def main(usage: str, *trials: Callable[[], None]) -> None:
    """Runs those that the command line names, or else all."""
    by_name = {trial.__name__.replace("_", "-"): trial for trial in trials}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"{usage}\nThe trials are {', '.join(by_name)}.")
    hho_mpi.solve("kovasznay")  # which loads the libraries
    for name in sys.argv[1:] or by_name:
        say(f"\n{name}")
        by_name[name]()
