"""One way to carry the walls' moves through a mesh, and what it does to the cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.curving.curved_cells import CurvedCells
from hho_mpi.mesh.curving.face_mesh import FaceMesh, distinct, matches
from hho_mpi.mesh.curving.folds import FOLDED, SQUEEZED
from hho_mpi.mesh.curving.layers import Extension
from hho_mpi.mesh.curving.surface import Surface, corners_of
from hho_mpi.mesh.curving.untangling import UNTANGLING_ORDER, untangle
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.refinement.keys import places_of
from hho_mpi.numerics.arrays import Bools, Floats, Ragged
from hho_mpi.runtime.keyed import ByKey, keys_of


@dataclass(frozen=True)
class Strategy:
    """Of its points, a rank has those that are on its cells or its surface."""

    reach: float
    depth: float
    replaces: bool
    """The walls' whole move is carried, in place of the bends that were beside them; else only their change is."""
    loose: Floats
    """Points. An edge or a face in the fluid that has one for a corner may be pushed aside."""
    frozen: Floats
    """Points. An edge or a face that has only these for corners is flat."""


class Faults(NamedTuple):
    """Counts of cells. The folded are among the squeezed."""

    folded: int
    squeezed: int


class Deformation:
    """Collective."""

    def __init__(self, mesh: Mesh, surface: Surface, change: Floats, strategy: Strategy) -> None:
        self.surface, self.strategy, outer, comm = surface, strategy, surface.grid, surface.comm
        is_frozen = surface.periodic((matches(outer.sites, strategy.frozen) >= 0)[:, None])[: len(outer.points), 0] > 0
        frozen = np.vstack([strategy.frozen, outer.points[is_frozen]])
        wanted = (surface.old + change) * ~outer.is_among(is_frozen)[:, None]
        is_whole = strategy.replaces or not comm.allreduce(np.count_nonzero(surface.old))
        self._extension = Extension(
            surface, outer.moves(wanted if is_whole else wanted - surface.old), is_whole, strategy.reach, strategy.depth
        )
        is_wall = surface.leaves_its_plane(outer.moves(surface.old + change))
        change = change + self._extension.on_boundary(surface.old * strategy.replaces, is_wall)

        changed = np.flatnonzero(outer.nodes.sum(change.any(axis=1)[outer.nodes.values]))
        seeds = np.vstack([outer.points[outer.corners.take(changed).values], frozen, strategy.loose])
        is_reached = (self._extension.closest(mesh.points).elements >= 0) | (matches(mesh.points, seeds) >= 0)
        self._curved = curved = CurvedCells(mesh, outer.order, is_reached)
        grid, on_boundary = curved.grid, places_of(outer.node_keys, curved.grid.node_keys)
        inner = self._extension.inside(grid, curved.old * strategy.replaces)
        by_node = ByKey(comm, grid.node_keys)
        inner = by_node.broadcast(inner, by_node.representatives())  # so that ranks agree to the last bit
        inner[on_boundary >= 0] = change[on_boundary[on_boundary >= 0]]
        is_kept = ~grid.is_among(matches(grid.points, frozen) >= 0)
        self.eased = 0.0
        """How far an edge of a wall had to give."""
        if comm.allreduce(len(strategy.loose)):
            is_loose = matches(grid.points, strategy.loose) >= 0
            is_free = is_kept & ~grid.is_among(~is_loose)
            on_walls = is_free & np.append(_edges_within(outer, is_wall), False)[on_boundary]
            before = (curved.old + inner) * is_kept[:, None]
            pushes = untangle(comm, grid, before, is_free & (on_boundary < 0), on_walls, *curved.cells_at(is_loose))
            self.eased = comm.allreduce(np.linalg.norm(pushes[on_walls], axis=1).max(initial=0), MPI.MAX)
            inner += pushes

        self._surplus, self._is_changed = (curved.old + inner) * is_kept[:, None], inner.any(axis=1) & is_kept
        self._clearances = curved.clearances(self._surplus)
        self.faults = Faults(*(comm.allreduce(int(np.sum(self._clearances < x))) for x in (FOLDED, SQUEEZED)))

    def mesh(self) -> Mesh:
        return self._curved.bent(self._surplus, self._is_changed)

    def squeezed_points(self) -> Floats:
        """Collective."""
        return self._made_known(self._corners_below(SQUEEZED).values)

    def frozen_further(self) -> Floats:
        """Collective. With the points of the folded cells, and of the wall's elements that move them."""
        corners = self._corners_below(FOLDED)
        closest = self._extension.closest(corners.sum(corners.values) / corners.counts[:, None])
        on_walls = closest.wall.points[closest.wall.corners.take(closest.elements[closest.elements >= 0]).values]
        return self._made_known(np.vstack([self.strategy.frozen, corners.values, on_walls]))

    def _corners_below(self, clearance: float) -> Ragged:
        """The coordinates, by element, of the cells that have less."""
        grid = self._curved.grid
        faces = self._curved.cell_faces.take(np.flatnonzero(self._clearances < clearance)).values
        corners = grid.corners.take(np.flatnonzero(np.isin(grid.faces, faces)))
        return corners.with_values(grid.points[corners.values])

    def _made_known(self, points: Floats) -> Floats:
        """Those of all ranks' points that this rank has."""
        mesh = self._curved.mesh
        polygons = FaceMesh.of(corners_of(mesh, np.flatnonzero(mesh.face_points.counts > 4)), 1)  # for their middles
        held = distinct(np.vstack([mesh.points, polygons.points, self.surface.grid.points]))[0]
        by_point = ByKey(self.surface.comm, keys_of(*np.vstack([held, points]).T))
        return held[by_point.any(np.arange(len(held) + len(points)) >= len(held))[: len(held)]]


def _edges_within(grid: FaceMesh, elements: Bools) -> Bools:
    """The nodes of the edges that only these elements have, if such edges can give."""
    is_within = np.zeros(len(grid.parts), dtype=bool)
    is_within[grid.edge_nodes] = grid.points.shape[1] == 3 and grid.order >= UNTANGLING_ORDER
    is_within[grid.edge_nodes[grid.sides[~elements[grid.corners.rows]]]] = False
    return is_within
