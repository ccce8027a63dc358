"""The residual of the whole discrete system, and its derivative."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.openings import Tangent
from hho_mpi.problem.state import State
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.algebra import apply, on_blocks
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.rheology import ShearForm
from hho_mpi.solver.system.unknowns import Unknowns

NUDGE = 1e-3
"""The step of a difference quotient that need only be rough."""


@dataclass(frozen=True)
class Scales:
    """What a residual's norm is held against. Neither depends on the units, or on where Newton started."""

    forces: float
    """The norm of the viscous and convective forces. A body force is left out, as the pressure may balance it alone."""
    rounding: float
    """The norm that rounding errors alone would leave."""


class Equations:
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.problem = unknowns, unknowns.problem
        self.viscosity_factor = 1.0
        self.is_linear = self.problem.is_linear
        """Stokes flow of a Newtonian fluid, which is also the start for any other."""
        boundary, self.openings = self.problem.boundary, self.problem.openings
        self.open_nodes = unknowns.skeleton.face_nodes[self.openings.faces]
        self._traction = boundary.traction[boundary.rows(self.openings.faces)]
        extremes = [self.problem.viscosity.max(initial=0), -self.problem.viscosity.min(initial=np.inf)]
        most, least = reduced(self.problem.comm, np.array(extremes), MPI.MAX) * [1, -1]
        self._thinnest_share = min(1.0, float(100 * least / most))
        """Of the forces. Those of a far thicker fluid would hide what is left to do in the thin one."""

    @property
    def has_convection(self) -> bool:
        return not (self.is_linear or self.problem.is_stokes)

    @property
    def shear_forms(self) -> dict[Batch, ShearForm]:
        return {} if self.is_linear else self.problem.shear_forms

    @property
    def viscosity(self) -> Floats:
        return self.viscosity_factor * self.problem.viscosity

    @property
    def continuity_weights(self) -> Floats:
        """ν / h by cell, which turns a flux into a force, so that one norm can hold both."""
        return self.viscosity * self.problem.perimeters / self.problem.cells.measures

    def residual(self, state: State, result: Floats) -> Scales:
        balanced, cancelled = self._assemble(state, None, result)
        velocity, _, nodes = self.unknowns.views(result)
        velocity -= self.problem.body_force
        added = self.openings.force(state.face_velocity[self.openings.faces], not self.is_linear)
        nodes[self.open_nodes] += added - self._traction
        cancelled += _squared(self.problem.body_force)
        balanced, cancelled = np.sqrt(reduced(self.problem.comm, np.array([balanced, balanced + cancelled])))
        return Scales(self._thinnest_share * float(balanced), float(np.finfo(float).eps * cancelled))

    def derivative(self, state: State, step: State, result: Floats) -> None:
        self._assemble(step, state, result)
        self.unknowns.views(result)[2][self.open_nodes] += self.open_tangent(state)(
            step.face_velocity[self.openings.faces]
        )

    def remainder(self, state: State, step: State) -> float:
        """The norm of what a whole Newton step δ leaves of the residual: t(δ, δ, ·), and the rheology's curvature."""
        unknowns, sides, in_cells = self.unknowns, self.unknowns.new_sides(), 0.0
        for batch in self.problem.batches:
            delta = batch.local(step.cell_velocity, step.face_velocity)
            left = batch.convection.residual(delta) if self.has_convection else np.zeros_like(delta)
            if form := self.shear_forms.get(batch):
                u = batch.local(state.cell_velocity, state.face_velocity)
                here, near, there = (form.at(u - t * delta, self.viscosity_factor).force() for t in (0, NUDGE, 1))
                left += there - here - (near - here) / NUDGE
            in_cell, on_faces = batch.split(left)
            unknowns.put_sides(sides, batch, on_faces)
            in_cells += _squared(in_cell)
        return float(np.sqrt(self.problem.comm.allreduce(in_cells + _squared(unknowns.summed(sides)))))

    def viscous_term(self, state: State, result: Floats) -> None:
        """The derivative of the residual in the logarithm of the viscosity factor, at a solution."""
        state, factor = replace(state, pressure=0 * state.pressure), self.viscosity_factor
        self._assemble(state, None, result, with_convection=False)
        if self.problem.rheology is not None:  # which is not linear in the factor
            self.viscosity_factor, nudged = factor * (1 + NUDGE), np.empty_like(result)
            self._assemble(state, None, nudged, with_convection=False)
            self.viscosity_factor, result[:] = factor, (nudged - result) / NUDGE

    def open_tangent(self, state: State) -> Tangent:
        return self.openings.tangent(state.face_velocity[self.openings.faces], not self.is_linear)

    def _assemble(
        self, state: State, about: State | None, result: Floats, with_convection: bool = True
    ) -> tuple[float, float]:
        """The forms at `state`, linearised if there is a state to do that `about`, and the sizes of their terms."""
        unknowns, viscosity, weights = self.unknowns, self.viscosity, self.continuity_weights
        momentum, continuity, nodes = unknowns.views(result)
        sides, balanced, cancelled = unknowns.new_sides(), 0.0, 0.0
        for batch in self.problem.batches:
            cells, u = batch.cells, batch.local(state.cell_velocity, state.face_velocity)
            if not (form := self.shear_forms.get(batch)):
                force = batch.viscous_force(u, viscosity[cells])
            else:
                at = about or state
                shear = form.at(batch.local(at.cell_velocity, at.face_velocity), self.viscosity_factor)
                force, viscosity[cells] = apply(shear.tangent(), u) if about else shear.force(), shear.mean_viscosity
            balanced += _squared(force)
            if self.has_convection and with_convection:
                if about is None:
                    convection = batch.convection.residual(u)
                else:
                    convection = batch.convection.derivative(batch.local(about.cell_velocity, about.face_velocity), u)
                balanced += _squared(convection)
                force += convection
            pressure = batch.pressure_force(state.pressure[cells])
            stiffness = viscosity[cells] * batch.viscous.largest_entries
            cancelled += _squared(pressure) + _squared(stiffness[:, None, None] * u)

            momentum[cells], on_faces = batch.split(force + pressure)
            unknowns.put_sides(sides, batch, on_faces)
            continuity[cells] = weights[cells, None] * batch.continuity(u)
        nodes[:] = unknowns.summed(sides)
        slip = self.problem.slip
        nodes[unknowns.slip_nodes] += on_blocks(slip.stiffness(viscosity), state.face_velocity[slip.faces])
        unknowns.make_tangential(nodes)
        return balanced, cancelled


def _squared(values: Floats) -> float:
    return float(np.vdot(values, values))
