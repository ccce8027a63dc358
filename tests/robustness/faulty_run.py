"""`faulty_run.py RANK PLACE FAULT ARGUMENTS`: a run in which one rank fails, in a timed phase or in a function."""

import os
import pkgutil
import signal
import sys
import time

from mpi4py import MPI

from hho_mpi.cli.main import main
from hho_mpi.errors import MeshError
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.simulation.libraries import start_petsc

rank, place, fault, *arguments = sys.argv[1:]


def fail(*_, **__):
    print(f"failing at {time.time()}", flush=True)
    if fault == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    raise {"bug": ZeroDivisionError, "memory": MemoryError, "ours": MeshError}[fault]("the injected fault")


start_petsc(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == int(rank):
    if ":" in place:
        owner, name = place.rsplit(":", 1)
        getattr(pkgutil.resolve_name(owner), name)  # it must still exist
        setattr(pkgutil.resolve_name(owner), name, fail)
    else:
        phase = Stopwatch.phase
        Stopwatch.phase = lambda self, name: fail() if name == place else phase(self, name)
sys.exit(main(["run", *arguments]))
