"""The stress on a boundary at the points of a quadrature rule, for the user's own sums."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import collective_errors


def gather_samples(surface: Surface, rows: Ints, is_local: bool = False) -> dict[str, Floats]:
    """On these boundary faces, of all ranks unless `is_local`, and sorted by the points' coordinates. Collective."""
    d, (places, weights) = surface.dimension, surface.facets.places(surface.exactness)
    widths = np.cumsum([d, d, surface.mesh.vector_size, surface.mesh.vector_size])
    with collective_errors(surface.comm):
        pieces = [np.empty((0, widths[-1] + 2))]
        for at in surface.stresses(places):
            table = np.dstack([at.points, at.normals, at.traction, at.shear, weights * at.jacobians, at.pressure])
            pieces.append(table[np.isin(at.rows, rows)].reshape(-1, widths[-1] + 2))
    table = np.concatenate(pieces if is_local else surface.comm.allgather(np.concatenate(pieces)))
    table = table[np.lexsort(table[:, : 2 * d].T[::-1])]
    vectors = dict(zip(("points", "normals", "traction", "wall_shear"), np.split(table[:, :-2], widths[:-1], axis=1)))
    return {**vectors, "weights": table[:, -2], "pressure": table[:, -1]}
