"""One run, from a case to its results: the only package that knows all the others."""

from hho_mpi.simulation.driver import solve
from hho_mpi.simulation.loading import load
from hho_mpi.simulation.solution import Solution
from hho_mpi.simulation.sweeping import sweep

__all__ = ["Solution", "load", "solve", "sweep"]
