"""M ẋ + F(x, t) = 0 by TS's backward differences, which keep their order in the pressure and with changing data."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil, floor, sqrt

import numpy as np
from petsc4py import PETSc

from hho_mpi.case.sections.time import TimeSection
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.in_time import ProblemInTime
from hho_mpi.runtime.options import default_options
from hho_mpi.scheme.fields import State
from hho_mpi.solver.nonlinear.newton import first_cause
from hho_mpi.solver.petsc import Owner, shell_matrix
from hho_mpi.solver.stepping.stage import Stage

LEAST_SHARE = 3e-3
"""A step may make the share of the tolerance that it has of the run's time, and at least this."""
LATITUDE = 3
"""On that share, as steps are held well below the length at which they would use it up."""
SHORTEST, LONGEST = 1e-9, 1 / 8
"""Of the run's time. The shortest step is taken whatever its error, which carries the flow over a jump in its data."""
MOST_AT_SHORTEST = 200


def order_for(settings: TimeSection) -> int:
    """The fifth order is less stable than the fourth, so it serves only where a tolerance keeps the steps short."""
    return 4 if settings.tolerance is None or settings.tolerance > 3e-4 else 5


class Stepper(Owner):
    """Its methods are collective."""

    def __init__(self, stage: Stage, problems: ProblemInTime, settings: TimeSection) -> None:
        super().__init__(stage.system.comm)
        self.stage, self.system, self.sizes = stage, stage.system, stage.sizes
        self.problems, self.settings = problems, settings
        self.order = PETSc.Options().getInt("ts_bdf_order", order_for(settings))
        self.past: deque[tuple[float, Floats]] = deque(maxlen=self.order + 1)
        """The last times and their unknowns, which say all that the next step needs."""
        self.next_step = self._shift = self._time = 0.0
        self.rejected = self._at_shortest = 0
        self.roughness, self.fixed_steps = 0.0, 0
        """The sum of the relative errors of that many steps of a fixed length."""
        self._is_replaying = False
        self.x, self._residual, self._tolerances = (self.system.vector() for _ in range(3))
        self._size = self.x.getSize()

        self.ts = ts = self.own(PETSc.TS().create(self.comm))
        self._matrix = self.own(
            shell_matrix(self.comm, self.system.local_size, self.system.local_size, self.system.mass)
        )
        """TS needs one to say its shift. `Stage` holds the Jacobian."""
        ts.setType("bdf")
        ts.setIFunction(self._evaluate, self._residual)
        ts.setIJacobian(self._take_shift, self._matrix)
        ts.setSolution(self.x)
        ts.setMaxTime(2 * settings.end)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setTolerances(0.0, self._tolerances)
        ts.setErrorIfStepFails(False)
        ts.setMaxSNESFailures(10**9)
        ts.setMaxStepRejections(20)
        snes = self.own(ts.getSNES())
        snes.setType("python")
        snes.setPythonContext(_Nonlinear(self._solve))
        defaults = {
            "bdf_order": self.order,
            "adapt_type": "none" if settings.step else "basic",
            "adapt_safety": 0.8,
            "adapt_clip": "0.1,3",
            "adapt_dt_min": SHORTEST * settings.end,
        }
        with default_options("ts_", defaults):
            ts.setFromOptions()

    @property
    def time(self) -> float:
        return self.past[-1][0]

    def start(self, state: State, time: float) -> str:
        """From the nearest state that meets the constraints. Returns why that failed, if it did.

        A short Euler step projects the state and moves it on. A second one only moves it on, and so can undo that.
        """
        settings, given = self.settings, np.empty(self.system.local_size)
        self.system.store(state, given)
        self.sizes.start_from(given)
        if settings.step:
            self.next_step = min(settings.step, settings.end) * np.clip(2 * settings.step / settings.end, 1e-3, 1 / 16)
        else:
            self.next_step = 0.3 * sqrt(LEAST_SHARE * (settings.tolerance or 0)) * settings.end
            self._foresee_sizes(given, time)
        for length in self.next_step / 2 * np.array([1, 0.1, 1, 0.03, 1e-3]):
            once = self._euler(given, time, length)
            if once is not None and (twice := self._euler(once, time, length)) is not None:
                self.next_step, first = 2 * length, 2 * once - twice
                self._copy_algebraic(twice, first)
                self.resume([(time, first)])
                return ""
        return f"the initial state could not be made to fit the boundaries: {self.stage.failure}"

    def resume(self, past: Iterable[tuple[float, Floats]]) -> None:
        """TS learns the earlier steps by taking them again, with their solutions given."""
        self.past.extend(past)
        self.x.array[:], self._tolerances.array[:], self._is_replaying = self.past[0][1], 1e100, True
        self.ts.setTime(self.past[0][0])
        for time, _ in list(self.past)[1:]:
            self._step(time - self.ts.getTime())
        self._is_replaying = False

    def advance(self) -> str:
        """One step, or with a fixed `step` all that lead to its next multiple. Returns why that failed, if it did."""
        end, fixed = self.settings.end, self.settings.step
        goal = min(fixed * (floor(self.time / fixed + 1e-6) + 1), end) if fixed else end
        goal = end if end - goal < 1e-6 * (fixed or 0) else goal
        while True:
            left = goal - self.time
            length = min(self.next_step, fixed or min(LONGEST * end, self.problems.schedule.longest_step(self.time)))
            length = left / max(ceil(left / length - 1e-6), 1) if fixed or left < 4 * length else length
            if not self._step(length):
                return f"no step from t = {self.time:.6g} could be solved: {self.stage.failure}"
            taken = self.ts.getTime() - self.time
            if len(self.past) == 1:  # the first pressure owes nothing to the data's rate of change
                self._copy_algebraic(self.x.array_r, self.past[0][1])
            if fixed and taken > 0.99 * fixed:
                error = (self.x.array_r - self._interpolated(self.ts.getTime())) / (self.order + 1)
                error /= self.sizes.tolerances(1, self.sizes.largest, False, np.empty_like(error))
                self.roughness += sqrt(self.comm.allreduce(error @ error))
                self.fixed_steps += 1
            self.past.append((goal if left - taken < 1e-6 * taken else self.ts.getTime(), self.x.array_r.copy()))
            self.ts.setTime(self.time)
            self.next_step = self._steadied(taken, 2 * taken if fixed else self.ts.getTimeStep())
            self._at_shortest = self._at_shortest + 1 if taken < 2 * SHORTEST * end else 0
            if self._at_shortest > MOST_AT_SHORTEST:
                return (
                    f"the steps have shrunk to {taken:.1e} at t = {self.time:.6g}, where the flow or its data blow up"
                )
            if not fixed or self.time == goal:
                return ""

    def state_at(self, time: float) -> State:
        """Within the last step."""
        self.system.take_data(self.problems.at(time))
        return self.system.levelled(self.system.state(self._interpolated(time)), self.stage.parameters)

    def _interpolated(self, time: float) -> Floats:
        if time == self.time:
            return self.past[-1][1]
        times = np.array([each for each, _ in self.past])
        weights = [np.prod((time - times[times != own]) / (own - times[times != own])) for own in times]
        return np.asarray(sum(weight * x for weight, (_, x) in zip(weights, self.past)))

    def _steadied(self, taken: float, wanted: float) -> float:
        """Steps stay equal for as long as they may: that keeps the differences stable, and the factors of use."""
        if wanted < 0.88 * taken:
            return wanted
        held = 2 if self.settings.step else self.order - 1
        lengths = np.diff([time for time, _ in self.past])[-held:]
        return wanted if wanted > 1.2 * taken and len(lengths) == held and lengths.min() > 0.9 * taken else taken

    def _step(self, length: float) -> bool:
        self.ts.setTimeStep(length)
        before = self.ts.getStepRejections()
        try:
            self.ts.step()
        except PETSc.Error as error:
            raise first_cause(error) from None
        self.rejected += self.ts.getStepRejections() - before
        return self.ts.getConvergedReason() >= 0

    def _share(self, length: float) -> tuple[float, float]:
        """As `Stage.solve` takes them. A fixed step's error is about its first correction."""
        if self.settings.tolerance is None:
            return 1e-12, 1e-3
        return LATITUDE * self.settings.tolerance * max(length / self.settings.end, LEAST_SHARE), 0.0

    def _solve(self, snes: PETSc.SNES, x: PETSc.Vec) -> bool:
        def residual() -> Floats:
            snes.computeFunction(x, self._residual)
            return self._residual.array_r

        snes.computeJacobian(x, self._matrix, self._matrix)
        if self._is_replaying:
            x.array[:] = self._interpolated(self._time)
            return True
        share, reduction = self._share(self.ts.getTimeStep())
        self.system.take_data(self.problems.at(self._time))
        if not self.stage.solve(x.array, residual, self._shift, share, reduction):
            return False
        self.sizes.note(x.array_r)
        self.sizes.tolerances(share, self.sizes.largest, False, self._tolerances.array)
        self._tolerances.scale(1 / sqrt(self._size))  # TS takes the mean of the squares
        return True

    def _take_shift(self, ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, *_: object) -> None:
        self._time, self._shift = time, shift

    def _evaluate(self, ts: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, result: PETSc.Vec) -> None:
        self._balance(x.array_r, rate.array_r, result.array)

    def _balance(self, x: Floats, rate: Floats, result: Floats) -> Floats:
        system, inertia = self.system, np.empty_like(x)
        system.residual(system.state(x), self.stage.parameters, result)
        system.mass(rate, inertia)
        result += inertia
        return result

    def _euler(self, start: Floats, time: float, length: float) -> Floats | None:
        """With the data held at this time."""
        x, (share, reduction) = start.copy(), self._share(length)
        self.system.take_data(self.problems.at(time))

        def residual() -> Floats:
            return self._balance(x, (x - start) / length, np.empty_like(x))

        return x if self.stage.solve(x, residual, 1 / length, share, reduction**2, 20) else None

    def _foresee_sizes(self, start: Floats, time: float) -> None:
        """A field that grows from nothing has no size yet. So take that which its largest data give it in a moment."""
        if not self.sizes.of(start).all():
            self.system.take_data(self.problems.at(time))
            self.stage.renew(start, 1 / (LEAST_SHARE * self.settings.end))
            for peak in sorted({time, *self.problems.schedule.peaks.values()}):
                self.system.take_data(self.problems.at(peak))
                step = np.empty_like(start)
                if self.stage.linear.solve(self._balance(start, 0 * start, np.empty_like(start)), step, 1e-2):
                    self.sizes.note(start - step)
            self.stage.linear.failure = ""

    def _copy_algebraic(self, source: Floats, target: Floats) -> None:
        """The pressures and the faces, which have no rate of change in the equations."""
        (cells, faces), (own_cells, own_faces) = self.system.views(source), self.system.views(target)
        hybrid = self.system.layout.face_shape[0]
        own_cells[:, hybrid:], own_faces[:] = cells[:, hybrid:], faces


@dataclass
class _Nonlinear:
    """The context of TS's SNES."""

    attempt: Callable[[PETSc.SNES, PETSc.Vec], bool]

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        reasons = PETSc.SNES.ConvergedReason
        snes.setConvergedReason(reasons.CONVERGED_ITS if self.attempt(snes, x) else reasons.DIVERGED_MAX_IT)
