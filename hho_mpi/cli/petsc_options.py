"""The user's PETSc options: those that PETSc refuses, and those that nothing has asked for."""

from __future__ import annotations

import ctypes
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING

from hho_mpi.cli.arguments import split_petsc_options
from hho_mpi.errors import InputError

if TYPE_CHECKING:
    from hho_mpi.runtime.parallel import Comm

READ_AT_EXIT = ("options_", "log_", "malloc_", "memory_view", "objects_dump", "citations", "get_total_flops", "mpidump")
LEVEL_LOG = "condensed_fieldsplit_velocity_pc_mg_log"
"""A scaling study passes it before the solver is chosen."""
UNAVAILABLE = (56, 86, 92)
"""PETSc's error codes for an operation, a type and a factorisation that it does not have."""


def check_option_files(options: Sequence[str]) -> None:
    """PETSc would fail on rank 0 alone as it starts, or for a log only as it ends."""
    for name, value in pairwise(options):
        if name in ("-options_file", "-options_file_yaml") and (os.path.isdir(value) or not os.access(value, os.R_OK)):
            raise InputError(f"{name} {value}: the file cannot be read. Check the path")
        if name == "-log_view" and ":" in value and not os.access(os.path.dirname(value.split(":")[1]) or ".", os.W_OK):
            raise InputError(f"{name} {value}: the file cannot be written. Make its folder, or choose another")


@contextmanager
def refusals_explained(arguments: list[str]) -> Iterator[None]:
    """Turn an error of PETSc's into the user's mistake, where the user's options account for it."""
    try:
        yield
    except RuntimeError as error:
        given = " ".join([*split_petsc_options(arguments)[1], os.environ.get("PETSC_OPTIONS", "")]).strip()
        code, lines = getattr(error, "ierr", None), str(error).strip().splitlines()
        was_reading = re.search(r"PetscOptions|SetFromOptions|ViewFromOptions", str(error))
        if code is None or not given or not (was_reading or code in UNAVAILABLE):
            raise
        cause = re.sub(r"^\[ *\d+\] ", "", lines[-1]).rstrip(". ")
        raise InputError(f"PETSc cannot use the options '{given}': {cause}. Correct them, or leave them out") from None


def unused_options(comm: Comm) -> list[str]:
    """Collective. Older petsc4py has no call for this, so it goes to the C library that petsc4py has loaded."""
    from mpi4py import MPI
    from petsc4py import PETSc

    try:
        was_used = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed
    except (OSError, AttributeError):
        PETSc.Options().setValue("options_left", "")  # PETSc's own report, at exit
        return []

    def is_used(name: str) -> bool:
        flag = ctypes.c_int(0)
        was_used(None, name.encode(), ctypes.byref(flag))
        return bool(flag.value)

    exempt = (*READ_AT_EXIT, LEVEL_LOG)
    names = comm.bcast(sorted(name for name in PETSc.Options().getAll() if not name.startswith(exempt)))
    return [f"-{name}" for name in names if not comm.allreduce(is_used(name), MPI.LOR)]
