"""The whole boundary of a mesh, the same on every rank, and a way to share the work on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.cleanup.loops import dot
from hho_mpi.mesh.cleanup.names import BOX_SIDES
from hho_mpi.mesh.curving.face_mesh import FaceMesh, largest
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.graph import connected_components
from hho_mpi.runtime.parallel import Comm, collective_errors


@dataclass(frozen=True)
class Surface:
    """Its arrays are by element, but for `old`."""

    comm: Comm
    grid: FaceMesh
    groups: Ints
    """Which of the given groups of faces each is in."""
    patches: Ints
    """These differ where the group does, or the mesh's own name."""
    normals: Floats
    """Outward, of the flat face."""
    face_ids: Ints
    is_extra: Bools
    old: Floats
    """The surplus of the bends that the mesh came with."""

    @classmethod
    def gather(cls, part: MeshPart, groups: Sequence[Ints], order: int) -> Surface:
        """Collective. `groups` are of local faces."""
        comm, mesh = part.comm, part.mesh
        faces = np.concatenate([np.zeros(0, np.int64), *groups])
        signs, names = np.zeros((2, mesh.n_faces), dtype=np.int64)
        signs[mesh.cell_faces.values] = mesh.cell_face_signs
        for number, (title, members) in enumerate(mesh.boundaries.items(), 1):
            if title not in (*BOX_SIDES, "unnamed"):  # which part a circle at each facet that lies along an axis
                names[members] = number
        group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
        columns = [part.face_ids[faces], group, names[faces], signs[faces], mesh.face_is_extra[faces]]
        table = np.concatenate(comm.allgather(np.stack(columns, axis=1)))
        rows = np.lexsort((table[:, 1], table[:, 0]))

        def gathered(local: Ragged) -> Ragged:
            return Ragged.concatenate(comm.allgather(local)).take(rows)

        grid = FaceMesh.of(gathered(corners_of(mesh, faces)), order)
        ids, group, name, sign, is_extra = table[rows][grid.faces].T
        normals = face_geometry(grid.points, grid.face_points).normals[grid.faces] * sign[:, None]
        bends = mesh.bends and Bends(mesh.bends.order, gathered(mesh.bends.shifts.take(faces)))
        return cls(comm, grid, group, group + len(groups) * name, normals, ids, is_extra > 0, grid.stored(bends))

    def leaves_its_plane(self, moves: Floats) -> Bools:
        """For each element. A flat inlet with a round rim does not."""
        nodes = self.grid.nodes
        heights = largest(nodes, np.abs(dot(moves[nodes.values], self.normals[nodes.rows])))
        return heights > 1e-6 * self.grid.sizes + 0.02 * largest(nodes, np.linalg.norm(moves, axis=1)[nodes.values])

    def restraints(self, in_plane: Bools, fixed: Bools) -> Floats:
        """For each part of the grid, Σ n nᵀ over the directions that these elements forbid it."""
        grid, d = self.grid, self.normals.shape[1]
        each = in_plane[:, None, None] * outer(self.normals) + fixed[:, None, None] * np.eye(d)
        by_corner = each[grid.corners.rows]
        return np.concatenate(
            [
                sum_by(grid.corners.values, by_corner, len(grid.points)),
                sum_by(grid.sides, by_corner, len(grid.edges)),
                each,
            ]
        )

    def periodic(self, values: Floats) -> Floats:
        """The mean over each node and its periodic images."""
        counts = np.bincount(self._images, minlength=len(values))
        return sum_by(self._images, values, len(values))[self._images] / counts[self._images, None]

    @cached_property
    def _images(self) -> Ints:
        grid, nodes = self.grid, self.grid.face_nodes
        first = np.flatnonzero(np.diff(self.face_ids[np.searchsorted(grid.faces, np.arange(len(nodes)))]) == 0)
        return connected_components(len(grid.parts), nodes.take(first).values, nodes.take(first + 1).values)


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def freedoms(restraints: Floats) -> Floats:
    """Projectors on the directions that are left. Planes within a degree of each other count as one."""
    result = np.zeros_like(restraints) + np.eye(restraints.shape[1])
    held = np.flatnonzero(restraints.any(axis=(1, 2)))
    stiffness, axes = np.linalg.eigh(restraints[held])
    result[held] = (axes * (stiffness < 1e-4 * stiffness[:, -1:])[:, None]) @ axes.swapaxes(1, 2)
    return result


def corners_of(mesh: Mesh, faces: Ints) -> Ragged:
    loops = mesh.face_points.take(faces)
    return loops.with_values(mesh.points[loops.values])


def are_curved(mesh: Mesh) -> Bools:
    return mesh.bends.is_curved if mesh.bends else np.zeros(mesh.n_faces, dtype=bool)


def in_shares(comm: Comm, items: Ints, task: Callable[[Ints], Sequence[Array]], size: int = 4096) -> list[Array]:
    """Collective. The task's arrays for all items, on every rank. Its runs of items do not depend on the ranks."""
    starts = range(0, max(len(items), 1), size)
    with collective_errors(comm):
        mine = [task(items[start : start + size]) for start in starts[comm.rank :: comm.size]]
    by_rank = comm.allgather(mine)
    runs = [by_rank[run % comm.size][run // comm.size] for run in range(len(starts))]
    return [np.concatenate(arrays) for arrays in zip(*runs)]
