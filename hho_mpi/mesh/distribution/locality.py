"""Where cells lie, and an order that keeps neighbours close in memory."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints


def centres_and_widths(mesh: Mesh) -> tuple[Floats, Floats]:
    """Roughly, for each cell and axis, from the middles of its faces."""
    if mesh.n_cells == 0:
        return np.zeros((0, mesh.dimension)), np.zeros((0, mesh.dimension))
    loops, starts = mesh.face_points, mesh.cell_faces.offsets[:-1]
    middles = np.add.reduceat(mesh.points[loops.values], loops.offsets[:-1]) / loops.counts[:, None]
    around = middles[mesh.cell_faces.values]
    low, high = np.minimum.reduceat(around, starts), np.maximum.reduceat(around, starts)
    return (low + high) / 2, high - low


def morton_order(mesh: Mesh) -> Ints:
    """The cells along a Z-shaped space-filling curve."""
    centres, _ = centres_and_widths(mesh)
    if mesh.n_cells < 2:
        return np.arange(mesh.n_cells)
    centres -= centres.min(axis=0)
    d = mesh.dimension
    places = (centres / (centres.max() or 1.0) * (2**20 - 1)).astype(np.int64)
    spread = sum((np.arange(1024) >> bit & 1) << d * bit for bit in range(10))
    interleaved = np.take(spread, places >> 10) << 10 * d | np.take(spread, places & 1023)
    return np.argsort(interleaved @ (1 << np.arange(d)), kind="stable")
