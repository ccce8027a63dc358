"""What the solvers of the condensed system share: a KSP whose preconditioner is kept for as long as it works."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.arrays import Floats, Ints
from hho_mpi.scheme.batch import Batch
from hho_mpi.solver.linearisation import Condensed, Linearisation
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.unknowns import Unknowns

PREFIX = "condensed_"
Reason = PETSc.KSP.ConvergedReason


@dataclass(frozen=True)
class LinearResult:
    solution: Condensed | None
    iterations: int
    residual: float = 0.0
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
        self.solution = self.own(self.right_side.duplicate())
        self.ksp = self.own(PETSc.KSP().create(self.comm))
        self.ksp.setOptionsPrefix(PREFIX)
        self.pressure_scale = np.ones(self.skeleton.n_cells)
        self.is_worn = True
        """The preconditioner is to be made anew for the next Jacobian."""
        self._has_own_tolerance = PETSc.Options(PREFIX).hasName("ksp_rtol")
        self._is_fresh, self._digits = False, 0.0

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

    def solve(self, jacobian: Linearisation, right_side: Condensed, tolerance: float, go_on: bool) -> LinearResult:
        """With `go_on`, from the last solution, which was for the same right side."""
        iterations = self._iterate(jacobian, right_side, tolerance, go_on)
        if self.ksp.getConvergedReason() <= 0 and not self._is_fresh:
            with jacobian.stopwatch.phase("assembly"):
                self.prepare_renewal(jacobian)
            self._renew(jacobian)
            iterations += self._iterate(jacobian, right_side, tolerance, go_on=False)
        if (reason := self.ksp.getConvergedReason()) <= 0:
            self.is_worn = True
            return LinearResult(
                None, iterations, failure=f"{reason_name(Reason, reason)} after {iterations} iterations"
            )
        self.learn(self.ksp.getIterationNumber(), self._digits, self._is_fresh)
        nodes, cells = np.split(self.solution.array_r.copy(), [self.n_velocities])
        solution = Condensed(nodes.reshape(right_side.nodes.shape), self.pressure_scale * cells)
        return LinearResult(solution, iterations, self.ksp.getResidualNorm())

    def prepare_renewal(self, jacobian: Linearisation) -> None:
        """Assemble what `update` left out because the preconditioner was to be kept."""

    def learn(self, iterations: int, digits: float, is_fresh: bool) -> None:
        self.is_worn = self.ksp.getType() == "preonly" or (not is_fresh and iterations > self.patience(digits))

    def load(self, right_side: Condensed) -> None:
        self.right_side.array[:] = np.concatenate([right_side.nodes.ravel(), self.pressure_scale * right_side.cells])

    def divergence_rows(self, batch: Batch) -> Floats:
        """B = −∫_F v_F·n on each face's constant mode, (cells, faces, d), and zero where v_F·n is given."""
        nodes = self.skeleton.face_nodes[batch.faces]
        is_free = (nodes >= 0) & ~np.isin(nodes, self.unknowns.slip_nodes)
        return -(is_free * batch.element.face_measures)[..., None] * batch.element.normals

    def node_ids(self, batch: Batch) -> Ints:
        """(cells, faces), with -1 for a fixed face, whose entries PETSc then drops."""
        return np.append(self.skeleton.ids, -1)[self.skeleton.face_nodes[batch.faces]]

    def _renew(self, jacobian: Linearisation) -> None:
        with jacobian.stopwatch.phase("preconditioner"):
            self.precondition()
        self._is_fresh, self.is_worn = True, False

    def _iterate(self, jacobian: Linearisation, right_side: Condensed, tolerance: float, go_on: bool) -> int:
        with jacobian.stopwatch.phase("krylov"):
            self.load(right_side)
            norm = self.right_side.norm()
            if not self._has_own_tolerance:
                # Scaling may inflate the right side, and the step must lower Newton's own norm.
                plain = np.append(right_side.nodes, jacobian.equations.continuity_weights * right_side.cells)
                plain_norm = np.sqrt(self.comm.allreduce(plain @ plain))
                self.ksp.setTolerances(rtol=max(tolerance * (plain_norm / norm if norm > plain_norm else 1), 1e-13))
            relative, absolute, _, _ = self.ksp.getTolerances()
            self._target = max(relative * norm, absolute, np.finfo(float).tiny)
            self.ksp.setInitialGuessNonzero(go_on and self.ksp.getType() != "preonly")
            self.ksp.setConvergenceTest(self._judge)
            self.ksp.solve(self.right_side, self.solution)
            self.ksp.setConvergenceTest(None)
        return self.ksp.getIterationNumber()

    def _judge(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        """PETSc's usual test, but an old preconditioner is given up as soon as it falls behind."""
        if not np.isfinite(norm):
            return Reason.DIVERGED_NANORINF
        digits_left = float(np.log10(max(norm / self._target, 1)))
        if iteration == 0:
            self._digits = digits_left
        if digits_left == 0:
            return Reason.CONVERGED_RTOL
        gained = 1 - digits_left / self._digits
        if not self._is_fresh and iteration - 2 > gained * 1.3 * self.patience(self._digits):
            return Reason.DIVERGED_DTOL
        return Reason.DIVERGED_MAX_IT if iteration >= ksp.getTolerances()[3] else Reason.ITERATING


def reason_name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
