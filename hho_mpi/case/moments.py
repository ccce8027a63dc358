"""A case's values that change in time: where they may stand, and its sections at one moment."""

from __future__ import annotations

import re
from collections.abc import Iterator
from copy import copy
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from hho_mpi.case.keys import leaves
from hho_mpi.case.mistakes import Mistake, key_text
from hho_mpi.case.sections.initial import STEADY
from hho_mpi.case.tables.in_time import MeasuredInTime
from hho_mpi.case.timed import Timed, TimedNumber

SCALAR_DATA = r"\.(source|temperature|heat_flux|ambient|species(_flux)?\.[^.]*)$"
_MAY_CHANGE = re.compile(
    r"(exact|initial)\..*|fluid\.force|boundary\..*\.(velocity|speed|flow_rate|pressure|total_pressure|traction)"
)


def timed_values(sections: dict[str, Any]) -> Iterator[tuple[str, Timed]]:
    """With their keys."""
    for title, section in sections.items():
        for key, value in leaves(section, title) if title != "parameters" else ():
            yield from ((key, part) for part in (value if type(value) is tuple else [value]) if isinstance(part, Timed))


def check_time(sections: dict[str, Any]) -> None:
    if (time := sections["time"]) is None:
        if sections["initial"] is not None:
            raise Mistake(
                "a steady flow has no initial state; add [time] with its end, or remove this table", "initial"
            )
        return
    if sections["accuracy"].is_wanted:
        raise Mistake(
            "a run in time has no estimates, as they would leave out the errors of the earlier steps. Remove this "
            "table, and compare with a run of a higher scheme.degree and a lower time.tolerance",
            "accuracy",
        )
    stability, is_from_steady = sections["stability"], getattr(sections["initial"], "velocity", None) == STEADY
    if stability.is_asked_for and (stability.critical or stability.follow or stability.modes > 1 or not is_from_steady):
        raise Mistake(
            'this is for steady flows. A run in time has only `check`, for initial.velocity = "steady"', "stability"
        )
    if initial := sections["initial"]:
        if initial.temperature is not None and sections["heat"] is None:
            raise Mistake("this key needs a [heat] table, with the conductivity", "initial.temperature")
        for name in set(initial.species or ()) - set(sections["species"]):
            raise Mistake("the case has no such species", f"initial.species.{key_text(name)}")
    for key, value in timed_values(sections):
        if not (_MAY_CHANGE.fullmatch(key) or re.search(SCALAR_DATA, key)):
            raise Mistake("this cannot change in time: only forces, sources and the boundaries' data can", key)
        source = value.source if isinstance(value, TimedNumber) else value
        try:
            if isinstance(source, MeasuredInTime):
                source.check_span(0 if key.startswith("initial") else time.end)
        except Mistake as mistake:
            raise Mistake(mistake.message, key) from None
        if isinstance(value, TimedNumber):
            times = np.linspace(0, time.end, 1001)
            for moment in times[~np.isfinite(value.signal(times, np.zeros((1, 0)))[:, 0])][:1]:
                raise Mistake(f"is not finite at t = {moment:g}", key)


def at_time(value: Any, time: float) -> Any:
    """A section, or any part of one."""
    if isinstance(value, Timed):
        return value.at(time)
    if type(value) is tuple:
        return tuple(at_time(item, time) for item in value)
    if isinstance(value, dict):
        return type(value)({name: at_time(item, time) for name, item in value.items()})
    if is_dataclass(value) and type(value).__name__.endswith("Section"):
        later = copy(value)
        vars(later).update({name: at_time(item, time) for name, item in vars(value).items() if item is not None})
        return later
    return value
