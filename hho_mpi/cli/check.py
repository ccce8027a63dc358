"""`check`: try each library that a run needs, and name those that do not work."""

from __future__ import annotations

import platform
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hho_mpi import __version__
from hho_mpi.cli.arguments import Parser
from hho_mpi.cli.job import PATIENCE, all_arrive, world
from hho_mpi.errors import HHOError, InputError, InstallationError
from hho_mpi.runtime.text import printable

if TYPE_CHECKING:
    from hho_mpi.case import Case
    from hho_mpi.runtime.parallel import Comm

OLDEST_PETSC = (3, 18)
CHANNEL = {"velocity": ["y * (1 - y)", 0], "pressure": "-2 * x"}
"""Poiseuille flow at unit viscosity, which degree 2 gives exactly."""


def main(arguments: list[str]) -> int:
    parser = Parser("check", "Say whether MPI, PETSc and HDF5 work together. Start it as you would start a run.")
    try:
        parser.parse_args(arguments)
    except InputError:
        world()  # so that one rank reports it
        raise
    checks = _Checks(world())
    checks.say(f"hho_mpi {__version__}, Python {platform.python_version()}")
    checks.make("MPI", _mpi)
    checks.make("libraries", _libraries)
    checks.make("PETSc", _petsc, "MPI", "libraries")
    checks.make("HDF5", _hdf5)
    checks.make("partitioner", _partitioner, "PETSc")
    checks.make("direct", partial(_solver, "direct"), "PETSc")
    checks.make("fieldsplit", partial(_solver, "fieldsplit"), "PETSc")
    checks.make("checkpoint", _checkpoint, "HDF5", "fieldsplit")
    if checks.faults:
        raise InstallationError(f"{'; '.join(checks.faults)}. See docs/installation.md")
    checks.say("All is well.")
    return 0


class _Checks:
    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self.passed: set[str] = set()
        self.faults: list[str] = []

    def say(self, line: str) -> None:
        if self.comm.rank == 0:
            print(printable(line), flush=True)

    def make(self, name: str, check: Callable[[Comm], str], *needs: str) -> None:
        if lacking := [need for need in needs if need not in self.passed]:
            self.say(f"  {name:<13}skipped  it needs {' and '.join(lacking)}")
            return
        found = fault = ""
        meeting = self.comm.Dup()  # apart from whatever the other ranks may be waiting in
        try:
            found = check(self.comm)
        except Exception as error:
            cause = str(error) if isinstance(error, HHOError) else f"{type(error).__name__}: {error}"
            fault = " ".join(cause.removesuffix(". See docs/installation.md").split())
        # A rank with a missing library fails at once, while the others may take long to load theirs.
        if not all_arrive(meeting, 6 * PATIENCE if fault else float("inf")):
            print(printable(f"error on rank {self.comm.rank}: {name} is broken: {fault}"), file=sys.stderr, flush=True)
            self.comm.Abort(InstallationError.exit_status)
        faults = {rank: text for rank, text in enumerate(meeting.allgather(fault)) if text}
        meeting.Free()
        if faults:
            where = "" if len(faults) == self.comm.size else f" on rank {min(faults)}"
            self.faults.append(f"{name} is broken{where}: {faults[min(faults)].rstrip('.')}")
        else:
            self.passed.add(name)
        self.say(f"  {name:<13}{'BROKEN' if faults else 'ok':<9}{'' if faults else found}".rstrip())


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise InstallationError(fault)


def _mpi(comm: Comm) -> str:
    import mpi4py
    from mpi4py import MPI

    heard = comm.alltoall([(comm.rank, other) for other in range(comm.size)])
    nodes = len(set(comm.allgather(MPI.Get_processor_name())))
    _require(heard == [(other, comm.rank) for other in range(comm.size)], "messages between ranks arrive altered")
    vendor, version = MPI.get_vendor()
    return (
        f"{vendor} {'.'.join(map(str, version))}, mpi4py {mpi4py.__version__}; "
        f"{comm.size} rank{'s' * (comm.size > 1)} on {nodes} node{'s' * (nodes > 1)}"
    )


