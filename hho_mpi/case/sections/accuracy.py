"""`[accuracy]`."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.keys import key
from hho_mpi.case.mistakes import Mistake, describe

BOUNDARY_GOALS = (
    *("force", "moment", "power", "flux", "mean_pressure", "pressure_drop"),
    *("pressure_force", "viscous_force", "force_coefficients", "moment_coefficients"),
)
NAMED_GOALS = {
    "boundaries": (*BOUNDARY_GOALS, "wall_shear"),
    "sections": ("flux", "mean_pressure"),
    "regions": ("mean_velocity", "dissipation"),
}
OTHER_GOALS = ("velocity", "probes.velocity", "probes.pressure")
HEAT_GOALS = {
    **dict.fromkeys(("boundaries", "sections"), ("heat_flow", "mean_temperature", "bulk_temperature")),
    "regions": ("mean_temperature", "max_temperature"),
}
SPECIES_GOALS = ("flow", "mean", "bulk", "variance")
DROPS, SHEARS = "pressure_drops", ("mean", "max")


def goal_path(goal: str) -> tuple[str, ...]:
    """Where the goal is in the summary. A boundary's name may hold dots."""
    head, _, rest = goal.partition(".")
    if (tail := rest.rsplit(".", 3))[1:2] == ["species"] and tail[-1] in SPECIES_GOALS and len(tail) == 4:
        return head, *tail
    if head == "boundaries" and rest.endswith(tuple(f".wall_shear.{kind}" for kind in SHEARS)):
        return (head, *rest.rsplit(".", 2))
    return (head, *rest.rsplit(".", 1)) if rest else (head,)


def scalar_of(path: tuple[str, ...]) -> str:
    """The name of the field that this result is read from, if that is the temperature or a species."""
    own = path[1:] if path[0] == "probes" else path
    if own == ("temperature",) or (len(path) == 3 and path[2] in HEAT_GOALS.get(path[0], ())):
        return "temperature"
    if len(path) == 5 and path[0] in ("boundaries", "sections"):
        own = path[2:4]
    return ".".join(own) if len(own) == 2 and own[0] == "species" else ""


def _goal(value: Any, scope: values.Scope) -> str:
    goal = values.text(value, scope)
    path = goal_path(goal)
    if goal in OTHER_GOALS or (len(path) > 2 and (path[0] == DROPS or path[2] in NAMED_GOALS.get(path[0], ()))):
        return goal
    if scalar_of(path):
        return goal
    name = path[-2] if len(path) > 1 and path[-2] not in (*NAMED_GOALS, "probes") else "NAME"
    head = "".join(get_close_matches(path[0], NAMED_GOALS, 1)) or "boundaries"
    close = get_close_matches(
        goal, [*OTHER_GOALS, *(f"{head}.{name}.{kind}" for kind in (*NAMED_GOALS[head], *HEAT_GOALS[head]))], 1, 0.5
    )
    raise Mistake(
        f"{describe(value)} is not a goal: expected {', '.join(OTHER_GOALS)}, {DROPS}.FROM.TO, or {head}.NAME. "
        f"and one of {', '.join(NAMED_GOALS[head])}" + "".join(f"; did you mean '{near}'?" for near in close)
    )


def _goals(value: Any, scope: values.Scope) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str) else value
    if not (goals := values.list_of(_goal, '["boundaries.body.force"]')(listed, scope)):
        raise Mistake('needs at least one goal, such as "velocity"')
    return goals


@dataclass(frozen=True)
class AccuracySection:
    estimate: bool = key(values.flag, False, help="Report how wrong each result may be. A tolerance implies it.")
    tolerance: float | None = key(
        values.fraction,
        None,
        help="Refine until every goal's estimate, over that goal's largest component, is below this.",
        synonyms=("tol", "rtol"),
    )
    goals: tuple[str, ...] = key(
        _goals,
        ("velocity",),
        help='Also `"probes.velocity"`, `"probes.pressure"`, `"pressure_drops.FROM.TO"`, and '
        '`"boundaries.NAME.force"`, or its `moment`, `flux`, `wall_shear` and the like; and those of '
        "[`sections` and `regions`](regions.md), and of [heat and species](heat.md#results).",
        synonyms=("goal",),
    )
    max_unknowns: int = key(values.integer(1, 10**15), 2_000_000, help="Refinement stops short of this many.")
    max_degree: int | None = key(
        values.integer(1, 10),
        None,
        help="Refinement raises the degree up to this, where that is cheaper than splitting cells.",
        shown="7 in 2D, 5 in 3D",
    )

    @property
    def is_wanted(self) -> bool:
        return self.estimate or self.tolerance is not None
