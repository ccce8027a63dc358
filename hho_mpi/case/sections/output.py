"""`[output]`."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.keys import key


def _formats(value: Any, scope: Scope) -> tuple[str, ...]:
    read = values.list_of(values.choice("xdmf", "vtu", "png"), '["xdmf", "png"]')
    return tuple(dict.fromkeys(read([value] if isinstance(value, str) else value, scope)))


@dataclass(frozen=True)
class OutputSection:
    probes: tuple[values.Point, ...] = key(
        values.points("[[0.5, 0.5]]"),
        (),
        help="Points at which to report the velocity and the pressure.",
    )
    formats: tuple[str, ...] = key(
        _formats,
        ("xdmf",),
        help='Any of `"xdmf"`, `"vtu"` and `"png"`; `[]` for none.',
    )
