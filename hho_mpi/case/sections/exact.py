"""`[exact]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key


@dataclass(frozen=True)
class ExactSection:
    velocity: values.Vector = key(values.vector, help="A vector.", synonyms=("u", "value"))
    pressure: values.Scalar = key(values.scalar, help="A field.", synonyms=("p",))
