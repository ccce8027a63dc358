"""A command as an MPI job: how it starts, and how it ends without leaving a rank waiting."""

from __future__ import annotations

import os
import sys
import time
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING

from hho_mpi.errors import HHOError, InstallationError
from hho_mpi.runtime.text import printable

if TYPE_CHECKING:
    from mpi4py import MPI

    from hho_mpi.runtime.parallel import Comm

LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
LAUNCHER_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
INDEPENDENT_TASKS = "HHO_MPI_INDEPENDENT_TASKS"
PATIENCE = 5
"""Seconds that a rank with an error waits for the others to have it too."""
PETSC_OUT_OF_MEMORY = 55


class WrongLauncher(InstallationError):
    """Every process finds this out for itself."""


def is_first_process() -> bool:
    """By the launcher's word, for what is to be done once and needs no MPI."""
    rank = next((os.environ[name] for name in LAUNCHER_RANKS if name in os.environ), "0")
    return rank == "0" or INDEPENDENT_TASKS in os.environ


def world() -> Comm:
    """Start MPI. Under another MPI's launcher every process would be rank 0, and all would write the same files."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InstallationError(f"mpi4py cannot start MPI ({error}). See docs/installation.md") from None

    name = next((name for name in LAUNCHER_SIZES if os.environ.get(name, "").isdecimal()), None)
    if name and int(os.environ[name]) > 1 and MPI.COMM_WORLD.size == 1 and INDEPENDENT_TASKS not in os.environ:
        raise WrongLauncher(
            f"the launcher started {os.environ[name]} processes ({name}), but each is rank 0 of its own job: "
            f"it belongs to another MPI than mpi4py's, which is {MPI.get_vendor()[0]}. Use that MPI's mpiexec, "
            f"or srun with the right --mpi option. If separate runs are meant, set {INDEPENDENT_TASKS}=1"
        )
    return MPI.COMM_WORLD


def all_arrive(comm: MPI.Comm, seconds: float) -> bool:
    """A barrier that gives up. If it does, all that is left is to abort."""
    together, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not together.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def report_once(error: HHOError) -> int:
    comm = _running_world()
    if comm is None:
        is_first = is_first_process()
        if not is_first:
            time.sleep(PATIENCE)  # if the first process has the error too, its exit ends the job
        if is_first or not isinstance(error, WrongLauncher):
            _print(f"error: {error}")
        return error.exit_status
    if not all_arrive(comm, PATIENCE):
        _print(f"error on rank {comm.rank}: {error}")
        comm.Abort(error.exit_status)
    if comm.rank == 0:
        _print(f"error: {error}")
    comm.Barrier()  # the launcher kills rank 0 as soon as another exits
    return error.exit_status


def abort(error: BaseException) -> int:
    """For an unexpected exception, which the other ranks may never hear of."""
    comm = _running_world()
    status = 130 if isinstance(error, KeyboardInterrupt) else 1
    if type(error).__name__ == "FailureElsewhere":
        time.sleep(PATIENCE)  # the rank at fault has the traceback, and ends the job first
    rank = f" on rank {comm.rank}" if comm else ""
    if isinstance(error, MemoryError) or getattr(error, "ierr", None) == PETSC_OUT_OF_MEMORY:
        _print(f"error: out of memory{rank}. Use more nodes, a lower degree or a coarser mesh")
    elif status == 1 and not isinstance(error, BrokenPipeError):
        _print(f"{''.join(traceback.format_exception(error))}error: an unexpected fault{rank}, shown above")
    if comm is not None:
        comm.Abort(status)
    return status


def drop_unwritten_text() -> None:
    """Python would try a closed pipe or a full disk again on its way out, and then exit with status 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _running_world() -> Comm | None:
    """The job's ranks, if MPI is up and there are several."""
    mpi = sys.modules.get("mpi4py.MPI")
    is_parallel = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    return mpi.COMM_WORLD if mpi and is_parallel else None


def _print(message: str) -> None:
    with suppress(OSError):  # the job must still be ended, and with the right status
        sys.stderr.write(printable(message) + "\n")
        sys.stderr.flush()
