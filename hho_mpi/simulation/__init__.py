"""One run, from a case to its results: the only package that knows all the others."""

from hho_mpi.simulation.driver import solve
from hho_mpi.simulation.solution import Solution

__all__ = ["Solution", "solve"]
