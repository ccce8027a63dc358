"""A command as an MPI job: how it starts, and how it ends without leaving a rank waiting."""

from __future__ import annotations

import os
import sys
import time
import traceback
from typing import TYPE_CHECKING

from hho_mpi.errors import HHOError, InstallationError
from hho_mpi.text import printable

if TYPE_CHECKING:
    from hho_mpi.parallel import Comm

LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
INDEPENDENT_TASKS = "HHO_MPI_INDEPENDENT_TASKS"
PATIENCE = 15
"""Seconds that a rank with an error waits for the others to have it too."""


def world() -> Comm:
    """Start MPI. Under another MPI's launcher every process would be rank 0, and all would write the same files."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InstallationError(f"mpi4py cannot start MPI ({error}). See docs/installation.md") from None

    name = next((name for name in LAUNCHER_SIZES if os.environ.get(name, "").isdecimal()), None)
    if name and int(os.environ[name]) > 1 and MPI.COMM_WORLD.size == 1 and INDEPENDENT_TASKS not in os.environ:
        raise InstallationError(
            f"the launcher started {os.environ[name]} processes ({name}), but each is rank 0 of its own job: "
            f"it belongs to another MPI than mpi4py's, which is {MPI.get_vendor()[0]}. Use that MPI's mpiexec, "
            f"or srun with the right --mpi option. If separate runs are meant, set {INDEPENDENT_TASKS}=1"
        )
    return MPI.COMM_WORLD


def report_once(error: HHOError) -> int:
    comm = _running_world()
    if comm is None:
        _print(f"error: {error}")
        return error.exit_status
    together, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE
    while not together.Test():
        if time.monotonic() > deadline:
            _print(f"error on rank {comm.rank}: {error}")
            comm.Abort(error.exit_status)
        time.sleep(0.002)
    if comm.rank == 0:
        _print(f"error: {error}")
    comm.Barrier()  # the launcher kills rank 0 as soon as another exits
    return error.exit_status


def abort(error: BaseException) -> int:
    """For an unexpected exception, which the other ranks may never hear of."""
    comm = _running_world()
    status = 130 if isinstance(error, KeyboardInterrupt) else 1
    if type(error).__name__ == "FailureElsewhere":
        time.sleep(5)  # the rank at fault has the traceback, and ends the job first
    if isinstance(error, MemoryError):
        _print(f"error: out of memory ({error}). Use more nodes, a lower degree or a coarser mesh")
    elif status == 1:
        rank = f" on rank {comm.rank}" if comm else ""
        _print(f"{''.join(traceback.format_exception(error))}error: an unexpected fault{rank}, shown above")
    if comm is not None:
        comm.Abort(status)
    return status


def _running_world() -> Comm | None:
    """The job's ranks, if MPI is up and there are several."""
    mpi = sys.modules.get("mpi4py.MPI")
    is_parallel = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    return mpi.COMM_WORLD if mpi and is_parallel else None


def _print(message: str) -> None:
    sys.stderr.write(printable(message) + "\n")
    sys.stderr.flush()
