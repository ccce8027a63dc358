"""Open boundaries: backflow and total pressures."""

from hho_mpi.problem.openings.finding import find_openings
from hho_mpi.problem.openings.terms import Openings

__all__ = ["Openings", "find_openings"]
