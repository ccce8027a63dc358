"""The walls' shear, integrated over each face and over the time."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, sum_by
from hho_mpi.results.fields.subdivision import in_three_dimensions
from hho_mpi.results.surface.stresses import Surface


def face_shear(surface: Surface) -> Floats:
    """By boundary face, the means of the vector and of its magnitude: (faces, components + 1). Local."""
    count = len(surface.fluxes)
    sums, (places, weights) = np.zeros((count, surface.mesh.vector_size + 2)), surface.facets.places(surface.exactness)
    for at in surface.stresses(places):
        values = np.dstack([at.shear, np.linalg.norm(at.shear, axis=2), np.ones_like(at.jacobians)])
        sums += sum_by(at.rows, np.einsum("fq,fqi->fi", weights * at.jacobians, values), count)
    return sums[:, :-1] / sums[:, -1:]


def shear_fields(means: Floats) -> dict[str, Floats]:
    """From the means of `face_shear` over the time. The index is 0 where the shear keeps its direction, and up to ½."""
    vector, magnitude = means[:, :-1], means[:, -1]
    steadiness = np.divide(np.linalg.norm(vector, axis=1), magnitude, np.ones(len(means)), where=magnitude > 0)
    return {
        "mean_wall_shear": in_three_dimensions(vector),
        "mean_wall_shear_magnitude": magnitude,
        "oscillatory_shear_index": np.maximum(1 - steadiness, 0) / 2,
    }
