"""`[boundary.NAME]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key

_TYPE_SYNONYMS = {
    **dict.fromkeys(("inlet", "inflow", "dirichlet"), "velocity"),
    **dict.fromkeys(("noslip", "no-slip", "no_slip", "no slip"), "wall"),
    **dict.fromkeys(("outlet", "neumann", "pressure", "traction", "do-nothing", "open"), "outflow"),
    **dict.fromkeys(("symmetry", "free-slip"), "slip"),
    "cyclic": "periodic",
}


@dataclass(frozen=True)
class BoundarySection:
    type: str = key(
        values.choice("velocity", "wall", "outflow", "slip", "periodic", synonyms=_TYPE_SYNONYMS),
        "",
        help='`"velocity"`, `"wall"`, `"outflow"`, `"slip"` or `"periodic"`.',
        shown="from the other keys",
    )
    velocity: values.Vector | None = key(
        values.vector,
        None,
        help="The velocity, a vector.",
        synonyms=("u", "value"),
        implies="velocity",
    )
    pressure: values.Scalar | None = key(
        values.scalar,
        None,
        help="An outflow's pressure, a field.",
        shown="0",
        synonyms=("p",),
        implies="outflow",
    )
    traction: values.Vector | None = key(
        values.vector,
        None,
        help="An outflow's traction, a vector, in place of `pressure`.",
        implies="outflow",
    )
    partner: str | None = key(
        values.group_name,
        None,
        help="The boundary that a periodic one is joined to.",
        implies="periodic",
    )
    where: values.Scalar | None = key(
        values.condition,
        None,
        help="A condition. The boundary faces whose centroids meet it are given this name.",
    )
