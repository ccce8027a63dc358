"""The libraries under a run: starting PETSc, and keeping BLAS to one thread."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from mpi4py import MPI

from hho_mpi.errors import InstallationError
from hho_mpi.parallel import Comm
from hho_mpi.threads import THREAD_VARIABLES


def start_petsc(comm: Comm, options: Sequence[str] = ()) -> None:
    """On `comm`, as the other ranks may never come here. Nothing changes if the program has started PETSc itself."""
    try:
        import petsc4py

        if "petsc4py.PETSc" not in sys.modules:
            is_world = comm.size == MPI.COMM_WORLD.size
            petsc4py.init(["hho_mpi", *options], comm=None if is_world else comm.Dup())
        from petsc4py import PETSc
    except ImportError as error:
        raise InstallationError(f"petsc4py cannot be imported ({error}). See docs/installation.md") from None
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InstallationError(
            f"this PETSc computes in {np.dtype(PETSc.ScalarType)}. Point PETSC_DIR at a real, double-precision build"
        )


def one_blas_thread() -> AbstractContextManager[object]:
    if any(name in os.environ for name in THREAD_VARIABLES):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
