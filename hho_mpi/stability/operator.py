"""(J + σM)⁻¹ M. A disturbance goes as exp(λt) where −J x = λ M x, so its eigenvalues are θ = 1 / (σ − λ)."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats
from hho_mpi.numerics.hashing import mixed
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.transport import without_passive_scalars
from hho_mpi.runtime.parallel import reduced
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.fields import VELOCITY, State
from hho_mpi.solver.linear.ladder import LinearSolver
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.jacobian import Jacobian
from hho_mpi.solver.system.system import System


@dataclass(frozen=True)
class Mode:
    """The disturbance is the real part of (real + i imaginary) exp(λt). The top speed of its cells' means is 1."""

    eigenvalue: complex
    real: State
    imaginary: State


def quiet_solver(owner: Owner, problem: Problem) -> LinearSolver:
    """Its times, counts and warnings are kept apart from the run's."""
    problem = copy(problem)
    problem.warnings = Warnings()
    system = owner.own(System(problem, Stopwatch()))
    return owner.own(LinearSolver(system, problem.case.solver.linear, lambda message: None, []))


class ShiftInvert(Owner):
    """On the cell modes of the fields that have a mass, scaled so that the norm is the energy's. It is collective."""

    def __init__(
        self, problem: Problem, point: PathPoint, shift: float, tolerance: float, stop: Callable[[], str]
    ) -> None:
        """`tolerance` is that of each solve, and `stop` gives the reason to give up, if there is one."""
        super().__init__(problem.comm)
        self.shift, self.tolerance, self.stop, self.failure = shift, tolerance, stop, ""
        self._zero, problem = problem.at_rest(), without_passive_scalars(problem)  # which can only decay
        self.problem, state = problem, problem.at_rest().with_fields_of(point.state)
        self.linear = quiet_solver(self, problem)
        self.system = self.linear.system
        self.linear.update(Jacobian(self.system, state, point.parameters, shift))
        self._load, self._response = np.zeros((2, self.system.local_size))
        self._cells = self.system.views(self._response)[0][:, : problem.layout.face_shape[0]]
        self._weights = np.sqrt(problem.cells.measures)[:, None, None] * np.ones((self._cells.shape[1], 1))
        self.size = self._cells.size
        self.generic = self._generic_vector()
        """It has a share of every mode, and is the same on any number of ranks."""

    def __call__(self, x: Floats, y: Floats) -> None:
        """After a failure it is the identity, which ends a search soon and on all ranks."""
        self._cells[:] = x.reshape(self._cells.shape) / self._weights
        self.failure = self.failure or self.stop()
        if not self.failure:
            self.system.mass(self._response, self._load)
            if not self.linear.solve(self._load, self._response, self.tolerance):
                self.failure = self.linear.failure
        y[:] = x if self.failure else (self._weights * self._cells).ravel()

    def vector_of(self, mode: Mode) -> Floats:
        """Of norm 1, from a mode of any degree."""
        state = self.problem.at_rest().with_fields_of(mode.real.at_degree(self.problem.scheme.degree))
        return self._unit((self._weights * state.cells[:, : self._cells.shape[1]]).ravel())

    def mode_of(self, eigenvalue: complex, real: Floats, imaginary: Floats) -> Mode:
        """One more solve gives the faces and the pressure."""
        imaginary = imaginary * bool(eigenvalue.imag)
        parts = [self._whole(real), self._whole(imaginary) if eigenvalue.imag else self._zero]
        means = parts[0][VELOCITY].cells[..., 0] + 1j * parts[1][VELOCITY].cells[..., 0]
        top = self.comm.allreduce(float(np.linalg.norm(means, axis=1).max(initial=0)), MPI.MAX)
        phase = np.angle(self.comm.allreduce(complex(self.generic @ real, self.generic @ imaginary)))
        factor = np.exp(-1j * phase) / (top or 1)
        cells, faces = factor * (parts[0].cells + 1j * parts[1].cells), factor * (parts[0].faces + 1j * parts[1].faces)
        layout = self._zero.layout
        return Mode(eigenvalue, *(State(layout, part(cells).copy(), part(faces).copy()) for part in (np.real, np.imag)))

    def _whole(self, x: Floats) -> State:
        self(x, np.empty_like(x))
        return self._zero.with_fields_of(self.system.state(self._response, is_step=True))

    def _generic_vector(self) -> Floats:
        """Two solves clear it of the infinite eigenvalues, and show how fields of different units compare."""
        count = int(np.prod(self._cells.shape[1:]))
        words = mixed(self.problem.part.cell_ids[:, None] * count + np.arange(count))
        vector = (self._weights * (words / 2.0**64 - 0.5).reshape(self._cells.shape)).ravel()
        shaped, sizes = vector.reshape(self._cells.shape), np.ones(self._cells.shape[1])
        for _ in range(2):
            self(vector, vector)
            squares = reduced(self.comm, np.sum(shaped**2, axis=(0, 2)))
            for field in self.problem.layout.components.values():
                sizes[field] *= squares[field].sum() ** 0.25 or 1
        self._weights /= sizes[:, None]
        return self._unit((shaped / sizes[:, None]).ravel())

    def _unit(self, vector: Floats) -> Floats:
        return vector / (np.sqrt(self.comm.allreduce(float(vector @ vector))) or 1)
