"""The flow along straight lines."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hho_mpi.case.sections.output import Line
from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.flow import Flow
from hho_mpi.results.quantities.probes import evaluate, locate, mean_values


@dataclass(frozen=True)
class Profile:
    points: Floats
    velocity: Floats
    """NaN where the line is outside the fluid, as the pressure is."""
    pressure: Floats
    scalars: dict[str, Floats] = field(default_factory=dict)

    @property
    def distances(self) -> Floats:
        return np.linalg.norm(self.points - self.points[0], axis=1)


def line_points(line: Line) -> Floats:
    return np.linspace(line.from_, line.to, line.points)


def profile_along(flow: Flow, line: Line) -> Profile:
    """Collective."""
    points = line_points(line)
    located, titles = locate(flow.part, points), [each.title for each in flow.scalars.values()]
    scalars = {title: mean_values(flow.part, flow.derived[title], located) for title in titles}
    return Profile(points, *evaluate(flow, located), scalars)
