"""Flow rates as velocities: uniform at first, which tells the scale of the flow, and then developed."""

from __future__ import annotations

from hho_mpi.case import Case
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.scheme.terms.rheology import Rheology


def spread_flow_rates(case: Case, part: MeshPart, assigned: dict[str, Ints], boundary: Boundary) -> None:
    """Collective."""
    for name, condition in case.boundary.items():
        if condition.flow_rate is not None and condition.partner is None:
            rows = boundary.rows(assigned[name])
            if not (area := part.comm.allreduce(boundary.measures[rows].sum())):
                raise case.error(
                    f"boundary.{name}.flow_rate", "this table covers no face. Give it to a boundary that has some"
                )
            boundary.add_flux(rows, -condition.flow_rate * boundary.measures[rows] / area)


def develop_profiles(
    case: Case, part: MeshPart, assigned: dict[str, Ints], boundary: Boundary, rheology: Rheology | None
) -> None:
    """Collective."""
    for name, condition in case.boundary.items():
        if condition.profile == "developed":
            from hho_mpi.problem.inlets.profiles import develop  # which imports SciPy's solvers

            develop(case, name, part, assigned, boundary, rheology)
