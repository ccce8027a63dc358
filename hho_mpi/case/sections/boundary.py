"""`[boundary.NAME]`."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Expression, Scope
from hho_mpi.case.keys import Table, key
from hho_mpi.case.mistakes import Mistake, closest, describe
from hho_mpi.case.sections.heat import TransferSection, by_species

SMOOTH = "smooth"
FEATURE_ANGLE = 30.0

_TYPE_SYNONYMS = {
    **dict.fromkeys(("inlet", "inflow", "dirichlet"), "velocity"),
    **dict.fromkeys(("noslip", "no-slip", "no_slip", "no slip"), "wall"),
    **dict.fromkeys(("outlet", "neumann", "pressure", "traction", "do-nothing", "open"), "outflow"),
    **dict.fromkeys(("symmetry", "free-slip"), "slip"),
    "cyclic": "periodic",
}


def _shape(value: Any, scope: Scope) -> values.Scalar | str:
    wanted = f'expected "{SMOOTH}", or an expression that is zero on the boundary, as "x^2 + y^2 - 0.25"'
    if callable(value):
        return value
    if isinstance(value, str) and value.strip().lower() == SMOOTH:
        return SMOOTH
    if not isinstance(value, str) or (any(sign in value for sign in "=<>") and "where" not in value):
        raise Mistake(f"{wanted}, not {describe(value)}")
    try:
        level = values.formula(value, scope)
    except Mistake:
        if value.isidentifier():
            hint = f'; did you mean "{SMOOTH}"?' if closest(value, {SMOOTH}) else ""
            raise Mistake(f"{wanted}, not {describe(value)}{hint}") from None
        raise
    if not isinstance(level, Expression) or level.constant is not None:
        raise Mistake(f"{wanted}, and {describe(value)} does not depend on x, y or z")
    return level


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
    flow_rate: float | None = key(
        values.number_in_time,
        None,
        help="The volume that enters in unit time, per unit depth in 2D. It is negative for suction. "
        "A periodic side may have one too.",
        synonyms=("flux", "q", "flowrate", "discharge", "volume_flow"),
        implies="velocity",
    )
    profile: str | None = key(
        values.choice(
            "developed", "uniform", synonyms={"parabolic": "developed", "plug": "uniform", "flat": "uniform"}
        ),
        None,
        help='Of a `flow_rate`: the flow in a long duct of this boundary\'s shape, or `"uniform"`.',
        shown='`"developed"`',
    )
    speed: values.Scalar | None = key(
        values.scalar,
        None,
        help="The speed along the inward normal, a field.",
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
    total_pressure: values.Scalar | None = key(
        values.scalar,
        None,
        help="In place of `pressure`: `p + ρ u²/2` where fluid enters, and `p` where it leaves.",
        synonyms=("p0", "stagnation_pressure"),
        implies="outflow",
    )
    resistance: float | None = key(
        values.not_negative,
        None,
        help="An outflow's pressure rises by this times its outward flux.",
        shown="0",
    )
    backflow: str | None = key(
        values.choice("stable", "natural", "mean"),
        None,
        help='`"natural"` adds no term where fluid comes back in through an outflow. `"mean"` holds an '
        "inlet's pressure in the mean alone.",
        shown='[`"stable"`](inlets-outlets.md#backflow)',
    )
    hydrostatic: bool | None = key(
        values.flag,
        None,
        help="Under gravity an outflow's pressure is that at its centroid, and varies with depth as at rest.",
        shown="`true` for a number",
    )
    slip_length: values.Scalar | None = key(
        values.scalar,
        None,
        help="Navier's, a field: the tangential velocity is this times the shear rate.",
        implies="slip",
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
    shape: values.Scalar | str | None = key(
        _shape,
        None,
        help='[Bend the faces](curved-walls.md) onto the zero of an expression, or with `"smooth"` onto a smooth '
        "surface through their vertices.",
        synonyms=("geometry", "surface", "curved"),
    )
    feature_angle: float | None = key(
        values.number_that(lambda angle: 0 < angle < 90, "above 0 and below 90 degrees"),
        None,
        help="With a `shape`, faces that meet at more than this many degrees meet at an edge, which stays sharp.",
        shown=f"{FEATURE_ANGLE:g}",
    )
    temperature: values.Scalar | None = key(values.scalar, None, help="A field.", shown="insulated")
    heat_flux: values.Scalar | None = key(values.scalar, None, help="The heat conducted inward by unit area, a field.")
    transfer: TransferSection | None = key(
        Table(TransferSection), None, help="Of heat to an ambient.", synonyms=("convection", "robin")
    )
    species: values.FrozenDict[values.Scalar] | None = key(
        by_species, None, help="Fields by species, as `{ dye = 1 }`.", shown="0 on a given inflow"
    )
    species_flux: values.FrozenDict[values.Scalar] | None = key(
        by_species, None, help="Likewise, what diffuses inward by unit area.", shown="0"
    )
