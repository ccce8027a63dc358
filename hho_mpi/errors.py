"""The errors that hho_mpi raises on purpose. Each is raised on all ranks together."""

from typing import Any


class HHOError(Exception):
    """Base of our errors. The message is meant for the user, and needs no traceback."""

    exit_status = 1


class InputError(HHOError):
    """Something that the user gave cannot be used."""

    exit_status = 2


class CaseError(InputError):
    """A mistake in the case."""


class MeshError(InputError):
    """A mesh that cannot be read or used."""


class CheckpointError(InputError):
    """A checkpoint that is damaged, or belongs to another mesh."""


class OutputError(InputError):
    """A result cannot be written where it was asked for."""


class InstallationError(InputError):
    """MPI, PETSc or HDF5 is missing, or they do not work together."""


class ConvergenceError(HHOError):
    """The solve ended short of its target. `solution` holds the last state worth keeping."""

    exit_status = 3
    solution: Any = None
