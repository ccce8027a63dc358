"""The choice of a linear solver, and the next one to try when it fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats
from hho_mpi.solver.linear.direct import Direct
from hho_mpi.solver.linear.fieldsplit import Fieldsplit
from hho_mpi.solver.linear.krylov import CondensedSolver
from hho_mpi.solver.linear.multilevel.designs import DESIGNS
from hho_mpi.solver.linear.scalar import Multilevel
from hho_mpi.solver.sizing import Size, direct_fits, first_solver, memory_share
from hho_mpi.solver.system.jacobian import Condensed, Jacobian
from hho_mpi.solver.system.system import System


class LinearSolver:
    """Turns residuals into Newton steps, by the first solver on its ladder that copes."""

    def __init__(self, system: System, choice: str, say: Callable[[str], None], iterations: list[int]) -> None:
        """The count of each solve is added to `iterations`."""
        self.system, self.say, self.iterations = system, say, iterations
        self._ladder = _ladder(system, choice)
        self._start(0)
        self.jacobian: Jacobian | None = None
        self.last_used = self.current.name
        self.failure = self._fault = ""

    def update(self, jacobian: Jacobian) -> None:
        self.jacobian = jacobian
        self.current.update(jacobian)
        self._fault = jacobian.fault()

    def solve(
        self, residual: Floats, step: Floats, tolerance: float, review: Callable[[Floats], float] | None = None
    ) -> bool:
        """`review` sees a step that meets `tolerance`, and gives the tolerance to go on to."""
        jacobian = self.jacobian
        assert jacobian is not None
        if self._fault:
            self.failure = self._fault
            return False
        with self.system.stopwatch.phase("condensation"):
            right_side, held = jacobian.reduce(residual)

        def recovered(solution: Condensed) -> Floats:
            with self.system.stopwatch.phase("condensation"):
                jacobian.recover(solution, held, step)
            return step

        review_condensed = (lambda solution: review(recovered(solution))) if review else None
        self.iterations.append(0)
        while True:
            result = self.current.solve(jacobian, right_side, tolerance, review_condensed)
            self.iterations[-1] += result.iterations
            if result.solution is not None:
                recovered(result.solution)
                self.last_used = self.current.name
                return True
            failure = f"the linear solver, {self.current.description}, failed with {result.failure}"
            if self._rung + 1 == len(self._ladder):
                self.failure = failure
                return False
            failed = self.current.description
            self._move_to(self._rung + 1)
            self.say(f"{failure}; falling back on {self.current.description}")
            self.system.problem.warnings.add(
                "fallback",
                f"{failed} did not converge, and {self.current.description} took over. "
                "That costs time and memory, but no accuracy",
            )
            self.current.update(jacobian)

    def mark_stale(self) -> None:
        self.current.is_stale = True

    def start_over(self) -> None:
        """After a Newton solve that went astray, whose Jacobians say nothing about the next one's."""
        if self._rung:
            self._move_to(0)
        self.mark_stale()
        self.jacobian = None

    def destroy(self) -> None:
        self.current.destroy()
        self.jacobian = None

    def _move_to(self, rung: int) -> None:
        self.current.destroy()
        self._start(rung)

    def _start(self, rung: int) -> None:
        self._rung, self.current = rung, self._ladder[rung](self.system)
        self.current.is_last_resort = rung + 1 == len(self._ladder)


def _ladder(system: System, choice: str) -> list[Callable[[System], CondensedSolver]]:
    """Only `auto` changes from one kind of solver to the other, and no later rung is one that memory cannot hold."""
    problem, comm = system.problem, system.comm
    size = Size(
        problem.dimension,
        problem.scheme.degree,
        problem.part.total_cells,
        problem.part.total_faces,
        system.layout.face_shape[0],
        comm.size,
    )
    is_gentle, kind = (
        problem.is_gentle() and not system.layout.scalars,
        Fieldsplit if system.layout.has_flow else Multilevel,
    )
    designs = [
        design
        for design in DESIGNS[problem.dimension]
        if (is_gentle or not design.is_for_gentle_flows)
        and memory_share(comm, size.bytes_needed("fieldsplit", design.relative_memory)) < 1
    ] or DESIGNS[problem.dimension][:1]
    drag = comm.allreduce(float((problem.resistance / problem.viscosity).max(initial=0)), MPI.MAX)
    if drag * problem.width() ** 2 > 1e8:  # single precision would lose the faces' tangential velocities beside it
        designs = [replace(design, precision=np.float64) for design in designs]
    iterative: list[Callable[[System], CondensedSolver]] = [
        partial(kind, design=design.at_degree(size.degree)) for design in designs
    ]
    if first_solver(comm, size, choice, is_gentle) == "direct":
        return [Direct, *iterative[-1:]] if choice == "auto" else [Direct]
    return [*iterative, Direct] if choice == "auto" and direct_fits(comm, size) else iterative