def _libraries(comm: Comm) -> str:
    found = []
    for name in ("numpy", "scipy", "modepy", "threadpoolctl", "meshio", "matplotlib"):
        try:
            found.append(f"{name} {getattr(import_module(name), '__version__', '')}".strip())
        except Exception as error:
            raise InstallationError(f"{name} cannot be imported ({error})") from None
    return ", ".join(found)


def _petsc(comm: Comm) -> str:
    import numpy as np

    from hho_mpi.simulation.libraries import start_petsc

    start_petsc(comm)
    from petsc4py import PETSc

    version, ranks = ".".join(map(str, PETSc.Sys.getVersion())), PETSc.COMM_WORLD.size
    if PETSc.Sys.getVersion() < OLDEST_PETSC:
        version += " (older than any that has been tested)"
    _require(ranks == comm.size, f"it sees {ranks} of {comm.size} ranks, so it was built with another MPI than mpi4py")
    indices = np.iinfo(PETSc.IntType)
    return f"{version}, real double precision, {indices.bits}-bit indices (up to {indices.max:.2g} unknowns)"


def _hdf5(comm: Comm) -> str:
    from hho_mpi.simulation.libraries import require_writers

    require_writers(())
    import h5py

    return f"{h5py.version.hdf5_version}, h5py {h5py.__version__}"


def _partitioner(comm: Comm) -> str:
    from hho_mpi.mesh.distribution.partition import MIN_GRAPH_CELLS_A_RANK, available_partitioner
    from hho_mpi.mesh.load import load_part

    part = load_part(comm, f"hexagonal:{MIN_GRAPH_CELLS_A_RANK}x{2 * comm.size}")
    cells = comm.allgather(part.mesh.n_cells)
    _require(min(cells) > 0 and sum(cells) == part.total_cells, f"it gave the ranks {cells} cells")
    return available_partitioner() or "coordinate bisection, as this PETSc has no usable PT-Scotch or ParMETIS"


def _channel(comm: Comm, linear: str) -> Case:
    from hho_mpi.case import Case

    side = 4 + int(comm.size**0.5)
    return Case(
        {
            "mesh": {"source": f"cartesian:{side}x{side}"},
            "fluid": {"viscosity": 1},
            "scheme": {"degree": 2, "convection": "none"},
            "boundary": {"default": {"velocity": CHANNEL["velocity"]}},
            "exact": CHANNEL,
            "solver": {"linear": linear},
        }
    )


def _solver(linear: str, comm: Comm) -> str:
    from hho_mpi.simulation import solve
    from hho_mpi.solver.petsc import parallel_lu

    if linear == "direct" and parallel_lu(comm) is None:
        return "none, as this PETSc has no parallel LU. Fieldsplit takes its place"
    solution = solve(_channel(comm, linear), comm)
    error, used = max(solution.errors.values()), solution.summary["linear_solver"]
    _require(used == linear, f"it failed, and the {used} solver took over")
    _require(error < 1e-6, f"it solves Poiseuille flow with an error of {error:.1e}")
    package = f"{parallel_lu(comm)}: " if linear == "direct" else ""
    return f"{package}Poiseuille flow with {solution.unknowns} unknowns, to {error:.0e}"


def _checkpoint(comm: Comm) -> str:
    from hho_mpi.simulation import solve

    folder = comm.bcast(_scratch_folder() if comm.rank == 0 else None)
    try:
        case = _channel(comm, "fieldsplit")
        solve(case, comm, output=folder)
        again = solve(case, comm, start=folder / "checkpoint.h5")
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
    _require(not again.summary["linear_iterations"], "what is read back is not what was written")
    return f"written and read back in {folder.parent}"


def _scratch_folder() -> Path:
    """In the current folder if possible, as other nodes do not see this one's temporary folder."""
    with suppress(OSError):
        return Path(tempfile.mkdtemp(prefix=".hho-mpi-check-", dir=Path.cwd()))
    return Path(tempfile.gettempdir(), f"hho-mpi-check-{secrets.token_hex(4)}")
