"""The boundary faces of one rank, with a halo of those around them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.cleanup.names import BOX_SIDES
from hho_mpi.mesh.curving.face_mesh import FaceMesh, largest
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh, MeshPart, Turn
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, offsets_of, sum_by
from hho_mpi.numerics.vectors import dot
from hho_mpi.runtime.keyed import ByKey, Directory, component_keys, keys_of
from hho_mpi.runtime.parallel import Comm, Exchange, Lookup, collective_errors, even_offsets, owners, rank_offsets


@dataclass(frozen=True)
class Surface:
    """Its arrays are by element, but for `old`. A rank computes on its own elements, and shares the results."""

    comm: Comm
    grid: FaceMesh
    groups: Ints
    """Which of the given groups of faces each is in."""
    patches: Ints
    """These differ where the group does, or the mesh's own name."""
    normals: Floats
    """Outward, of the flat face."""
    ids: Ints
    """Rising, and the same on any partition."""
    periodic_ids: Ints
    """The id that a face shares with its periodic image, or −1."""
    is_extra: Bools
    is_own: Bools
    old: Floats
    """The surplus of the bends that the mesh came with."""
    turn: Turn | None = None

    @classmethod
    def of(cls, part: MeshPart, groups: Sequence[Ints], order: int, rings: int = 1) -> Surface:
        """Collective. `groups` are of local faces. The first ring is of all such faces that touch the rank's cells."""
        comm, mesh = part.comm, part.mesh
        faces = np.concatenate([np.zeros(0, np.int64), *groups])
        signs, names = np.zeros((2, mesh.n_faces), dtype=np.int64)
        signs[mesh.cell_faces.values] = mesh.cell_face_signs
        for number, (title, members) in enumerate(mesh.boundaries.items(), 1):
            if title not in (*BOX_SIDES, "unnamed"):  # which part a circle at each facet that lies along an axis
                names[members] = number
        group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
        corners, face_ids = corners_of(mesh, faces), part.face_ids[faces]
        firsts = _first_elements(part, face_ids, group, np.where(corners.counts > 4, corners.counts, 1))
        periodic_ids = np.where(part.face_neighbours[faces] < 0, -1, face_ids)
        columns = [firsts, periodic_ids, group, names[faces], signs[faces], mesh.face_is_extra[faces]]

        halo = _with_neighbours(comm, corners, mesh.points, rings)
        table = halo.fetch(np.c_[(*columns, np.full(len(faces), comm.rank))])
        rows = np.argsort(table[:, 0])
        grid = FaceMesh.of(halo.fetch_ragged(corners).take(rows), order)
        firsts, periodic_ids, group, name, sign, is_extra, ranks = table[rows][grid.faces].T
        ids = firsts + np.arange(len(firsts)) - np.searchsorted(grid.faces, grid.faces)
        normals = face_geometry(grid.points, grid.face_points).normals[grid.faces] * sign[:, None]
        bends = mesh.bends and Bends(mesh.bends.order, halo.fetch_ragged(mesh.bends.shifts.take(faces)).take(rows))
        turn = next(iter(part.turns.values()), None)
        patches, is_own = group + len(groups) * name, ranks == comm.rank
        return cls(
            comm, grid, group, patches, normals, ids, periodic_ids, is_extra > 0, is_own, grid.stored(bends), turn
        )

    @cached_property
    def own_nodes(self) -> Bools:
        nodes = self.grid.nodes
        return np.bincount(nodes.values[self.is_own[nodes.rows]], minlength=len(self.grid.parts)) > 0

    @cached_property
    def is_counted(self) -> Bools:
        """Collective. Each node, on one of the ranks that own it."""
        return self._by_node.representatives(self.own_nodes)

    def shared(self, values: Array) -> Array:
        """Collective. At each node, its owner's value."""
        return self._by_node.broadcast(values, self.is_counted)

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
        """Collective. Shared, and the mean over each node and its periodic images."""
        sums = self._by_image.broadcast(np.c_[values, np.ones(len(values))], self.is_counted)
        return sums[:, :-1] / sums[:, -1:]

    def periodic_vectors(self, vectors: Floats) -> Floats:
        """Likewise. Between turned sides, their parts along and round the axis are what the images share."""
        if self.turn is None:
            return self.periodic(vectors)
        d = vectors.shape[1]
        axis = np.linalg.svd(self.turn.rotation - np.eye(d))[2][-1] if d == 3 else np.eye(3)[2]
        around = np.cross(axis, np.pad(self.grid.sites - self.turn.centre, [(0, 0), (0, 3 - d)]))
        around /= np.maximum(np.linalg.norm(around, axis=1, keepdims=True), 1e-300)
        frames = np.stack([around, np.cross(around, axis), np.broadcast_to(axis, around.shape)], axis=1)[..., :d]
        return np.einsum("ni,nid->nd", self.periodic(np.einsum("nid,nd->ni", frames, vectors)), frames)

    @cached_property
    def _by_node(self) -> ByKey:
        return ByKey(self.comm, self.grid.node_keys)

    @cached_property
    def _by_image(self) -> ByKey:
        grid, keys = self.grid, self.grid.node_keys
        ids = self.periodic_ids[np.searchsorted(grid.faces, np.arange(len(grid.face_points)))]
        nodes = grid.face_nodes.take(faces := np.flatnonzero(ids >= 0))
        if not self.comm.allreduce(len(faces)):
            return self._by_node
        on_pair = keys_of(ids[faces][nodes.rows], np.arange(len(nodes.values)) - nodes.offsets[nodes.rows])
        return ByKey(self.comm, component_keys(self.comm, keys[nodes.values], on_pair, keys))


def _first_elements(part: MeshPart, face_ids: Ints, groups: Ints, counts: Ints) -> Ints:
    """The number of each face's first element, when those of all ranks are numbered in the order of the faces' ids."""
    comm = part.comm
    route = Exchange(comm, owners(even_offsets(part.total_faces, comm.size), face_ids))
    order = np.lexsort((route.send(groups), route.send(face_ids)))
    offsets = offsets_of(route.send(counts)[order])
    return route.reply(rank_offsets(comm, offsets[-1])[comm.rank] + offsets[np.argsort(order)])


def _with_neighbours(comm: Comm, corners: Ragged, points: Floats, rings: int) -> Lookup:
    """Reads the rank's own faces, those at these points, and further rings of faces round them."""
    offsets = rank_offsets(comm, len(corners))
    held = offsets[comm.rank] + np.arange(len(corners))
    if comm.size > 1:
        at_points = Directory(comm, keys_of(*corners.values.T), held[corners.rows])
        for _ in range(rings):
            added = np.setdiff1d(at_points.under(keys_of(*points.T)), held)
            held, points = np.append(held, added), Lookup(comm, offsets, added).fetch_ragged(corners).values
    return Lookup(comm, offsets, held)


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


def in_runs(comm: Comm, items: Ints, task: Callable[[Ints], Sequence[Array]], size: int = 4096) -> list[Array]:
    """Collective. The task's arrays for all items, made a few at a time to save memory."""
    with collective_errors(comm):
        runs = [task(items[start : start + size]) for start in range(0, max(len(items), 1), size)]
    return [np.concatenate(arrays) for arrays in zip(*runs)]
