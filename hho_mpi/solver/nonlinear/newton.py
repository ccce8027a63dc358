"""Newton's method by SNES, on the whole state. Its preconditioner condenses, solves, and substitutes back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.options import default_options
from hho_mpi.scheme.fields import State
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.nonlinear.lagging import solve_by_earlier, solves_for_a_jacobian
from hho_mpi.solver.petsc import Owner, reason_name
from hho_mpi.solver.system.jacobian import Jacobian
from hho_mpi.solver.system.system import Scales

Reason = PETSc.SNES.ConvergedReason
SHORTEST_STEP = 0.04
"""Where Newton needs more damping than this, continuation is the quicker way."""
ROUGH_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Progress:
    """After each Newton step, and before the first."""

    iteration: int
    residual: float
    """Relative to the forces that it is the balance of."""
    reduction: float
    """Of the residual, since this solve began."""
    linear_iterations: int


@dataclass(frozen=True)
class Attempt:
    converged: bool
    iterations: int
    residual: float
    failure: str


class Newton(Owner):
    def __init__(self, linear: LinearSolver, linear_tolerance: float | None) -> None:
        super().__init__(linear.system.comm)
        self.system, self.problem, self.linear = linear.system, linear.system.problem, linear
        self.linear_tolerance, self.parameters = linear_tolerance, self.problem.parameters
        self._scales = self._accepted = Scales(0, 0)
        self._drift = 0.0
        """How far the linear solver's Jacobian is from the present one, relative; 0 where it is that one."""
        self.x, self.residual, self._work = (self.system.vector() for _ in range(3))

        self.snes = self.own(PETSc.SNES().create(self.comm))
        sizes = (self.x.getSizes(),) * 2
        jacobian = self.own(PETSc.Mat().createPython(sizes, _Jacobian(self), comm=self.comm))
        jacobian.setUp()
        self.snes.setFunction(self._evaluate, self.residual)
        self.snes.setJacobian(self._linearise, jacobian)
        self.snes.setTolerances(rtol=0, atol=0, stol=0, max_it=10**6)
        self.snes.setMaxFunctionEvaluations(10**9)
        self.snes.getKSP().setType("preonly")
        self.snes.getKSP().getPC().setType("python")
        self.snes.getKSP().getPC().setPythonContext(_Condensation(self))
        line_search: dict[str, object] = {"type": "bt", "minlambda": SHORTEST_STEP}
        if PETSc.Sys.getVersion() < (3, 24):  # its default would cut the steps of a case in small units
            line_search["maxstep"] = 1e300
        # Where a fluid thins, a good step may well raise the residual: allow √2, and wait longer for a fall.
        self._patience = 2 if self.problem.rheology is None else 5
        if self.problem.rheology is not None:
            line_search["alpha"] = -0.5
        if self.problem.has_yield_stress:  # a plug's residual stays large until its last digits are right
            line_search, self._patience = {"type": "basic"}, 12
        with default_options("snes_linesearch_", line_search):
            self.snes.setFromOptions()
        self.snes.setConvergenceTest(self._judge)

    @property
    def state(self) -> State:
        return self.system.state(self.x.array_r)

    def solve(
        self,
        guess: State,
        parameters: Parameters,
        tolerance: float,
        most_steps: int,
        monitor: Callable[[Progress], bool],
    ) -> Attempt:
        """The result is `state`. The monitor ends the solve by returning True."""
        self.system.store(guess, self.x.array)
        self._is_linear = parameters.is_linear or self.problem.is_linear
        self.parameters, self._tolerance, self._most_steps, self._monitor = parameters, tolerance, most_steps, monitor
        self._norms: list[float] = []
        self.linear.failure, self._drift = "", 0.0
        try:
            self.snes.solve(None, self.x)
        except PETSc.Error as error:
            raise first_cause(error) from None
        finally:
            del self._monitor  # which holds its caller, and so this, until the garbage collector comes by
        reason = self.snes.getConvergedReason()
        if not self._norms:
            return Attempt(False, 0, np.inf, "the residual is not finite")
        if self.linear.failure:
            return Attempt(False, len(self._norms) - 1, self._relative(), self.linear.failure)
        failures = {
            Reason.DIVERGED_LINE_SEARCH: "Newton's line search found no smaller residual",
            Reason.DIVERGED_LOCAL_MIN: "Newton's method stalled",
            Reason.DIVERGED_MAX_IT: "Newton's method ran out of steps",
        }
        failure = failures.get(reason, f"Newton's method ended with {reason_name(Reason, reason)}")
        # Where no step helps any more, and rounding explains the residual, there is nothing left to gain.
        is_at_floor = reason == Reason.DIVERGED_LINE_SEARCH and self._norms[-1] < 1e3 * self._accepted.rounding
        return Attempt(reason > 0 or is_at_floor, len(self._norms) - 1, self._relative(), failure)

    def tangent(self) -> State | None:
        """The derivative of the solution in the logarithm of the viscosity, by the last Jacobian."""
        if self.linear.jacobian is None:
            return None
        self.system.sensitivity(self.state, self.parameters, "viscosity_factor", self.residual.array)
        self.residual.scale(-1)
        tolerance = self.linear_tolerance or ROUGH_TOLERANCE
        if not self.linear.solve(self.residual.array_r, self._work.array, tolerance):
            return None
        return self.system.state(self._work.array_r, is_step=True)

    def find_step(self, residual: Floats, step: Floats) -> bool:
        """Solve as tightly as the next residual can show, and no more.

        A rough step tells what even the exact one would leave of a nonlinear residual.
        """
        if self.linear_tolerance is not None:
            return self.linear.solve(residual, step, self.linear_tolerance)
        norm = self._norms[-1]
        enough = 0.1 * max(self._target(), self._tolerance * norm)  # a fluid at rest has no forces to go by
        is_settled, state = self._is_linear or enough > 0.01 * ROUGH_TOLERANCE * norm, self.state

        def goal_for(rough_step: Floats) -> float:
            if is_settled:
                return min(enough, ROUGH_TOLERANCE * norm)
            remainder = self.system.remainder(state, self.parameters, rough_step)
            # Where the remainder nears the target, this may be the last step.
            return 0.2 * remainder if remainder > 30 * enough else enough

        if self.problem.rheology is not None and not is_settled:  # whose remainder is dear: Eisenstat and Walker's rule
            gain = norm / self._norms[-2] if len(self._norms) > 1 else 1
            return self.linear.solve(residual, step, max(min(gain**2, ROUGH_TOLERANCE), enough / norm))
        if self._drift:
            if solve_by_earlier(self.linear, (state, self.parameters), self._drift, enough, goal_for, residual, step):
                return True
            self._renew_jacobian(state)
        if is_settled:
            return self.linear.solve(residual, step, goal_for(step) / norm)
        return self.linear.solve(residual, step, ROUGH_TOLERANCE, lambda rough_step: goal_for(rough_step) / norm)

    def _target(self) -> float:
        relative, absolute, _, _ = self.snes.getTolerances()
        scales = self._accepted
        return max(self._tolerance * scales.forces, 10 * scales.rounding, relative * self._norms[0], absolute)

    def _relative(self) -> float:
        return self._norms[-1] / max(self._accepted.forces, 1e11 * self._accepted.rounding, 1e-300)

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._scales = self.system.residual(self.system.state(x.array_r), self.parameters, residual.array)

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, jacobian: PETSc.Mat, _: PETSc.Mat) -> None:
        if not self._last_jacobian_will_do():
            self._renew_jacobian(self.system.state(x.array_r))
        jacobian.assemble()

    def _renew_jacobian(self, state: State) -> None:
        last, self._drift = self.linear.jacobian, 0.0
        led_here = len(self._norms) > 1 or (last is not None and last.parameters.is_linear)
        if self.problem.rheology is not None and not self._is_linear and self._relative() > 1e-2:
            self.linear.mark_stale()  # the viscosity is still changing by much
        jacobian = Jacobian(self.system, state, self.parameters, before=last if led_here else None)
        del last  # whose eliminations make room for the new ones
        self.linear.update(jacobian)

    def _last_jacobian_will_do(self) -> bool:
        """Each solve by it would cut the residual about as much as its own step did."""
        if len(self._norms) < 2 or self.linear_tolerance is not None or self.linear.current.is_stale:
            return False
        if self._is_linear or self.problem.rheology is not None:
            return self._is_linear
        before, now = self._norms[-2:]
        self._drift = self._drift or 2 * now / before
        return now * self._drift ** solves_for_a_jacobian(self.linear) < self._target()

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        norm, history = norms[2], self._norms
        if self.linear.failure:
            return Reason.DIVERGED_LINEAR_SOLVE
        history.append(norm)
        self._accepted = self._scales
        linear_iterations = self.linear.iterations[-1] if iteration else 0
        stop = self._monitor(Progress(iteration, self._relative(), norm / (history[0] or 1), linear_iterations))
        if norm <= self._target():
            return Reason.CONVERGED_FNORM_RELATIVE
        if iteration >= 1 and history[-2] / 2 < norm < 1e3 * self._accepted.rounding:
            return Reason.CONVERGED_FNORM_ABS
        if stop or iteration >= min(self._most_steps, snes.getTolerances()[3]):
            return Reason.DIVERGED_MAX_IT
        if iteration >= self._patience and min(history[-self._patience :]) > 0.7 * min(history[: -self._patience]):
            return Reason.DIVERGED_LOCAL_MIN
        return Reason.ITERATING


def first_cause(error: BaseException) -> BaseException:
    """Newer PETSc wraps what a callback raised in an error of its own, once for each solver that it passed."""
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


class _Jacobian:
    """Applied without being formed."""

    def __init__(self, newton: Newton) -> None:
        self.linear, self.snes, self.residual = newton.linear, newton.snes, newton.residual

    def mult(self, matrix: PETSc.Mat, step: PETSc.Vec, result: PETSc.Vec) -> None:
        if step == self.snes.getSolutionUpdate() and self.snes.getKSP().getType() == "preonly":
            self.residual.copy(result)  # the line search asks for J δ, which has just been made equal to it
            return
        jacobian = self.linear.jacobian
        assert jacobian is not None
        jacobian.system.derivative(jacobian.state, jacobian.parameters, step.array_r, result.array)


class _Condensation:
    def __init__(self, newton: Newton) -> None:
        self.linear, self.find_step = newton.linear, newton.find_step

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        if not self.find_step(residual.array_r, step.array):
            step.zeroEntries()  # SNES then stops, and `linear.failure` says why

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("static condensation, with this solver for the faces and the mean pressures:\n")
        self.linear.current.ksp.view(viewer)
