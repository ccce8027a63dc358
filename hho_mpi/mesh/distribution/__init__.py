"""Sharing a mesh among the ranks. Every function here is collective."""

from hho_mpi.mesh.distribution.connectivity import connected_parts
from hho_mpi.mesh.distribution.parts import distribute

__all__ = ["connected_parts", "distribute"]
