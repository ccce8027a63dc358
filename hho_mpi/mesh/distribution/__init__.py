"""Sharing a mesh among the ranks. These functions are collective."""

from hho_mpi.mesh.distribution.connectivity import connected_parts
from hho_mpi.mesh.distribution.parts import distribute
from hho_mpi.mesh.distribution.periodic import join_periodic

__all__ = ["connected_parts", "distribute", "join_periodic"]
