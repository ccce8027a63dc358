"""`[stability]`."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.keys import key
from hho_mpi.case.mistakes import Mistake, describe


def _check(value: Any, scope: values.Scope) -> bool | str:
    if not isinstance(value, bool) and value != "auto":
        raise Mistake(f'expected "auto", or true or false with no quotes, not {describe(value)}')
    return value


vars(_check)["json_schema"] = {"enum": ["auto", True, False]}


@dataclass(frozen=True)
class StabilitySection:
    check: bool | str = key(
        _check,
        "auto",
        help="Whether small disturbances grow is found where that is cheap. With `true` it always is, with error bars.",
    )
    modes: int = key(
        values.integer(1, 50),
        1,
        help="How many eigenvalues and modes to find. A conjugate pair counts as one.",
        synonyms=("eigenvalues", "nev"),
    )
    critical: str | None = key(
        values.text,
        None,
        help='A numeric key, as `"fluid.viscosity"`. Find its value at which the flow turns unstable.',
    )
    follow: bool = key(values.flag, False, help="Where a steady mode grows, go on to the stable flow that it leads to.")

    @property
    def is_asked_for(self) -> bool:
        """Any key but `check = false` asks for the full check."""
        return self.check is not False and self != StabilitySection()
