"""The cells of one rank that are curved or may become so, with their faces as a `FaceMesh`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.curving.face_mesh import FaceMesh
from hho_mpi.mesh.curving.folds import SQUEEZED, clearances
from hho_mpi.mesh.curving.surface import are_curved, corners_of
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged


def needs_mending(part: MeshPart) -> bool:
    """Collective. Whether curved faces have folded or nearly closed a cell."""
    if part.mesh.bends is None:
        return False
    curved = CurvedCells(part.mesh, part.mesh.bends.order, np.zeros(len(part.mesh.points), dtype=bool))
    return part.comm.allreduce(int(np.sum(curved.clearances(curved.old) < SQUEEZED))) > 0


class CurvedCells:
    def __init__(self, mesh: Mesh, order: int, reached_points: Bools) -> None:
        is_touched = are_curved(mesh) | (mesh.face_points.sum(reached_points[mesh.face_points.values]) > 0)
        cells = np.flatnonzero(mesh.cell_faces.sum(is_touched[mesh.cell_faces.values]))
        cell_faces = mesh.cell_faces.take(cells)
        self.mesh, self.signs = mesh, mesh.cell_face_signs[mesh.cell_faces.positions(cells)]
        self.faces, numbers = np.unique(cell_faces.values, return_inverse=True)
        self.cell_faces = cell_faces.with_values(numbers)
        self.grid = FaceMesh.of(corners_of(mesh, self.faces), order)
        self.old = self.grid.stored(mesh.bends and mesh.bends.take(self.faces))

    def clearances(self, surplus: Floats) -> Floats:
        return clearances(self.grid, self.grid.moves(surplus), self.cell_faces, self.signs)

    def cells_at(self, points: Bools) -> tuple[Ragged, Ints]:
        """The faces of the cells that touch these points of the grid, and their signs."""
        is_touched = self.grid.face_points.sum(points[self.grid.face_points.values]) > 0
        cells = np.flatnonzero(self.cell_faces.sum(is_touched[self.cell_faces.values]))
        return self.cell_faces.take(cells), self.signs[self.cell_faces.positions(cells)]

    def bent(self, surplus: Floats, is_changed: Bools) -> Mesh:
        """The points move. A face that was curved or has changed is curved, unless it is straight and cannot warp."""
        mesh, grid, loops, nodes = self.mesh, self.grid, self.grid.face_points, self.grid.face_nodes
        points, flat = mesh.points.copy(), np.zeros_like(surplus)
        flat[loops.values] = surplus[loops.values]
        points[mesh.face_points.take(self.faces).values] += flat[loops.values]
        fans = np.flatnonzero(loops.counts[grid.faces] > 4)
        middles = loops.sum(flat[loops.values]) / loops.counts[:, None]
        flat[grid.corners.values[grid.corners.offsets[fans]]] = middles[grid.faces[fans]]

        matters = (nodes.values >= len(grid.points)) | (loops.counts > 3)[nodes.rows]
        is_curved = are_curved(mesh)[self.faces] | (nodes.sum(is_changed[nodes.values] & matters) > 0)
        moves = grid.moves(surplus - flat)
        is_curved &= (nodes.sum(moves.any(axis=1)[nodes.values]) > 0) | (loops.counts > 3)
        counts = np.zeros(mesh.n_faces, dtype=np.int64)
        counts[self.faces] = nodes.counts * is_curved
        shifts = moves[nodes.take(np.flatnonzero(is_curved)).values]
        return replace(mesh, points=points, bends=Bends(grid.order, Ragged.from_counts(counts, shifts)))
