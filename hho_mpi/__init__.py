"""Steady incompressible Navier–Stokes flow by the Hybrid High-Order method, on any polytopal mesh, over MPI.

import hho_mpi

solution = hho_mpi.solve(hho_mpi.Case("kovasznay", {"scheme.degree": 3}))
print(solution.errors)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hho_mpi.errors import (
    CaseError,
    CheckpointError,
    ConvergenceError,
    HHOError,
    InputError,
    InstallationError,
    MeshError,
    OutputError,
)

if TYPE_CHECKING:
    from hho_mpi.case import Case
    from hho_mpi.simulation import Solution, load, solve, sweep

__version__ = "0.3.0"
__all__ = [
    "Case",
    "CaseError",
    "CheckpointError",
    "ConvergenceError",
    "HHOError",
    "InputError",
    "InstallationError",
    "MeshError",
    "OutputError",
    "Solution",
    "load",
    "solve",
    "sweep",
]

# Imported on first use, so that the commands can limit BLAS's threads before NumPy loads, and `--help` is quick.
_HOMES = {"Case": "hho_mpi.case", **dict.fromkeys(("Solution", "load", "solve", "sweep"), "hho_mpi.simulation")}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hho_mpi' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
