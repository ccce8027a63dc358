"""What the solvers of the condensed system share: a KSP whose preconditioner is kept for as long as it works."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, Ints, offsets_of, sum_by
from hho_mpi.runtime.parallel import Exchange, owners
from hho_mpi.solver.petsc import Owner, indices, reason_name
from hho_mpi.solver.system.jacobian import Condensed, Jacobian
from hho_mpi.solver.system.pressures import Entries
from hho_mpi.solver.system.system import System

PREFIX = "condensed_"
Reason = PETSc.KSP.ConvergedReason
TIGHTEST_TOLERANCE = 1e-13
WINDOW = 20
"""The iterations over which a solve's progress is judged."""
LONGEST_TRY = 80
"""Iterations, where a stronger solver is in reserve."""

Review = Callable[[Condensed], float]
"""Looks at a solution that meets the first tolerance, and gives the one to go on to."""


@dataclass(frozen=True)
class LinearResult:
    solution: Condensed | None
    iterations: int
    failure: str = ""


class CondensedSolver(Owner, ABC):
    """A vector holds each rank's faces and then its pressures. Those, and their equations, are scaled to forces."""

    name: str
    description: str
    matrix: PETSc.Mat

    def __init__(self, system: System) -> None:
        super().__init__(system.comm)
        self.system, self.problem, self.skeleton = system, system.problem, system.skeleton
        self.on_faces = self.skeleton.n_owned * system.block
        self.size = self.on_faces + system.pressures.size
        self.right_side = self.own(PETSc.Vec().createMPI((self.size, None), comm=self.comm))
        self.solution, self._iterate = (self.own(self.right_side.duplicate()) for _ in range(2))
        self.ksp = self.own(PETSc.KSP().create(self.comm))
        self.ksp.setOptionsPrefix(PREFIX)
        self.pressure_scale = np.ones(system.pressures.size)
        self.is_stale = True
        """The preconditioner is to be made anew for the next Jacobian."""
        self.is_last_resort = False
        """Nothing else is left to try, so a slow solve is watched for twice as long."""
        self._has_own_tolerance = PETSc.Options(PREFIX).hasName("ksp_rtol")
        self._is_fresh, self._digits = False, 0.0
        self._review: Review | None = None

    @abstractmethod
    def assemble(self, jacobian: Jacobian, refresh: bool) -> None:
        """Fill the matrices; with `refresh`, those that the preconditioner is made from as well."""

    @abstractmethod
    def precondition(self) -> None:
        """Make the preconditioner from what was assembled."""

    @abstractmethod
    def patience(self, digits: float) -> float:
        """The iterations that an old preconditioner may take to gain these digits, before a new one is cheaper."""

    def update(self, jacobian: Jacobian) -> None:
        with self.system.stopwatch.phase("assembly"):
            self.assemble(jacobian, refresh=self.is_stale)
        self._is_fresh = False
        if self.is_stale and not jacobian.fault():
            self._renew()

    def solve(
        self, jacobian: Jacobian, right_side: Condensed, tolerance: float, review: Review | None = None
    ) -> LinearResult:
        self._tolerance, self._review = tolerance, None if self._has_own_tolerance else review
        iterations = self._run(jacobian, right_side)
        if self.ksp.getConvergedReason() <= 0 and not self._is_fresh:
            with self.system.stopwatch.phase("assembly"):
                self.prepare_renewal(jacobian)
            self._renew()
            iterations += self._run(jacobian, right_side)
        self._review = None
        if (reason := self.ksp.getConvergedReason()) <= 0:
            self.is_stale = True
            return LinearResult(None, iterations, f"{reason_name(Reason, reason)} after {iterations} iterations")
        self.learn(self.ksp.getIterationNumber(), self._digits, self._is_fresh)
        return LinearResult(self.unscaled(self.solution), iterations)

    def prepare_renewal(self, jacobian: Jacobian) -> None:
        """Assemble what `update` left out because the preconditioner was to be kept."""

    def learn(self, iterations: int, digits: float, is_fresh: bool) -> None:
        self.is_stale = self.ksp.getType() == "preonly" or (not is_fresh and iterations > self.patience(digits))

    def unscaled(self, vector: PETSc.Vec) -> Condensed:
        faces, pressures = np.split(vector.array_r.copy(), [self.on_faces])
        return Condensed(faces.reshape(-1, *self.system.layout.face_shape), self.pressure_scale * pressures)

    def by_rows(self, entries: Entries, offsets: Ints) -> tuple[Ints, Ints, Floats]:
        """This rank's rows, compressed as PETSc takes them, of a matrix whose rows the ranks share by `offsets`."""
        rows, columns, values = map(Exchange(self.comm, owners(offsets, entries[0])).send, entries)
        first, last, width = *offsets[self.comm.rank : self.comm.rank + 2], int(columns.max(initial=0)) + 1
        distinct, repeats = np.unique((rows - first) * width + columns, return_inverse=True)
        starts = offsets_of(np.bincount(distinct // width, minlength=last - first))
        return indices(starts), indices(distinct % width), sum_by(repeats, values, len(distinct))

    def _renew(self) -> None:
        with self.system.stopwatch.phase("preconditioner"):
            self.precondition()
        self._is_fresh, self.is_stale = True, False

    def _run(self, jacobian: Jacobian, right_side: Condensed) -> int:
        with self.system.stopwatch.phase("krylov"), Owner(self.comm) as owner:
            self.right_side.array[:] = np.append(right_side.faces, self.pressure_scale * right_side.pressures)
            # Scaling may inflate the right side, and the step must lower Newton's own norm.
            weights = self.system.pressures.weights(jacobian.parameters, jacobian.shift)
            plain = np.append(right_side.faces, weights * right_side.pressures)
            plain_norm, norm = np.sqrt(self.comm.allreduce(plain @ plain)), self.right_side.norm()
            self._deflation = plain_norm / norm if norm > plain_norm else 1.0
            self._aim_at(self._tolerance)
            operator, for_preconditioner = self.matrix, [*map(owner.own, self.ksp.getOperators())][1]
            if any(each.couplings for _, each in jacobian.on_faces):
                coupled = _Coupled(self.matrix, jacobian)
                operator = owner.own(PETSc.Mat().createPython(self.matrix.getSizes(), coupled, comm=self.comm))
                operator.setUp()
            self.ksp.setOperators(operator, for_preconditioner)
            self.ksp.setConvergenceTest(self._judge)
            self.ksp.solve(self.right_side, self.solution)
            self.ksp.setConvergenceTest(None)
            self.ksp.setOperators(self.matrix, for_preconditioner)
        return self.ksp.getIterationNumber()

    def _aim_at(self, tolerance: float) -> None:
        self._tolerance = tolerance
        if not self._has_own_tolerance:
            self.ksp.setTolerances(rtol=max(tolerance * self._deflation, TIGHTEST_TOLERANCE))

    def _judge(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        """PETSc's usual test, with a review on the way. An old preconditioner is given up if it falls behind."""
        if not np.isfinite(norm):
            return Reason.DIVERGED_NANORINF
        if iteration == 0:
            self._norms: list[float] = []
        self._norms.append(norm)
        if norm <= ksp.getTolerances()[1]:
            return Reason.CONVERGED_ATOL
        gained = float(np.log10(self._norms[0] / norm))
        # Reviewing within the solve keeps the Krylov space, which a second solve would have to build again.
        if self._review and -np.log10(ksp.getTolerances()[0]) <= gained < -np.log10(TIGHTEST_TOLERANCE):
            review, self._review = self._review, None
            self._aim_at(min(self._tolerance, review(self.unscaled(ksp.buildSolution(self._iterate)))))
        relative, _, _, most = ksp.getTolerances()
        self._digits = float(-np.log10(max(relative, TIGHTEST_TOLERANCE)))
        if gained >= self._digits:
            return Reason.CONVERGED_RTOL
        if not self._is_fresh and iteration - 2 > 1.3 * self.patience(self._digits) * gained / self._digits:
            return Reason.DIVERGED_DTOL
        return Reason.DIVERGED_MAX_IT if iteration >= most or self._is_hopeless(most) else Reason.ITERATING

    def _is_hopeless(self, most: int) -> bool:
        """At its recent rate, the solve would take more than twice the iterations that it has left."""
        norms, window = self._norms, WINDOW * (1 + self.is_last_resort)
        most = most if self.is_last_resort or not self._is_fresh else min(most, LONGEST_TRY)
        if len(norms) <= window:
            return False
        rate, missing = np.log10(norms[-1 - window] / norms[-1]) / window, self._digits - np.log10(norms[0] / norms[-1])
        return bool(2 * (most - len(norms) + 1) * rate < missing)


@dataclass
class _Coupled:
    matrix: PETSc.Mat
    jacobian: Jacobian

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        self.matrix.mult(vector, result)
        self.jacobian.add_couplings(vector.array_r, result.array)
