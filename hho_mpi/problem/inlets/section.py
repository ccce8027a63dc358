"""An inlet as the cross-section of a duct: a 2D mesh, with what holds on its rim.

Each face is laid flat on its own, and faces meet only through their edges' numbers. So the inlet may lie at any angle,
be folded or in several pieces, and be periodic.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.problem.inlets.edges import Edges
from hho_mpi.runtime.keyed import ByKey, component_keys, home_route
from hho_mpi.runtime.parallel import Comm

_SKEW = np.array([1, np.e, np.pi**2])
"""A direction that no edge is likely to be square to, so that all copies of an edge can be turned one way."""


@dataclass(frozen=True)
class Surroundings:
    """Edges of the other boundary faces, near a rank's part of an inlet. Each has its face's properties."""

    nodes: Floats
    normals: Floats
    is_fixed: Bools
    pairs: Ints
    """The number that a periodic face shares with its partner, or −1."""
    centroids: Floats
    velocity: Floats
    frictions: Floats
    """One over the slip length, where there is one."""


@dataclass(frozen=True)
class Section:
    """A rank's part of it, which is not empty."""

    comm: Comm
    mesh: Mesh
    """Its cells are the inlet's faces, and its faces are their edges, with no two cells sharing any."""
    origins: Floats
    axes: Floats
    """(cells, 2, 3): from a point in space, less the cell's origin, to the cell's own plane."""
    keys: Ints
    """Of the distinct edges, alike on all ranks."""
    numbers: Ints
    """Of each of the mesh's faces among those."""
    is_wall: Bools
    wall_speeds: Floats
    """Along the duct."""
    frictions: Floats

    def revolved(self) -> Section:
        """The strip that stands for a 2D inlet, as an axisymmetric mesh whose y is the inlet's own."""
        cells, axes = self.mesh.cell_faces.rows, np.tile([[0.0, 0, 1], [0, 1, 0]], (len(self.axes), 1, 1))
        axes[:, 0] *= np.sign(np.linalg.det(self.axes @ axes.swapaxes(1, 2)))[:, None]
        in_space = self.origins[cells] + np.einsum("pi,pij->pj", self.mesh.points, self.axes[cells])
        mesh = replace(self.mesh, points=np.einsum("pij,pj->pi", axes[cells], in_space), is_axisymmetric=True)
        return replace(self, mesh=mesh, origins=0 * self.origins, axes=axes)

    def is_held(self) -> bool:
        """Every piece has a wall, without which no pressure gradient could be balanced."""
        keys = self.keys[self.numbers]
        pieces = component_keys(self.comm, keys, keys[self.mesh.cell_faces.successors()], keys)
        is_held = ByKey(self.comm, pieces).any(self.is_wall | (self.frictions > 0))
        return self.comm.allreduce(bool(is_held.all()), MPI.LAND)


def make_section(comm: Comm, edges: Edges, normals: Floats, around: Surroundings) -> Section:
    """`normals` are those of the inlet's faces, outward. Collective."""
    edges = edges.split_at_hanging_points(comm)
    keys, is_lone, normals = edges.keys, edges.are_lone(comm), normals[edges.owners]
    (speeds, frictions), is_wall = np.zeros((2, len(keys))), np.zeros(len(keys), bool)
    pairs, offsets = np.full(len(keys), -1), np.zeros((len(keys), 3))
    if len(around.nodes):
        theirs = Edges(around.nodes, np.arange(len(around.nodes)))
        distances, nearest = cKDTree(theirs.middles).query(edges.middles)
        is_rim = (distances == 0) | (is_lone & _are_in_line(edges, theirs.middles[nearest], theirs.chords[nearest]))
        # A neighbour that runs along the duct lends it its condition. In the inlet's own plane, it is a lip.
        runs_along = np.abs(np.sum(normals * around.normals[nearest], axis=1)) < 0.9
        is_wall = is_rim & (around.is_fixed[nearest] | ~runs_along)
        speeds = -np.sum(around.velocity[nearest] * normals, axis=1) * (is_wall & runs_along)
        frictions = around.frictions[nearest] * (is_rim & ~is_wall)
        pairs = np.where(is_rim & ~is_wall, around.pairs[nearest], -1)
        offsets = edges.middles - around.centroids[nearest]
    periodic, longest = np.flatnonzero(pairs >= 0), comm.allreduce(edges.lengths.max(), MPI.MAX)
    keys[periodic] = _keys_with_twins(comm, keys[periodic], pairs[periodic], offsets[periodic] / longest)
    copies = ByKey(comm, keys)
    speeds = copies.broadcast(speeds, copies.representatives(is_wall))
    return Section(
        comm, *_laid_flat(edges), *np.unique(keys, return_inverse=True), copies.any(is_wall), speeds, frictions
    )


def _keys_with_twins(comm: Comm, keys: Ints, pairs: Ints, offsets: Floats) -> Ints:
    """One key for two edges that lie alike on the two faces of a periodic pair."""
    route = home_route(comm, pairs)
    keys, places = route.send(keys), np.c_[route.send(offsets), np.unique(route.send(pairs), return_inverse=True)[1]]
    if len(keys) > 1:
        gaps, twins = cKDTree(places).query(places, 2)
        keys = np.where(gaps[:, 1] < 1e-3, keys[twins].min(axis=1), keys)
    return route.reply(keys)


def _are_in_line(edges: Edges, middles: Floats, chords: Floats) -> Bools:
    """Each edge overlaps the one that is given for it, as it does where only one side of the rim is refined."""
    gaps, lengths = middles - edges.middles, np.linalg.norm(chords, axis=1)
    along = np.abs(np.sum(gaps * edges.chords, axis=1)) / edges.lengths
    is_parallel = np.abs(np.sum(chords * edges.chords, axis=1)) > 0.9 * lengths * edges.lengths
    return is_parallel & (along > 0.9 * np.linalg.norm(gaps, axis=1)) & (along < (lengths + edges.lengths) / 2)


def _laid_flat(edges: Edges) -> tuple[Mesh, Floats, Floats]:
    count, order = len(edges.owners), edges.nodes.shape[1] - 1
    loops = Ragged.from_counts(np.bincount(edges.owners), np.arange(count))
    origins = edges.nodes[loops.offsets[:-1], 0]
    nodes = edges.nodes - origins[edges.owners, None]
    normals = loops.sum(np.cross(nodes[:, :-1], nodes[:, 1:]).sum(axis=1))
    second = np.cross(normals, edges.chords[loops.offsets[:-1]])
    axes = np.stack([np.cross(second, normals), second], axis=1)
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    nodes = nodes @ axes[edges.owners].swapaxes(1, 2)

    is_reversed, ends = edges.chords @ _SKEW < 0, np.c_[np.arange(count), loops.successors()]
    shifts = nodes - np.linspace(nodes[:, 0], nodes[:, -1], order + 1, axis=1)
    ends[is_reversed], shifts[is_reversed] = ends[is_reversed, ::-1], shifts[is_reversed, ::-1]
    is_curved = np.abs(shifts).max(axis=(1, 2)) > 1e-11 * edges.lengths
    bends = Bends(order, Ragged.from_counts(is_curved * (order + 1), shifts[is_curved].reshape(-1, 2)))
    signs, is_extra = np.where(is_reversed, -1, 1).astype(np.int8), np.zeros(count, bool)
    mesh = Mesh(nodes[:, 0], Ragged.from_table(ends), loops, signs, is_extra, bends=bends if is_curved.any() else None)
    return mesh, origins, axes
