"""The libraries under a run: starting PETSc, and keeping BLAS to one thread."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from mpi4py import MPI

from hho_mpi.errors import InstallationError
from hho_mpi.runtime.parallel import Comm
from hho_mpi.runtime.stopwatch import PROFILERS, STAGES
from hho_mpi.runtime.threads import THREAD_VARIABLES, limit_threads, unset_libraries

EVENTS = ("residual", "condensation", "assembly", "preconditioner", "krylov")


def start_petsc(comm: Comm, options: Sequence[str] = ()) -> None:
    """On `comm`, as the other ranks may never come here. Nothing changes if the program has started PETSc itself."""
    try:
        import petsc4py

        if "petsc4py.PETSc" not in sys.modules:
            is_world = comm.size == MPI.COMM_WORLD.size
            # PETSc's handlers would end the run on a closed pipe, on SIGTERM, and on a hang-up even under nohup.
            petsc4py.init(["hho_mpi", "-no_signal_handler", *options], comm=None if is_world else comm.Dup())
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:  # the latter where it was built for another NumPy
        raise InstallationError(f"petsc4py cannot be imported ({error}). See docs/installation.md") from None
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InstallationError(
            f"this PETSc computes in {np.dtype(PETSc.ScalarType)}. Point PETSC_DIR at a real, double-precision build"
        )
    if not PROFILERS:  # all at once, as the ranks must number them alike
        PROFILERS.update({name: (stage.push, stage.pop) for name, stage in zip(STAGES, map(PETSc.Log.Stage, STAGES))})
        events = [PETSc.Log.Event(f"HHO{name.title()}") for name in EVENTS]
        PROFILERS.update({name: (event.begin, event.end) for name, event in zip(EVENTS, events)})
    _thread_pools()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A library that is loaded within the block, as SciPy's own BLAS may be, takes the limit from the environment."""
    if not (libraries := unset_libraries()):
        yield
        return
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController().select(internal_api=libraries)
    usual = {library["filepath"]: library["num_threads"] for library in loaded.info()}
    settings = {name: os.environ.get(name) for name in map(THREAD_VARIABLES.__getitem__, libraries)}
    limit_threads()
    loaded.limit(limits=1)
    try:
        yield
    finally:
        for name, value in settings.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        for library in ThreadpoolController().select(internal_api=libraries).lib_controllers:
            library.set_num_threads(usual.get(library.filepath, max(usual.values(), default=1)))


def ranks_and_threads(comm: Comm) -> str:
    """For the log. The threads are those that this rank's BLAS and OpenMP libraries say they will use."""
    threads = max((library["num_threads"] for library in _thread_pools().info()), default=1)
    return f"{comm.size} rank{'s' * (comm.size > 1)} of {threads} thread{'s' * (threads > 1)}"


@cache
def _thread_pools() -> Any:
    """Those that are loaded once PETSc has started. To find them takes as long as a small solve."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def require_writers(formats: Collection[str]) -> None:
    """The libraries that are first needed after the solve, when their lack would lose it."""
    try:
        import h5py  # noqa: F401
    except (ImportError, ValueError) as error:
        raise InstallationError(f"h5py cannot be imported ({error}). See docs/installation.md") from None
    if "png" in formats and find_spec("matplotlib") is None:
        raise InstallationError('matplotlib is missing. Install it, or take "png" out of output.formats')
