"""`[fluid]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key


@dataclass(frozen=True)
class FluidSection:
    viscosity: values.Scalar | values.FrozenDict[float] = key(
        values.viscosity,
        help="ν > 0: a number; a field, taken at each cell's centroid; or numbers by region, "
        "`{ water = 1e-3, oil = 0.1 }`.",
        synonyms=("nu", "mu", "re", "reynolds"),
    )
    force: values.Vector | None = key(values.vector, None, help="The vector `f`.")
