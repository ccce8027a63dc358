"""The quantities that refinement is judged by."""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from hho_mpi.accuracy.bounds import Path
from hho_mpi.accuracy.degrees import Degrees
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import goal_path
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem

PATIENCE = 4
"""Cycles in which a goal's estimate must fall by a third."""
_NOUNS = {"boundaries": "boundary", "sections": "section", "regions": "fluid region"}


@dataclass(frozen=True)
class Standing:
    """How far one goal has come."""

    value: float
    """The size of its largest component."""
    estimate: float
    scale: float
    is_zero: bool
    """To within its estimate. Then its scale is the size that the flow would give it if nothing cancelled."""
    noise: float

    @classmethod
    def of(cls, path: Path, degrees: Degrees, estimates: dict[Path, Floats]) -> Standing:
        reading = degrees.reading
        value, estimate = float(np.abs(reading.values[path]).max()), float(estimates[path].max())
        is_zero = value <= 2 * estimate
        return cls(
            value, estimate, max(value, reading.scales[path]) if is_zero else value, is_zero, degrees.noise(path)
        )

    @property
    def relative(self) -> float:
        return self.estimate / self.scale if self.estimate else 0.0


def why_hopeless(history: list[dict[Path, Standing]], tolerance: float) -> str:
    """Empty while some goal that is not met may yet be."""
    reasons = []
    for goal, now in history[-1].items():
        if now.relative <= tolerance:
            continue
        name, past = ".".join(goal), [standings[goal] for standings in history]
        earlier, recent = (np.array([s.estimate for s in some]) for some in (past[:-PATIENCE], past[-PATIENCE:]))
        gains = np.diff([standing.value for standing in past[-PATIENCE - 1 :]])
        if len(past) > 1 and now.estimate <= 30 * now.noise and now.estimate > past[-2].estimate / 2:
            reasons.append(f"the estimate of {name} has stopped falling, at the level of round-off")
        elif not len(earlier) or recent.min() < 0.67 * earlier[-1]:
            return ""
        elif (gains > 0.02 * recent).all():
            reasons.append(f"{name} seems to have no limit: it grows in every cycle, and its estimate does not fall")
        else:
            reasons.append(f"the estimate of {name} has stopped falling")
    return "; and ".join(reasons)


def checked_goals(case: Case, problem: Problem) -> list[Path]:
    goals, mesh = [goal_path(goal) for goal in case.accuracy.goals], problem.mesh
    named = {
        "boundaries": list(mesh.boundaries),
        "sections": [*mesh.inner_faces, *case.output.sections],
        "regions": [name for name, cells in problem.part.description["regions"].items() if cells],
    }
    for goal in goals:
        fault, reference = "", case.output.reference
        if goal[0] == "probes" and not case.output.probes:
            fault = "there are no probes. Give them in output.probes"
        elif (known := named.get(goal[0])) is not None and goal[1] not in known:
            hint = "".join(f". Did you mean '{close}'?" for close in get_close_matches(goal[1], known, 1))
            listed = ", ".join(map(repr, known)) or "none"
            fault = f"the mesh has no {_NOUNS[goal[0]]} '{goal[1]}'; it has {listed}{hint}"
        elif goal[-1].endswith("_coefficients") and not (
            reference
            and reference.speed
            and (
                (reference.area or reference.length)
                if problem.dimension == 2
                else reference.area and (reference.length or goal[-1] == "force_coefficients")
            )
        ):
            fault = "coefficients need the speed, area and length of output.reference"
        if fault:
            raise case.error("accuracy.goals", f"'{'.'.join(goal)}': {fault}")
    return goals
