"""Open boundaries: backflow, total pressures and resistances."""

from hho_mpi.problem.openings.finding import find_openings
from hho_mpi.problem.openings.tangent import Couplings, Tangent
from hho_mpi.problem.openings.terms import Openings

__all__ = ["Couplings", "Openings", "Tangent", "find_openings"]
