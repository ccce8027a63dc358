"""How a state lies in PETSc's vectors: cell velocities, pressures, and then the owned faces that are not fixed."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.state import State
from hho_mpi.scheme.algebra import on_blocks
from hho_mpi.scheme.batch import Batch
from hho_mpi.solver.petsc import Owner, indices
from hho_mpi.solver.sizing import require_index_range
from hho_mpi.solver.system.skeleton import Skeleton


class Unknowns(Owner):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.comm)
        self.problem, boundary, part = problem, problem.boundary, problem.part
        keys = part.face_ids.copy()
        keys[boundary.faces[boundary.is_fixed]] = -1
        self.skeleton = skeleton = Skeleton(self.comm, problem.mesh.cell_faces, keys, part.face_neighbours)

        self.face_shape = (problem.dimension, problem.face_modes)
        self.block = problem.dimension * problem.face_modes
        self.condensed_size = int(skeleton.offsets[-1]) * self.block + part.total_cells
        in_cell = (problem.dimension + 1) * problem.cell_modes
        self.local_size = in_cell * skeleton.n_cells + self.block * skeleton.n_owned
        require_index_range(self.comm.allreduce(self.local_size))

        self.slip_nodes = skeleton.face_nodes[problem.slip.faces]
        ghosts, size = indices(skeleton.ids[skeleton.n_owned :]), (skeleton.n_owned * self.block, None)
        self._halo = self.own(PETSc.Vec().createGhost(ghosts, size, bsize=self.block, comm=self.comm))

    def vector(self) -> PETSc.Vec:
        return self.own(PETSc.Vec().createMPI((self.local_size, None), comm=self.comm))

    def views(self, array: Floats) -> tuple[Floats, Floats, Floats]:
        """The cell velocities, the pressures and the owned nodes within a vector's array."""
        cells, d, n = self.skeleton.n_cells, self.problem.dimension, self.problem.cell_modes
        velocity, pressure, nodes = np.split(array, [cells * d * n, cells * (d + 1) * n])
        return velocity.reshape(cells, d, n), pressure.reshape(cells, n), nodes.reshape(-1, *self.face_shape)

    def state(self, array: Floats, *, is_step: bool = False) -> State:
        """A step is zero where the velocity is given. Collective."""
        velocity, pressure, nodes = self.views(array)
        on_faces, boundary = self.on_faces(nodes), self.problem.boundary
        if not is_step:
            on_faces[boundary.faces[boundary.is_fixed]] = boundary.velocity[boundary.is_fixed]
        return State(velocity.copy(), on_faces, pressure.copy())

    def store(self, state: State, array: Floats) -> None:
        velocity, pressure, nodes = self.views(array)
        velocity[:], pressure[:] = state.cell_velocity, state.pressure
        nodes[:] = state.face_velocity[self.skeleton.node_faces[: self.skeleton.n_owned]]
        self.make_tangential(nodes)

    def on_faces(self, owned: Floats) -> Floats:
        """From the owned nodes to all of the rank's faces, with zero on the fixed ones. Collective."""
        self._halo.array[:] = owned.ravel()
        self._halo.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with self._halo.localForm() as local:
            nodes = np.append(local.array_r, np.zeros(self.block)).reshape(-1, *self.face_shape)
        self.make_tangential(nodes)
        return nodes[self.skeleton.face_nodes]

    def make_tangential(self, nodes: Floats) -> None:
        """Remove the normal component on slip faces."""
        if len(self.slip_nodes):
            nodes[self.slip_nodes] = on_blocks(self.problem.slip.tangential, nodes[self.slip_nodes])

    def new_sides(self) -> Floats:
        """Space for what the cells on the two sides of each node give it. The last row takes the fixed faces'."""
        return np.zeros((2, self.skeleton.n_nodes + 1, *self.face_shape))

    def put_sides(self, sides: Floats, batch: Batch, on_faces: Floats) -> None:
        side = (batch.element.shapes.signs > 0).astype(np.intp)
        sides[side, self.skeleton.face_nodes[batch.faces]] = on_faces.reshape(*batch.faces.shape, *self.face_shape)

    def summed(self, sides: Floats) -> Floats:
        """On the owned nodes. Collective."""
        with self._halo.localForm() as local:
            local.array[:] = (sides[0, :-1] + sides[1, :-1]).ravel()
        self._halo.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._halo.array_r.reshape(-1, *self.face_shape).copy()
