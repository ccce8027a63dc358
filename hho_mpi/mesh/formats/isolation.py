"""Reading in a forked process. On a damaged file the HDF5 library may crash or loop, which must end in a refusal."""

import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from hho_mpi.mesh.formats.source import damaged
from hho_mpi.mesh.raw import RawMesh

BASE_SECONDS = 5
SECONDS_PER_MEGABYTE = 5
_FATAL = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL, signal.SIGVTALRM)


def isolated(read: Callable[[], RawMesh]) -> RawMesh:
    """A fork has no imports to repeat, and the child calls nothing of MPI's."""
    receiving, sending = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of the threads, which the child does without
        child = os.fork()
    if child == 0:
        os.close(receiving)
        _serve(read, sending)
    os.close(sending)
    try:
        with open(receiving, "rb") as pipe:
            result: RawMesh | Exception = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        result = damaged("the HDF5 library crashed on it, ran out of memory or found no end to it")
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if isinstance(result, Exception):
        raise result
    return result


def allow_time_for(size: int) -> None:
    """In the child, for each file that it opens."""
    if left := signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
        signal.setitimer(signal.ITIMER_VIRTUAL, left + SECONDS_PER_MEGABYTE * size / 1e6)


def _serve(read: Callable[[], RawMesh], sending: int) -> NoReturn:
    try:
        for number in _FATAL:  # MPI and PETSc would print a trace, and abort the job
            signal.signal(number, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        signal.setitimer(signal.ITIMER_VIRTUAL, BASE_SECONDS)
        try:
            result: RawMesh | Exception = read()
        except Exception as error:
            result = error
        with open(sending, "wb") as pipe:
            pickle.dump(result, pipe, protocol=5)
    finally:
        os._exit(0)
