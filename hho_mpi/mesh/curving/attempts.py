"""One way to carry the walls' moves through a mesh, and what it does to the cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hho_mpi.mesh.curving.band import Band
from hho_mpi.mesh.curving.folds import FOLDED, SQUEEZED
from hho_mpi.mesh.curving.layers import Fade
from hho_mpi.mesh.curving.net import Net, distinct, matches
from hho_mpi.mesh.curving.relief import RELIEF_ORDER, relief
from hho_mpi.mesh.curving.surface import Surface
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ragged


@dataclass(frozen=True)
class Way:
    """The same on all ranks."""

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


class Attempt:
    """Collective."""

    def __init__(self, mesh: Mesh, surface: Surface, change: Floats, way: Way) -> None:
        self.surface, self.way, outer = surface, way, surface.net
        is_frozen = surface.periodic((matches(outer.sites, way.frozen) >= 0)[:, None])[: len(outer.points), 0] > 0
        frozen = np.vstack([way.frozen, outer.points[is_frozen]])
        wanted = (surface.old + change) * ~outer.is_among(is_frozen)[:, None]
        is_whole = way.replaces or not surface.old.any()
        self._fade = Fade(
            surface, outer.moves(wanted if is_whole else wanted - surface.old), is_whole, way.reach, way.depth
        )
        is_wall = surface.leaves_its_plane(outer.moves(surface.old + change))
        change = change + self._fade.on_boundary(surface.old * way.replaces, is_wall)

        changed_tiles = np.flatnonzero(outer.nodes.sum(change.any(axis=1)[outer.nodes.values]))
        seeds = np.vstack([outer.points[outer.corners.take(changed_tiles).values], frozen, way.loose])
        is_reached = (self._fade.feet(mesh.points).tiles >= 0) | (matches(mesh.points, seeds) >= 0)
        self._band = band = Band(mesh, outer.order, is_reached)
        net, on_boundary = band.net, matches(band.net.sites, outer.sites)
        inner = self._fade.inside(net, band.old * way.replaces)
        inner[on_boundary >= 0] = change[on_boundary[on_boundary >= 0]]
        is_kept = ~net.is_among(matches(net.points, frozen) >= 0)
        self.eased = 0.0
        """How far an edge of a wall had to give."""
        if len(way.loose):
            is_loose = matches(net.points, way.loose) >= 0
            is_free = is_kept & ~net.is_among(~is_loose)
            on_walls = is_free & (on_boundary >= 0) & _edges_within(outer, is_wall)[on_boundary]
            before = (band.old + inner) * is_kept[:, None]
            pushes = relief(surface.comm, net, before, is_free & (on_boundary < 0), on_walls, *band.cells_at(is_loose))
            self.eased = max(surface.comm.allgather(np.linalg.norm(pushes[on_walls], axis=1).max(initial=0)))
            inner += pushes

        self._surplus, self._is_changed = (band.old + inner) * is_kept[:, None], inner.any(axis=1) & is_kept
        self._clearances = band.clearances(self._surplus)
        self.faults = Faults(*(surface.comm.allreduce(int(np.sum(self._clearances < x))) for x in (FOLDED, SQUEEZED)))

    def mesh(self) -> Mesh:
        return self._band.bent(self._surplus, self._is_changed)

    def squeezed_points(self) -> Floats:
        """Collective."""
        return self._gathered(self._corners_below(SQUEEZED).values)

    def frozen_further(self) -> Floats:
        """Collective. With the points of the folded cells, and of the wall's tiles that they take their moves from."""
        corners, outer = self._corners_below(FOLDED), self.surface.net
        sources = self._fade.feet(corners.sum(corners.values) / corners.counts[:, None]).tiles
        on_walls = outer.points[outer.corners.take(sources[sources >= 0]).values]
        return self._gathered(np.vstack([self.way.frozen, corners.values, on_walls]))

    def _corners_below(self, clearance: float) -> Ragged:
        """The coordinates, by tile, of the cells that have less."""
        net, faces = self._band.net, self._band.cell_faces.take(np.flatnonzero(self._clearances < clearance)).values
        corners = net.corners.take(np.flatnonzero(np.isin(net.faces, faces)))
        return corners.with_values(net.points[corners.values])

    def _gathered(self, points: Floats) -> Floats:
        return distinct(np.vstack(self.surface.comm.allgather(distinct(points)[0])))[0]


def _edges_within(net: Net, tiles: Bools) -> Bools:
    """The nodes of the edges that only these tiles have, if such edges can give."""
    is_within = np.zeros(len(net.parts), dtype=bool)
    is_within[net.edge_nodes] = net.points.shape[1] == 3 and net.order >= RELIEF_ORDER
    is_within[net.edge_nodes[net.sides[~tiles[net.corners.rows]]]] = False
    return is_within
