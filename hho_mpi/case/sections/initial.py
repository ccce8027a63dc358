"""`[initial]`."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.keys import key
from hho_mpi.case.mistakes import Mistake, describe
from hho_mpi.case.sections.heat import by_species

STEADY = "steady"


def _velocity(value: Any, scope: Scope) -> values.Vector | str:
    if isinstance(value, str) and value.strip().lower() != STEADY:
        raise Mistake(f'expected "{STEADY}", or a vector such as ["4 * y", 0], not {describe(value)}')
    return STEADY if isinstance(value, str) else values.vector(value, scope)


@dataclass(frozen=True)
class InitialSection:
    velocity: values.Vector | str | None = key(
        _velocity,
        None,
        help='A vector, which is made divergence-free; or `"steady"`, for the steady flow of the data at `t = 0`.',
        shown="rest",
        synonyms=("u",),
    )
    temperature: values.Scalar | None = key(values.scalar, None, help="A field.", shown="`heat.reference`, or steady")
    species: values.FrozenDict[values.Scalar] | None = key(
        by_species, None, help="A field for each, as `{ dye = 1 }`.", shown="0, or steady"
    )
