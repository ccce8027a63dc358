"""Open boundaries: backflow, total pressures and resistances."""

from hho_mpi.problem.openings.finding import find_openings
from hho_mpi.problem.openings.tangent import Couplings, Tangent

__all__ = ["Couplings", "Tangent", "find_openings"]
