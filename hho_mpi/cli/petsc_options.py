"""Which of the user's PETSc options nothing has asked for."""

from __future__ import annotations

import ctypes

from mpi4py import MPI
from petsc4py import PETSc

from hho_mpi.parallel import Comm

READ_AT_EXIT = ("options_", "log_", "malloc_", "memory_view", "objects_dump", "citations", "get_total_flops", "mpidump")


def unused_options(comm: Comm) -> list[str]:
    """Collective. Older petsc4py has no call for this, so it goes to the C library that petsc4py has loaded."""
    try:
        was_used = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed
    except (OSError, AttributeError):
        PETSc.Options().setValue("options_left", "")  # PETSc's own report, at exit
        return []

    def is_used(name: str) -> bool:
        flag = ctypes.c_int(0)
        was_used(None, name.encode(), ctypes.byref(flag))
        return bool(flag.value)

    names = comm.bcast(sorted(name for name in PETSc.Options().getAll() if not name.startswith(READ_AT_EXIT)))
    return [f"-{name}" for name in names if not comm.allreduce(is_used(name), MPI.LOR)]
