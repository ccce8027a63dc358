"""The quantities that refinement is judged by."""

from __future__ import annotations

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from hho_mpi.accuracy.bounds import Path
from hho_mpi.accuracy.carried import fault_of_goal
from hho_mpi.accuracy.degrees import Degrees
from hho_mpi.accuracy.nearby import Shift
from hho_mpi.accuracy.readings import drop_named, names_in
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import DROPS, SHEARS, goal_path, scalar_of
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.results.surface.motion import find_walls

PATIENCE = 4
"""Cycles in which a goal's estimate must fall by a third."""
_NOUNS = {"boundaries": "boundary", DROPS: "boundary", "sections": "section", "regions": "fluid region"}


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
    lasting: float
    """The part of the estimate that no refinement lessens."""
    local: float
    """The part that a few known cells make."""
    cause: str
    """Of most of the lasting part, with its remedy."""

    @classmethod
    def of(cls, path: Path, degrees: Degrees, estimates: dict[Path, Floats], shifts: list[Shift]) -> Standing:
        reading, lasting = degrees.reading, [shift for shift in shifts if shift.source.remedy]
        value, estimate = float(np.abs(reading.values[path]).max()), float(estimates[path].max())
        floor = sum(shift.of(path) for shift in lasting)
        local = sum(shift.of(path) for shift in shifts if shift.cells is not None)
        is_zero = value <= 2 * estimate
        scale = max(value, reading.scales[path]) if is_zero else value
        worst = max(lasting, key=lambda shift: shift.of(path)).source if lasting else None
        cause = f"{worst.cause}. {worst.remedy}" if worst else ""
        return cls(value, estimate, scale, is_zero, degrees.noise(path), min(floor, estimate), local, cause)

    @property
    def removable(self) -> float:
        return self.estimate - self.lasting

    def is_barred(self, tolerance: float) -> bool:
        return self.lasting > 0.9 * tolerance * self.scale

    def allowed(self, tolerance: float) -> float:
        """Of the error that refinement can remove. Far below a lasting error, it would be wasted."""
        return (self.lasting / 2 if self.is_barred(tolerance) else tolerance * self.scale - self.lasting) or 1e-300

    def excess(self, tolerance: float) -> float:
        return self.removable / self.allowed(tolerance)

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
        if len(past) > 1 and now.is_barred(tolerance) and now.excess(tolerance) <= 1:
            share = now.lasting / now.scale
            reasons.append(f"no refinement helps {name}, as it may be wrong by {share:.1e} from {now.cause}")
        elif len(past) > 1 and now.estimate <= 30 * now.noise and now.estimate > past[-2].estimate / 2:
            reasons.append(f"the estimate of {name} has stopped falling, at the level of round-off")
        elif not len(earlier) or recent.min() < 0.67 * earlier[-1]:
            return ""
        elif (gains > 0.02 * recent).all():
            reasons.append(f"{name} seems to have no limit: it grows in every cycle, and its estimate does not fall")
        else:
            reasons.append(f"the estimate of {name} has stopped falling")
    return "; and ".join(reasons)


def checked_goals(case: Case, problem: Problem) -> list[Path]:
    mesh, goals = problem.mesh, list[Path]()
    for text in case.accuracy.goals:
        if (goal := goal_path(text))[0] == DROPS:
            goal = DROPS, *drop_named(text, list(mesh.boundaries))
        goals += (
            [(*goal, kind) for kind in SHEARS] if goal[::2] == ("boundaries", "wall_shear") and not goal[3:] else [goal]
        )
    named = {
        "boundaries": list(mesh.boundaries),
        DROPS: list(mesh.boundaries),
        "sections": [*mesh.inner_faces, *case.output.sections],
        "regions": [name for name, cells in problem.part.description["regions"].items() if cells],
    }
    for goal in goals:
        fault, reference = "", case.output.reference
        if goal[0] == "probes" and not case.output.probes:
            fault = "there are no probes. Give them in output.probes"
        elif (known := named.get(goal[0])) is not None and (wrong := [n for n in names_in(goal) if n not in known]):
            hint = "".join(f". Did you mean '{close}'?" for close in get_close_matches(wrong[0], known, 1))
            listed = ", ".join(map(repr, known)) or "none"
            fault = f"the mesh has no {_NOUNS[goal[0]]} '{wrong[0]}'; it has {listed}{hint}"
        elif scalar_of(goal):
            fault = fault_of_goal(case, goal)
        elif goal[0] == DROPS:
            continue
        elif goal[3:] and not _has_wall(case, problem, goal[1]):
            fault = f"'{goal[1]}' is no wall, and so has no wall shear"
        elif goal[-1] == "pressure_drop" and not (
            (table := case.boundary.get(goal[1])) and table.type == "periodic" and table.flow_rate is not None
        ):
            fault = f"only a periodic side with a flow rate has one. Between two boundaries, use {DROPS}.FROM.TO"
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


def _has_wall(case: Case, problem: Problem, name: str) -> bool:
    rows = problem.boundary.rows(problem.mesh.boundaries[name])
    return bool(problem.comm.allreduce(np.count_nonzero(find_walls(case, problem)[rows])))
