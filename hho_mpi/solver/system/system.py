"""The problem's terms, summed over all cells and ranks: the residual F, and its products with a step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.face_terms import FaceJacobian
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.parallel import reduced
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.scheme.fields import PRESSURE, State
from hho_mpi.scheme.terms.term import NUDGE, Parameters, Term, applied, jacobian_of
from hho_mpi.solver.system.pressures import Pressures
from hho_mpi.solver.system.unknowns import Unknowns


@dataclass(frozen=True)
class Scales:
    """What a residual's norm is held against. Neither depends on the units, or on where Newton started."""

    forces: float
    """The norm of the terms that set the scale, such as the viscous and convective forces."""
    rounding: float
    """The norm that rounding errors alone would leave."""


class System(Unknowns):
    """Results are this rank's parts of vectors. The methods are collective."""

    def __init__(self, problem: Problem, stopwatch: Stopwatch) -> None:
        super().__init__(problem)
        self.stopwatch, self.pressures = stopwatch, Pressures(self)
        extremes = [problem.viscosity.max(initial=0), -problem.viscosity.min(initial=np.inf)]
        most, least = reduced(self.comm, np.array(extremes), MPI.MAX) * [1, -1]
        self._thinnest_share = min(1.0, float(100 * least / most)) if self.layout.has_flow else 1.0
        """Of the forces. Those of a far thicker fluid would hide what is left to do in the thin one."""

    def destroy(self) -> None:
        super().destroy()
        vars(self).pop("pressures", None)  # which know this, so the problem would wait for the garbage collector

    def take_data(self, problem: Problem) -> None:
        """Those of the same problem at another time."""
        self.problem, self.constraints, self.pressures.fluxes = problem, problem.constraints, problem.fluxes

    def residual(self, state: State, parameters: Parameters, result: Floats) -> Scales:
        with self.stopwatch.phase("residual"), np.errstate(over="ignore", invalid="ignore"):
            sums, squares = self._sums(state, parameters)
            self._as_vector(sums, state, parameters, result, is_step=False)
            forces, everything = np.sqrt(reduced(self.comm, squares))
        return Scales(self._thinnest_share * float(forces), float(np.finfo(float).eps * everything))

    def derivative(self, state: State, parameters: Parameters, direction: Floats, result: Floats) -> None:
        """J direction, without forming J."""
        with self.stopwatch.phase("residual"):
            step = self.state(direction, is_step=True)
            sums = self._products(self.problem.terms, state, parameters, step)
            for term, jacobian in zip(self.problem.face_terms, self.face_jacobians(state, parameters)):
                own = term.faces, self.layout.components[term.field]
                sums.faces[own] += jacobian(step.faces[own])
            self._as_vector(sums, step, parameters, result, is_step=True)

    def mass(self, direction: Floats, result: Floats) -> None:
        """M direction, which is zero on the faces and the pressures."""
        step, (cells, faces) = self.state(direction, is_step=True), self.views(result)
        cells[:], faces[:] = self._products(self.problem.masses, step, self.problem.parameters, step).cells, 0

    def sensitivity(self, state: State, parameters: Parameters, name: str, result: Floats) -> None:
        """The derivative of the residual in the logarithm of one parameter."""
        here, nudged = np.empty_like(result), replace(parameters, **{name: getattr(parameters, name) * (1 + NUDGE)})
        self.residual(state, parameters, here)
        self.residual(state, nudged, result)
        result[:] = (result - here) / NUDGE

    def remainder(self, state: State, parameters: Parameters, direction: Floats) -> float:
        """The norm of what a whole Newton step would leave of the residual, were it solved for exactly."""
        with self.stopwatch.phase("residual"):
            sums, step = self.problem.at_rest(), self.state(direction, is_step=True)
            for batch in self.problem.batches:
                x, delta = state.on(batch), step.on(batch)
                for term in (term for term in self.problem.terms if not term.is_linear):
                    sums.add(replace(x, values=term.remainder(x, delta, parameters)))
            return float(np.sqrt(self.comm.allreduce(_squared(sums.cells) + _squared(self.summed(sums.faces)))))

    def face_jacobians(self, state: State, parameters: Parameters) -> list[FaceJacobian]:
        components = self.layout.components
        return [
            term.jacobian(state.faces[term.faces, components[term.field]], parameters)
            for term in self.problem.face_terms
        ]

    def levelled(self, state: State, parameters: Parameters) -> State:
        """With each free level of the pressure set: to a zero mean, or to what the outflows' resistances ask."""
        components, fluxes, state = (
            self.problem.components,
            self.problem.fluxes,
            replace(state, cells=state.cells.copy()),
        )
        means = state[PRESSURE].cells[:, 0]
        means -= components.means(means, components.is_closed)
        if fluxes.is_floating.any():
            z = self._as_vector(self._sums(state, parameters)[0], state, parameters, np.empty(self.local_size), False)
            means -= (fluxes.shares @ z)[components.labels]
        return state

    def _sums(self, state: State, parameters: Parameters) -> tuple[State, Floats]:
        """Over this rank's cells; with the squares of the terms that set the scale, and of all that cancels."""
        sums, squares = self.problem.at_rest(), np.zeros(2)
        for batch in self.problem.batches:
            x = state.on(batch)
            total, momentum = x.tested(), self.layout.face_shape[0] * batch.element.size
            for term in self.problem.terms:
                values = term.residual(x, parameters).values
                size = float(np.einsum("ca,ca->", values[:, :momentum], values[:, :momentum]))
                squares += term.sets_scale * size, size + term.cancellation(x, parameters)
                total.values[:] += values
            sums.add(total)
        for face_term in self.problem.face_terms:
            own = face_term.faces, self.layout.components[face_term.field]
            sums.faces[own] += face_term.residual(state.faces[own], parameters)
        return sums, squares

    def _products(self, terms: Sequence[Term], state: State, parameters: Parameters, step: State) -> State:
        sums = self.problem.at_rest()
        for batch in self.problem.batches:
            sums.add(applied(jacobian_of(terms, state.on(batch), parameters), step.on(batch)))
        return sums

    def _as_vector(self, sums: State, state: State, parameters: Parameters, result: Floats, is_step: bool) -> Floats:
        """Returns the pressures of the flux conditions."""
        cells, faces = self.views(result)
        if self.layout.has_flow:
            sums[PRESSURE].cells[:] *= self.pressures.weights(parameters)[: len(cells), None]
        cells[:], faces[:] = sums.cells, self.summed(sums.faces)
        if not self.pressures.n_conditions:
            return np.zeros(0)
        self.store(state, values := np.empty_like(result))
        return self.pressures.impose(faces, self.views(values)[1], parameters, is_step)


def _squared(values: Floats) -> float:
    return float(np.vdot(values, values))
