"""A quick stand-in for the process that reads HDF5, for those who read files by the hundred and have no network."""

import importlib
import os
import signal
import warnings

from hho_mpi.mesh.formats import isolation


def start_by_fork(reader, path, sending):
    importlib.import_module(reader)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of the threads, which the child does without
        if child := os.fork():
            return child
    for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL):
        signal.signal(number, signal.SIG_DFL)  # pytest and PETSc would print a trace
    os.dup2(sending, isolation.RESULT)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    isolation.serve(reader, path)
