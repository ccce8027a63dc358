"""How a state lies in PETSc's vectors: the cells' modes, and then those of the owned faces that are not fixed."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.fields import State
from hho_mpi.solver.petsc import Owner, indices
from hho_mpi.solver.sizing import require_index_range
from hho_mpi.solver.system.skeleton import Skeleton


class Unknowns(Owner):
    """Its methods that take or give values on the mesh's faces are collective."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.comm)
        self.problem, self.layout, self.constraints = problem, problem.layout, problem.constraints
        part, keys = problem.solids.joined, problem.solids.joined.face_ids.copy()
        keys[self.constraints.faces[self.constraints.is_fixed]] = -1
        self.skeleton = skeleton = Skeleton(self.comm, problem.mesh.cell_faces, keys, part.face_neighbours)

        self.block, self._in_cells = self.layout.block, skeleton.n_cells * int(np.prod(self.layout.cell_shape))
        self.condensed_size = int(skeleton.offsets[-1]) * self.block + part.total_cells * self.layout.has_flow
        self.local_size = self._in_cells + self.block * skeleton.n_owned
        require_index_range(self.comm.allreduce(self.local_size))
        self._twins = np.setdiff1d(np.flatnonzero(skeleton.numbers >= 0), skeleton.mesh_faces, assume_unique=True)
        """The second faces of the periodic pairs that are on this rank."""
        ghosts, size = indices(skeleton.ids[skeleton.n_owned :]), (skeleton.n_owned * self.block, None)
        self._halo = self.own(PETSc.Vec().createGhost(ghosts, size, bsize=self.block, comm=self.comm))

    def vector(self) -> PETSc.Vec:
        return self.own(PETSc.Vec().createMPI((self.local_size, None), comm=self.comm))

    def views(self, array: Floats) -> tuple[Floats, Floats]:
        """The cells and the owned faces within a vector's array."""
        cells, faces = array[: self._in_cells], array[self._in_cells :]
        return cells.reshape(-1, *self.layout.cell_shape), faces.reshape(-1, *self.layout.face_shape)

    def state(self, array: Floats, *, is_step: bool = False) -> State:
        """A step is zero where the values are given."""
        cells, owned = self.views(array)
        faces = self.on_faces(owned)
        if not is_step:
            faces[self.constraints.faces] += self.constraints.given
        return State(self.layout, cells.copy(), faces)

    def store(self, state: State, array: Floats) -> None:
        cells, owned = self.views(array)
        cells[:] = state.cells
        owned[:] = self.constraints.to_unknowns(state.faces.copy())[self.skeleton.mesh_faces[: len(owned)]]

    def on_faces(self, owned: Floats) -> Floats:
        """From the owned faces to all those of the rank's mesh, with zero on the fixed ones."""
        self._halo.array[:] = owned.ravel()
        self._halo.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with self._halo.localForm() as local:
            values = np.append(local.array_r, np.zeros(self.block)).reshape(-1, *self.layout.face_shape)
        return self.constraints.to_faces(values.take(self.skeleton.numbers, axis=0))

    def summed(self, on_faces: Floats) -> Floats:
        """The transpose of that: what all the ranks give each owned face. The argument is spent."""
        on_faces = self.constraints.to_unknowns(on_faces).reshape(-1, self.block)
        with self._halo.localForm() as local:
            values = local.array.reshape(-1, self.block)
            values[:] = on_faces.take(self.skeleton.mesh_faces, axis=0)
            values[self.skeleton.numbers[self._twins]] += on_faces[self._twins]
        self._halo.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._halo.array_r.reshape(-1, *self.layout.face_shape).copy()
