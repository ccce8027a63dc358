"""Developed flow along a duct: −div(ν(|∇w|) ∇w) is constant over its section, and ∫ w is the flow rate.

The scalar Hybrid High-Order scheme solves it, on one rank.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import splu

from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.inlets.section import Section
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis, modes
from hho_mpi.scheme.batch import Batch, Scheme, make_batches
from hho_mpi.scheme.interpolation import Samples, cell_samples
from hho_mpi.scheme.terms.rheology import Rheology

TOLERANCE, MOST_SWEEPS = 1e-10, 200


def developed_flow(section: Section, flow_rate: float, degree: int, rheology: Rheology | None) -> Basis | None:
    """w on each of the inlet's faces, as a basis of one function of points in space. None if it does not settle."""
    batches = make_batches(section.mesh, Scheme(degree, "scalar", "none"), np.zeros(section.mesh.n_faces, bool))
    speeds = _solve(section, batches, [batch.viscous.stiffness for batch in batches], section.frictions, flow_rate)
    if rheology is not None:
        fluids = [_Viscosity(rheology, batch, samples) for batch, samples in cell_samples(batches, degree)]
        slips = np.zeros(section.mesh.n_faces)
        for _ in range(MOST_SWEEPS):
            stiffness = [fluid.stiffness(w) for fluid, w in zip(fluids, speeds)]
            if not all(np.isfinite(matrices).all() for matrices in stiffness):
                return None
            for batch, w in zip(batches, speeds):
                slips[batch.faces] = np.linalg.norm(batch.split(w[:, None])[1][:, :, 0], axis=-1)
            frictions = section.frictions * rheology.viscosity(slips * section.frictions)
            before, speeds = speeds, _solve(section, batches, stiffness, frictions, flow_rate)
            change = max(np.abs(new - old).max() for new, old in zip(speeds, before)) / _largest(speeds)
            if change < TOLERANCE:
                break
        if change > 1e-4:
            return None

    cells, n = section.mesh.n_cells, modes(degree + 1, 2)
    centres, frames, coefficients = np.empty((cells, 1, 2)), np.empty((cells, 2, 2)), np.empty((cells, 1, n))
    for batch, w in zip(batches, speeds):
        basis = batch.element.cell_basis
        centres[batch.cells, 0], frames[batch.cells] = batch.origins + basis.centre, basis.frame
        coefficients[batch.cells] = batch.reconstruct(w[:, None]) @ basis.coefficients
    return Basis(degree + 1, section.origins + (centres @ section.axes)[:, 0], frames @ section.axes, coefficients)


class _Viscosity:
    """At a batch's quadrature points, and last for each cell as a whole, which weighs its stabilisation."""

    def __init__(self, rheology: Rheology, batch: Batch, samples: Samples) -> None:
        self.rheology, self.batch, self.samples = rheology, batch, samples
        self.values: Floats | None = None

    def stiffness(self, w: Floats) -> Floats:
        """Picard's iteration, relaxed so that it gains as much where the stress is fixed as where the rate is."""
        element, samples = self.batch.element, self.samples
        gradient = (element.gradient @ w[:, None, :, None])[..., 0]
        rates = np.c_[np.linalg.norm(gradient @ samples.basis_values, axis=1), np.linalg.norm(gradient, axis=(1, 2))]
        wanted, slope = self.rheology.eased(rates)
        if self.values is not None:
            wanted = self.values * (wanted / self.values) ** (2 / (2 + np.maximum(slope, -1)))
        self.values, whole = wanted, wanted[:, -1:, None]
        excess = samples.project_products(wanted[:, :-1, None] - whole)
        varying = (transposed(element.gradient) @ excess @ element.gradient).sum(axis=1)
        return whole * self.batch.viscous.stiffness + element.measures[:, None, None] * varying


def _solve(
    section: Section, batches: list[Batch], stiffness: list[Floats], frictions: Floats, flow_rate: float
) -> list[Floats]:
    """Each batch's local unknowns. They are those that the walls drive, plus a multiple of a unit gradient's."""
    n, m = batches[0].element.cell_modes, batches[0].element.face_modes
    size, unknowns = (section.numbers.max() + 1) * m, section.numbers[:, None] * m + np.arange(m)
    entries, eliminations, loads = [], [], np.zeros((size, 2))
    for batch, matrices in zip(batches, stiffness):
        matrices = np.broadcast_to(matrices, (len(batch.cells), *matrices.shape[1:]))
        load = np.broadcast_to(batch.element.measures[:, None, None] * np.eye(n, 1), (len(matrices), n, 1))
        inner = np.linalg.solve(matrices[:, :n, :n], np.concatenate([matrices[:, :n, n:], load], axis=-1))
        rows, passed_on = unknowns[batch.faces].reshape(len(matrices), -1), matrices[:, n:, :n] @ inner
        condensed = np.broadcast_arrays(matrices[:, n:, n:] - passed_on[..., :-1], rows[:, :, None], rows[:, None])
        entries.append([each.ravel() for each in condensed])
        loads[:, 1] -= np.bincount(rows.ravel(), passed_on[..., -1].ravel(), size)
        rubbing = np.repeat(frictions[batch.faces] * batch.element.face_measures, m, axis=1)
        entries.append([each.ravel() for each in (rubbing, rows, rows)])
        eliminations.append((rows, inner))
    values, *places = map(np.concatenate, zip(*entries))
    matrix = coo_matrix((values, tuple(places)), (size, size)).tocsc()

    on_edges, free = np.zeros((size, 2)), np.setdiff1d(np.arange(size), unknowns[section.is_wall])
    on_edges[unknowns[section.is_wall, 0], 0] = section.wall_speeds[section.is_wall]
    if len(free):
        on_edges[free] = splu(matrix[free][:, free], "MMD_AT_PLUS_A", 0).solve((loads - matrix @ on_edges)[free])
    both = [
        np.concatenate([inner[..., -1:] * [0, 1] - inner[..., :-1] @ on_edges[rows], on_edges[rows]], axis=1)
        for rows, inner in eliminations
    ]
    by_walls, by_unit = np.sum([(b.element.measures[:, None] * w[:, 0]).sum(axis=0) for b, w in zip(batches, both)], 0)
    return [w @ [1, (flow_rate - by_walls) / by_unit] for w in both]


def _largest(arrays: list[Floats]) -> float:
    return max(np.abs(array).max() for array in arrays) or 1.0
