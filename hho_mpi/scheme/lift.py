"""The pressure-robust test function. A force f with a potential g in a cell is tested as

    ∫ f·v_T + Σ ∫_F (v_F − v_T)·n (g − π_T g)

For f = ∇g this is b(v, π_T g), and terms that cancel between cells, so the pressure alone balances it. `Element.lift`
does this for g of degree k + 1, as a matrix. A force that is given can afford its own potential.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.interpolation import Field, Samples
from hho_mpi.scheme.quadrature import data_degree


def lift_of_force(force: Field, batch: Batch, samples: Samples) -> Floats:
    """The integrals over the faces, (cells, d, local modes). g is the work of f along rays from the cell's centre."""
    element, k, cells, inside = batch.element, batch.element.degree, *samples.points.shape[:2]
    rule = element.shapes.surface(k, data_degree(k))
    stack, f, q, d = rule.points.shape
    points, origins = rule.points.reshape(stack, -1, d), batch.origins[:, None]
    centres = origins + element.cell_basis.centre[:, None]
    rays = np.concatenate([samples.points, origins + points], axis=1) - centres
    places, weights = np.polynomial.legendre.leggauss(k + 2)
    g: Floats = sum(  # type: ignore[assignment]
        w / 2 * np.einsum("cqd,cqd->cq", force(centres + (1 + t) / 2 * rays), rays) for t, w in zip(places, weights)
    )

    cell_values = element.cell_basis.truncated(k)(points)
    projected = samples.project(g[:, :inside, None])
    excess = g[:, None, inside:] - projected @ cell_values
    pushes = excess * transposed((rule.weights[..., None] * rule.normals).reshape(stack, -1, d))
    on_faces = pushes.reshape(cells, d, f, q).swapaxes(1, 2) @ transposed(element.shapes.faces.basis_values(rule, k))
    in_cell = -pushes @ transposed(cell_values)
    if element.hoop is not None:  # about an axis, div v_T holds v_r / r, which is no polynomial
        radii, within = samples.points[:, None, :, 1], g[:, None, :inside] - projected @ samples.basis_values
        weighted = within * samples.mean_weights[:, None] / np.where(radii == 0, 1, radii)
        in_cell[:, 1:] += element.measures[:, None, None] * weighted @ transposed(samples.basis_values)
    return np.concatenate([in_cell, on_faces.swapaxes(1, 2).reshape(cells, d, -1)], axis=-1)
