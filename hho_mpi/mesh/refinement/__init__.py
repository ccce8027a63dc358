"""Refinement of any polytopal mesh, in parallel. A hanging node is one more face of the coarser cell."""

from hho_mpi.mesh.refinement.forest import Forest

__all__ = ["Forest"]
