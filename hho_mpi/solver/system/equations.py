"""The residual of the whole discrete system, and its derivative."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.arrays import Floats
from hho_mpi.parallel import reduced
from hho_mpi.problem.state import State
from hho_mpi.scheme.algebra import on_blocks
from hho_mpi.solver.system.unknowns import Unknowns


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
        self.has_convection = not self.problem.is_stokes
        boundary = self.problem.boundary
        self._open_nodes = unknowns.skeleton.face_nodes[boundary.faces[boundary.is_open]]
        self._traction = boundary.traction[boundary.is_open]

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
        nodes[self._open_nodes] -= self._traction
        cancelled += _squared(self.problem.body_force)
        balanced, cancelled = np.sqrt(reduced(self.problem.comm, np.array([balanced, balanced + cancelled])))
        return Scales(float(balanced), float(np.finfo(float).eps * cancelled))

    def derivative(self, state: State, step: State, result: Floats) -> None:
        self._assemble(step, state, result)

    def remainder(self, step: State) -> float:
        """The norm of t(δ, δ, ·), which is what a whole Newton step δ leaves of the residual."""
        unknowns, sides, in_cells = self.unknowns, self.unknowns.new_sides(), 0.0
        for batch in self.problem.batches:
            in_cell, on_faces = batch.split(
                batch.convection.residual(batch.local(step.cell_velocity, step.face_velocity))
            )
            unknowns.put_sides(sides, batch, on_faces)
            in_cells += _squared(in_cell)
        return float(np.sqrt(self.problem.comm.allreduce(in_cells + _squared(unknowns.summed(sides)))))

    def viscous_term(self, state: State, result: Floats) -> None:
        """The derivative of the residual in the logarithm of the viscosity, at a solution."""
        self._assemble(replace(state, pressure=0 * state.pressure), None, result, with_convection=False)

    def _assemble(
        self, state: State, about: State | None, result: Floats, with_convection: bool = True
    ) -> tuple[float, float]:
        """The forms at `state`, linearised if there is a state to do that `about`, and the sizes of their terms."""
        unknowns, viscosity, weights = self.unknowns, self.viscosity, self.continuity_weights
        momentum, continuity, nodes = unknowns.views(result)
        sides, balanced, cancelled = unknowns.new_sides(), 0.0, 0.0
        for batch in self.problem.batches:
            cells, u = batch.cells, batch.local(state.cell_velocity, state.face_velocity)
            force = batch.viscous_force(u, viscosity[cells])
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
