"""What the solvers of the condensed system share: a KSP whose preconditioner is kept for as long as it works."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.scheme.batch import Batch
from hho_mpi.solver.linear.couplings import Coupled
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.linearisation import Condensed, Linearisation
from hho_mpi.solver.system.unknowns import Unknowns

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
    """A vector holds each rank's nodes and then its pressures. Those, and their equations, are scaled to forces."""

    name: str
    description: str

    def __init__(self, unknowns: Unknowns) -> None:
        super().__init__(unknowns.comm)
        self.unknowns, self.problem, self.skeleton = unknowns, unknowns.problem, unknowns.skeleton
        self.n_velocities = self.skeleton.n_owned * unknowns.block
        self.size = self.n_velocities + self.skeleton.n_cells
        self.right_side = self.own(PETSc.Vec().createMPI((self.size, None), comm=self.comm))
        self.solution, self._iterate = (self.own(self.right_side.duplicate()) for _ in range(2))
        self.ksp = self.own(PETSc.KSP().create(self.comm))
        self.ksp.setOptionsPrefix(PREFIX)
        self.pressure_scale = np.ones(self.skeleton.n_cells)
        self.is_worn = True
        """The preconditioner is to be made anew for the next Jacobian."""
        self.is_last_resort = False
        """Nothing else is left to try, so a slow solve is watched for twice as long."""
        self._has_own_tolerance = PETSc.Options(PREFIX).hasName("ksp_rtol")
        self._is_fresh, self._digits = False, 0.0
        self._review: Review | None = None
        self._coupled = Coupled()

    @abstractmethod
    def assemble(self, jacobian: Linearisation, refresh: bool) -> None:
        """Fill the matrices; with `refresh`, those that the preconditioner is made from as well."""

    @abstractmethod
    def precondition(self) -> None:
        """Make the preconditioner from what was assembled."""

    @abstractmethod
    def patience(self, digits: float) -> float:
        """The iterations that an old preconditioner may take to gain these digits, before a new one is cheaper."""

    def update(self, jacobian: Linearisation) -> None:
        with jacobian.stopwatch.phase("assembly"):
            self.assemble(jacobian, refresh=self.is_worn)
        self._is_fresh = False
        if self.is_worn:
            self._renew(jacobian)

    def solve(
        self, jacobian: Linearisation, right_side: Condensed, tolerance: float, review: Review | None = None
    ) -> LinearResult:
        self._tolerance, self._review = tolerance, None if self._has_own_tolerance else review
        iterations = self._run(jacobian, right_side)
        if self.ksp.getConvergedReason() <= 0 and not self._is_fresh:
            with jacobian.stopwatch.phase("assembly"):
                self.prepare_renewal(jacobian)
            self._renew(jacobian)
            iterations += self._run(jacobian, right_side)
        self._review = None
        if (reason := self.ksp.getConvergedReason()) <= 0:
            self.is_worn = True
            return LinearResult(None, iterations, f"{reason_name(Reason, reason)} after {iterations} iterations")
        self.learn(self.ksp.getIterationNumber(), self._digits, self._is_fresh)
        return LinearResult(self._unscaled(self.solution), iterations)

    def prepare_renewal(self, jacobian: Linearisation) -> None:
        """Assemble what `update` left out because the preconditioner was to be kept."""

    def learn(self, iterations: int, digits: float, is_fresh: bool) -> None:
        self.is_worn = self.ksp.getType() == "preonly" or (not is_fresh and iterations > self.patience(digits))

    def load(self, right_side: Condensed) -> None:
        self.right_side.array[:] = np.concatenate([right_side.nodes.ravel(), self.pressure_scale * right_side.cells])

    def divergence_rows(self, batch: Batch) -> Floats:
        """B = −∫_F v_F·n as (cells, faces, d, face modes), and zero where v_F·n is given."""
        nodes = self.skeleton.face_nodes[batch.faces]
        is_free = (nodes >= 0) & ~np.isin(nodes, self.unknowns.slip_nodes)
        return -(is_free * batch.element.face_measures)[..., None, None] * batch.element.normal_modes

    def node_ids(self, batch: Batch) -> Ints:
        """(cells, faces), with -1 for a fixed face, whose entries PETSc then drops."""
        return np.append(self.skeleton.ids, -1)[self.skeleton.face_nodes[batch.faces]]

    def _unscaled(self, vector: PETSc.Vec) -> Condensed:
        nodes, cells = np.split(vector.array_r.copy(), [self.n_velocities])
        return Condensed(nodes.reshape(-1, *self.unknowns.face_shape), self.pressure_scale * cells)

    def _renew(self, jacobian: Linearisation) -> None:
        with jacobian.stopwatch.phase("preconditioner"):
            self.precondition()
        self._is_fresh, self.is_worn, self._coupled.responses = True, False, None

    def _run(self, jacobian: Linearisation, right_side: Condensed) -> int:
        with jacobian.stopwatch.phase("krylov"):
            self.load(right_side)
            # Scaling may inflate the right side, and the step must lower Newton's own norm.
            plain = np.append(right_side.nodes, jacobian.equations.continuity_weights * right_side.cells)
            plain_norm, norm = np.sqrt(self.comm.allreduce(plain @ plain)), self.right_side.norm()
            self._deflation = plain_norm / norm if norm > plain_norm else 1.0
            self._aim_at(self._tolerance)
            self.ksp.setConvergenceTest(self._judge)
            with self._coupled.within(self.ksp, jacobian):
                self.ksp.solve(self.right_side, self.solution)
            self.ksp.setConvergenceTest(None)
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
            self._aim_at(min(self._tolerance, review(self._unscaled(ksp.buildSolution(self._iterate)))))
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


def reason_name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
