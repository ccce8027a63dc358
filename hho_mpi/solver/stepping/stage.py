"""The equations of one step, F(x) + M ẋ = 0, solved by a Jacobian and factors that serve for many steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.fields import PRESSURE
from hho_mpi.scheme.terms.term import Parameters
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.stepping.sizes import Sizes
from hho_mpi.solver.system.jacobian import Jacobian

LEFT_OVER = 0.3
"""Of the error that a step may make."""
LEAST_GAIN = 0.01
"""The next guess is extrapolated, which magnifies what is left by up to 63 times."""
MOST_ITERATIONS = 8
"""By one Jacobian."""
SHIFT_DRIFT = 1.5
LINEAR_TOLERANCE = 3e-3


class Stage:
    """Anderson's acceleration makes up for the Jacobian's age, and for a change in its shift. Collective."""

    def __init__(
        self, linear: LinearSolver, sizes: Sizes, parameters: Parameters, linear_tolerance: float | None
    ) -> None:
        self.parameters = parameters
        self.linear, self.system, self.sizes = linear, linear.system, sizes
        self.linear_tolerance, self._adaptive_tolerance = linear_tolerance, LINEAR_TOLERANCE
        self.iterations = self.jacobians = self._failures = 0
        self.failure = ""
        self._rate, self._is_due = 1.0, True
        self._cost = self._served = 0
        """Of the present Jacobian: its iterations, with those that it cost to make; and its steps."""
        self._shift = self._preconditioned_shift = 0.0

    def solve(
        self,
        x: Floats,
        residual: Callable[[], Floats],
        shift: float,
        share: float,
        reduction: float,
        most_jacobians: int = 6,
    ) -> bool:
        """In place, until the error is well within this share of the fields' sizes, or has fallen by `reduction`."""
        self._clear_null_space(x)
        before, first_steps = self.iterations, []
        is_due = self._is_due or abs(np.log(shift / self._shift)) > np.log(SHIFT_DRIFT)
        for _ in range(most_jacobians):
            if is_due:
                self.renew(x, shift)
                before = self.iterations
            self._rate = max(self._rate, abs(shift / self._shift - 1))
            is_solved, first_step = self._iterate(x, residual, share, reduction, is_due)
            if is_solved:
                spent = self.iterations - before
                self._cost, self._served, self._failures = self._cost + spent, self._served + 1, 0
                self._is_due = spent > self._cost / self._served + 0.5  # from here on, its mean cost would rise
                return True
            first_steps += [first_step] if is_due else []
            if is_due and not first_step < 10 * first_steps[0]:
                break
            is_due = True
        self.failure, self._is_due = self.linear.failure or "Newton's method did not converge", True
        self.linear.failure, self._failures = "", self._failures + 1
        self.linear.start_over()
        if (
            self._failures == 2 and self.system.problem.may_damp
        ):  # a face's equation has no rate that a short step helps
            self.parameters = replace(self.parameters, damping=1.0)
        return False

    def renew(self, x: Floats, shift: float) -> None:
        """Factors are made with each Jacobian. An approximate preconditioner is kept for as long as it works."""
        system, is_direct = self.system, self.linear.current.name == "direct"
        if is_direct or not 0.5 < self._preconditioned_shift / shift < 2:
            self.linear.mark_stale()
            self._preconditioned_shift = shift
        self.linear.update(jacobian := Jacobian(system, system.state(x), self.parameters, shift))
        # In a short step the inertia fills the residual's norm, and would hide what is left of all else.
        problem = system.problem
        widths = 2 * problem.dimension * problem.cells.measures / problem.perimeters
        rates = (jacobian.speed + 10 * problem.viscosity / widths) / widths
        slowest = system.comm.allreduce(float(rates.min(initial=np.inf)), MPI.MIN)
        self._adaptive_tolerance = LINEAR_TOLERANCE * (1 if is_direct else float(np.clip(slowest / shift, 1e-6, 1)))
        self.jacobians, self._shift, self._is_due = self.jacobians + 1, shift, False
        self._rate, self._cost, self._served = 1.0, 25 if is_direct else 4, 0

    def _clear_null_space(self, x: Floats) -> None:
        """No step corrects a free level of the pressure, or a constrained mode, so extrapolation would blow them up."""
        problem, state = self.system.problem, self.system.state(x, is_step=True)
        means = state[PRESSURE].cells[:, 0]
        means -= problem.components.means(means, problem.has_free_level)
        self.system.store(state, x)

    def _iterate(
        self, x: Floats, residual: Callable[[], Floats], share: float, reduction: float, is_fresh: bool
    ) -> tuple[bool, float]:
        """Also the length of the first correction. Where it goes astray, x is left at the last that can be trusted."""
        guess = x.copy()
        comm, steps, results, norms = self.system.comm, [], [], []
        for iteration in range(MOST_ITERATIONS):
            step = np.empty_like(x)
            self.iterations += 1
            if not self.linear.solve(residual(), step, self.linear_tolerance or self._adaptive_tolerance):
                x[:] = guess
                return False, np.inf
            results.append(x - step)
            if not iteration:
                weights = 1 / self.sizes.tolerances(share, self.sizes.of(results[0]), True, np.empty_like(x))
            steps.append(step * weights)
            stacked = np.array(steps)
            products = reduced(comm, stacked @ stacked.T)
            norms.append(float(np.sqrt(products[-1, -1])) if np.isfinite(products).all() else np.inf)
            if norms[-1] == np.inf or norms[-1] > max(norms[0], 1):
                x[:] = results[0] if is_fresh else guess
                break
            x[:] = _least_mixture(products) @ np.array(results) if iteration else results[0]
            self._rate = max(norms[-1] / norms[-2], 0.3 * self._rate * (self._rate < 1)) if iteration else self._rate
            left = norms[-1] * min(self._rate / max(1 - self._rate, 0.1), 3)
            is_small = left <= max(LEFT_OVER, reduction * norms[0])
            if is_small and (left <= max(LEAST_GAIN * norms[0], 0.01 * LEFT_OVER) or iteration >= 2):
                self._rate *= 1 if iteration else 1.3  # a rate that is not measured is trusted less with each step
                return True, 0.0
            if iteration >= 2 and norms[-1] > 0.6 * norms[-3]:
                break
        return False, float(np.sqrt(comm.allreduce(np.sum(self.system.views(guess - results[0])[1] ** 2))))


def _least_mixture(products: Floats) -> Floats:
    """The weights, with a sum of 1, that give the shortest sum of vectors with these inner products."""
    lengths = np.sqrt(np.diag(products)) + 1e-150
    cosines = products / lengths / lengths[:, None] + 1e-10 * np.eye(len(lengths))
    weights = np.linalg.solve(cosines, lengths.min() / lengths) / lengths
    return np.asarray(weights / weights.sum())
