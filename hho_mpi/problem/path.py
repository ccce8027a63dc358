"""A point on the way to a solution, and how its parameters read as keys of the case."""

from __future__ import annotations

from dataclasses import dataclass

from hho_mpi.case import Case
from hho_mpi.case.settings import dotted
from hho_mpi.scheme.fields import State
from hho_mpi.scheme.terms.term import Parameters


@dataclass(frozen=True)
class PathPoint:
    state: State
    parameters: Parameters
    is_solved: bool = False

    @property
    def viscosity_factor(self) -> float:
        return self.parameters.viscosity_factor

    @property
    def is_target(self) -> bool:
        return self.is_solved and self.viscosity_factor == 1


def as_solved(case: Case, parameters: Parameters) -> Case:
    """The case whose own equations these parameters give, at a viscosity factor of 1."""
    changes: dict[str, object] = {dotted("boundary", name, "backflow"): mode for name, mode in parameters.backflow}
    changes |= {"scheme.damping": True} if parameters.damping else {}
    return case.replace(changes) if changes else case
