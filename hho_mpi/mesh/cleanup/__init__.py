"""The one clean-up after every reader: from a mesh as a file states it to one that the scheme can use."""

from hho_mpi.mesh.cleanup.pipeline import clean

__all__ = ["clean"]
