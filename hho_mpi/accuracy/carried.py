"""The readings of the temperature and the species, and how they change from one degree to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.accuracy.bounds import Path
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import goal_path, scalar_of
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.results.flow import Flow
from hho_mpi.results.quantities import probes
from hho_mpi.results.quantities.transport import Result, transport_results
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.fields import SPECIES, TEMPERATURE, resized


@dataclass(frozen=True)
class Carried:
    modes: dict[str, Floats]
    """Of each scalar's reconstruction, in the user's units."""
    results: list[Result]

    @classmethod
    def read(cls, problem: Problem, flow: Flow, located: probes.Located) -> Carried:
        """Collective. A scalar's own path has the L² norm of its variation."""
        results, measures = transport_results(problem, flow, located), problem.cells.measures
        for name, field in flow.scalars.items():
            local = [measures.sum(), measures @ field.modes[:, 0], measures @ np.sum(field.modes**2, axis=1)]
            volume, total, squares = reduced(problem.comm, np.array(local))
            norm = np.sqrt(max(squares - total**2 / volume, 0))
            results.append((tuple(name.split(".", 1)), norm, np.sqrt(squares + volume * (1e-3 * field.offset) ** 2)))
        for goal in map(goal_path, problem.case.accuracy.goals if problem.case.accuracy.tolerance else ()):
            if scalar_of(goal) and goal not in [path for path, *_ in results]:
                raise problem.case.error("accuracy.goals", f"'{'.'.join(goal)}': no fluid passes there to weight it")
        modes = {name: field.modes.copy() for name, field in flow.scalars.items()}
        for name, field in flow.scalars.items():
            modes[name][:, 0] += field.offset
        return cls(modes, results)

    def changes_from(
        self, lower: Carried, problem: Problem, located: probes.Located
    ) -> tuple[dict[Path, float], dict[Path, Floats]]:
        """Collective. For each result, the L² change of its scalar; and for those at points, that nearby."""
        comm, overall, nearby = problem.comm, {}, {}
        for name, modes in self.modes.items():
            squares = np.sum((modes - resized(lower.modes[name], modes.shape[1])) ** 2, axis=1)
            norm = float(np.sqrt(comm.allreduce(float(problem.cells.measures @ squares))))
            for path in (path for path, *_ in self.results if scalar_of(path) == name):
                overall[path] = norm
                if path[0] == "probes":
                    around = np.zeros(len(located.points))
                    np.maximum.at(around, located.indices, squares[located.cells])
                    nearby[path] = np.sqrt(reduced(comm, around, MPI.MAX))
                elif path[-1] == "max_temperature":
                    cells = problem.mesh.regions[path[1]]
                    reach = modes[cells, 0] + 2 * np.linalg.norm(modes[cells, 1:], axis=1)
                    rivals = cells[reach >= comm.allreduce(float(modes[cells, 0].max(initial=-np.inf)), MPI.MAX)]
                    nearby[path] = np.sqrt(comm.allreduce(float(squares[rivals].max(initial=0)), MPI.MAX))
        return overall, nearby

    def beside(self, velocity: Floats, goals: list[Path], problem: Problem) -> Floats:
        """Collective. The modes whose errors steer refinement: the goals' scalars too, each over its own variation."""
        if not (names := sorted(set(filter(None, map(scalar_of, goals))))):
            return velocity

        def relative(modes: Floats, least: float) -> Floats:
            ends = np.array([modes[..., 0].max(initial=-np.inf), -modes[..., 0].min(initial=np.inf)])
            return modes / max(reduced(problem.comm, ends, MPI.MAX).sum(), least, 1e-300)

        slowest = 1e-6 * problem.comm.allreduce(float(problem.viscosity.max(initial=0)), MPI.MAX) / problem.width()
        scalars = [relative(self.modes[name][:, None], 0) for name in names]
        return np.concatenate([relative(velocity, slowest), *scalars], axis=1)


def fault_of_goal(case: Case, goal: Path) -> str:
    """Of one that reads a scalar. Empty if it has none."""
    name, table = scalar_of(goal), case.boundary.get(goal[1]) if goal[0] == "boundaries" else None
    if name == TEMPERATURE and not case.heat:
        return "the case has no [heat] table"
    if name != TEMPERATURE and name.removeprefix(SPECIES) not in case.species:
        return f"the case has no table [{name}]"
    if goal[-1].startswith(("bulk", "variance")) and table and table.type in ("wall", "slip"):
        return "no fluid passes there to weight it"
    return ""
