"""Reading in a process of its own: on a damaged file the HDF5 library may crash or loop, which must end in a refusal.

The process is spawned, since a fork after MPI_Init is unsafe on InfiniBand and EFA networks.
"""

import importlib
import os
import pickle
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.runtime.watching import files_read, note_read

BASE_SECONDS = 5
SECONDS_PER_MEGABYTE = 5
RESULT = 3
"""The child's descriptor for it."""
_LAUNCHERS = ("OMPI_", "PMI_", "PMIX_", "MPI_LOCAL", "H5PY_ALWAYS_USE_MPI")
_PROGRAM = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve(*sys.argv[1:3])"


def isolated(reader: str, path: Path) -> RawMesh:
    """What `read` of the module `reader` makes of the file."""
    (receiving, sending), status = os.pipe(), 0
    with open(receiving, "rb") as pipe:
        try:
            child = start(reader, path, sending)
        finally:
            os.close(sending)
        try:
            result: RawMesh | Exception | None = pickle.load(pipe)
            note_read(*pickle.load(pipe))
        except (EOFError, pickle.UnpicklingError):
            result = None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if result is None and status > 0:
        raise MeshError(f"the process that reads it did not start. Check that {sys.executable} can import hho_mpi.")
    if result is None:
        raise damaged("the HDF5 library crashed on it, ran out of memory or found no end to it")
    if isinstance(result, Exception):
        raise result
    return result


def start(reader: str, path: Path, sending: int) -> int:
    """The id of a new process that writes what it reads to `sending`, and prints nothing."""
    streams = [
        (os.POSIX_SPAWN_DUP2, sending, RESULT),
        *((os.POSIX_SPAWN_OPEN, n, os.devnull, os.O_RDWR, 0) for n in range(3)),
    ]
    command = [sys.executable, "-c", _PROGRAM, reader, os.fspath(path), *map(os.fspath, sys.path)]
    return os.posix_spawn(sys.executable, command, environment(), file_actions=streams)


def environment() -> dict[str, str]:
    """For a child that must not take itself for a rank of the job, nor lock the files that it reads."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHERS)}
    return kept | {"MPI4PY_RC_INITIALIZE": "0", "HDF5_USE_FILE_LOCKING": "FALSE", "OPENBLAS_NUM_THREADS": "1"}


def allow_time_for(size: int) -> None:
    """In the child, for each file that it opens."""
    if left := signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
        signal.setitimer(signal.ITIMER_VIRTUAL, left + SECONDS_PER_MEGABYTE * size / 1e6)


def serve(reader: str, path: str) -> NoReturn:
    try:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        paths: set[str] = set()
        try:
            read = importlib.import_module(reader).read
            signal.setitimer(signal.ITIMER_VIRTUAL, BASE_SECONDS)
            allow_time_for(os.stat(path).st_size)
            with files_read() as paths:
                result: RawMesh | Exception = read(Path(path))
        except ImportError as error:
            result = MeshError(f"a library that reads this format cannot be imported ({error}). Install it.")
        except Exception as error:
            result = error
        with open(RESULT, "wb") as pipe:
            pickle.dump(result, pipe, protocol=5)
            pickle.dump(paths, pipe)
    finally:
        os._exit(0)
