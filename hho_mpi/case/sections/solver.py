"""`[solver]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key


@dataclass(frozen=True)
class SolverSection:
    linear: str = key(
        values.choice("auto", "direct", "fieldsplit", synonyms={"lu": "direct", "mumps": "direct"}),
        "auto",
        help='Also `"direct"` and `"fieldsplit"`.',
    )
    tolerance: float = key(
        values.fraction,
        1e-10,
        help="On the nonlinear residual, relative.",
        synonyms=("tol", "rtol"),
    )
    linear_tolerance: float | None = key(
        values.fraction,
        None,
        help="On the residual of each linear solve, relative.",
        shown="adaptive",
    )
    max_iterations: int = key(values.integer(0, 1_000_000), 200, help="Newton steps in all.")
