"""SLEPc, which a cluster may lack."""

from __future__ import annotations

import os
import re
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from mpi4py import MPI

from hho_mpi.runtime.parallel import Comm


def missing_slepc(comm: Comm) -> str:
    """Collective. Empty if every rank can import it, or else what is wrong."""
    return comm.allreduce(_fault(), MPI.MAX)


@cache
def _fault() -> str:
    if find_spec("slepc4py") is None:
        return "slepc4py is not installed"
    # Importing it would load a second PETSc beside the one that is running.
    if len({_built_on("slepc4py", "slepc.cfg"), _built_on("petsc4py", "petsc.cfg")} - {None}) > 1:
        return "slepc4py was built for another PETSc. Set SLEPC_DIR to match PETSC_DIR"
    try:
        import_module("slepc4py.SLEPc")
    except (ImportError, ValueError, RuntimeError) as error:
        return f"slepc4py cannot be imported ({error})"
    return ""


def _built_on(package: str, name: str) -> str | None:
    spec = find_spec(package)
    path = Path((spec and spec.origin) or "").parent / "lib" / name
    found = re.search(r"^PETSC_DIR *= *(\S+)", path.read_text(), re.MULTILINE) if path.is_file() else None
    return os.path.realpath(found[1]) if found and os.path.isdir(found[1]) else None
