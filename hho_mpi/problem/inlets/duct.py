"""Developed flow along a duct: −div(ν(|∇w|) ∇w) is constant over its section, and ∫ w is the flow rate.

The scalar Hybrid High-Order scheme solves it, on the ranks that hold the section.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_matrix

from hho_mpi.numerics.arrays import Floats, sum_by
from hho_mpi.problem.inlets.section import Section
from hho_mpi.problem.inlets.shared import solve_shared
from hho_mpi.runtime.keyed import keys_of
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import Basis, modes
from hho_mpi.scheme.batch import Batch, Scheme, make_batches
from hho_mpi.scheme.interpolation import Samples, cell_samples
from hho_mpi.scheme.terms.rheology import Rheology

TOLERANCE, MOST_STEPS = 1e-10, 200
Equations = tuple[Floats, Floats | float]
"""A batch's matrices, and their right sides."""


def developed_flow(section: Section, flow_rate: float, degree: int, rheology: Rheology | None) -> Basis | None:
    """w on each of the inlet's faces, as a basis of one function of points in space. None if it does not settle."""
    with collective_errors(section.comm):
        batches = make_batches(section.mesh, Scheme(degree, "scalar", "none"), np.zeros(section.mesh.n_faces, bool))
    speeds, _ = _solve(section, batches, [(batch.viscous.stiffness, 0.0) for batch in batches], flow_rate, 1e-13)
    if speeds and rheology is not None:
        speeds = _by_newton(section, batches, speeds, rheology)
    if not speeds:
        return None

    cells, n = section.mesh.n_cells, modes(degree + 1, 2)
    centres, frames, coefficients = np.empty((cells, 1, 2)), np.empty((cells, 2, 2)), np.empty((cells, 1, n))
    for batch, w in zip(batches, speeds):
        basis = batch.element.cell_basis
        centres[batch.cells, 0], frames[batch.cells] = batch.origins + basis.centre, basis.frame
        coefficients[batch.cells] = batch.reconstruct(w[:, None]) @ basis.coefficients
    return Basis(degree + 1, section.origins + (centres @ section.axes)[:, 0], frames @ section.axes, coefficients)


def _by_newton(section: Section, batches: list[Batch], speeds: list[Floats], rheology: Rheology) -> list[Floats]:
    """From speeds that have the flow rate and the walls' values. Empty if it does not settle."""
    comm, slips, drive = section.comm, np.zeros(section.mesh.n_faces), 0.0
    fluids = [_Fluid(rheology, batch, samples) for batch, samples in cell_samples(batches, batches[0].element.degree)]
    for _ in range(MOST_STEPS):
        for batch, w in zip(batches, speeds):
            slips[batch.faces] = np.linalg.norm(batch.split(w[:, None])[1][:, :, 0], axis=-1)
        with collective_errors(comm):
            frictions = section.frictions * rheology.viscosity(slips * section.frictions)
            equations = [fluid.linearised(w, drive, frictions) for fluid, w in zip(fluids, speeds)]
        if not comm.allreduce(all(np.isfinite(matrices).all() for matrices, _ in equations), MPI.LAND):
            return []
        at_rest = replace(section, wall_speeds=0 * section.wall_speeds, frictions=frictions)
        steps, rise = _solve(at_rest, batches, equations, 0.0, 1e-6)
        if not steps:
            return []
        speeds, drive = [w + step for w, step in zip(speeds, steps)], drive + rise
        change, size = reduced(comm, np.array([_largest(steps), _largest(speeds)]), MPI.MAX)
        if change <= TOLERANCE * size:
            break
    return speeds if change <= 1e-4 * size else []


class _Fluid:
    """A rheology on one batch, with the energy and the primal-dual steps of `scheme/terms/rheology.py`."""

    def __init__(self, rheology: Rheology, batch: Batch, samples: Samples) -> None:
        self.rheology, self.batch, element = rheology, batch, batch.element
        self.weights = (element.measures[:, None] * samples.mean_weights)[..., None]
        self.gradient = (transposed(samples.basis_values)[:, None] @ element.gradient).swapaxes(1, 2)
        """(cells, q, 2, unknowns)"""
        consistent = (transposed(element.gradient) @ element.gradient).sum(axis=1)
        squares, vectors = np.linalg.eigh(batch.viscous.stiffness / element.measures[:, None, None] - consistent)
        self.jumps = np.sqrt(squares * (squares > 1e-12 * squares[:, -1:]))[..., None] * transposed(vectors)
        """|jumps w|² = s(w, w) / |T|"""
        self.last: tuple[Floats, ...] = ()

    def linearised(self, w: Floats, drive: float, frictions: Floats) -> Equations:
        """For a step from w, with that pressure gradient."""
        element, rounding = self.batch.element, self.rheology.rounding
        rubbing, sides = frictions[self.batch.faces] * element.face_measures, np.zeros_like(w)
        sides[:, 0] = drive * element.measures
        sides[:, element.cell_modes :] = -rubbing.repeat(element.face_modes, axis=1) * w[:, element.cell_modes :]
        w = w.copy()
        w[:, [0, *range(element.cell_modes, element.size, element.face_modes)]] -= w[:, :1]
        jumps = np.repeat(w[:, None] @ transposed(self.jumps), self.gradient.shape[1], axis=1)
        strain = np.concatenate([(self.gradient @ w[:, None, :, None])[..., 0], jumps], axis=-1)
        rate = np.sqrt(np.sum(strain**2, axis=-1, keepdims=True) + rounding**2 + 1e-300)
        viscosity, slope = self.rheology.at_rounded(rate, 1.0)
        own = strain / rate
        if self.last:
            last_strain, last_rate, last_viscosity, last_slope, used = self.last
            rise = (np.sum(strain * last_strain, axis=-1, keepdims=True) + rounding**2) / last_rate - last_rate
            stress = last_viscosity * (strain + last_slope * rise * used)
        else:
            stress = np.zeros_like(strain)  # which makes the first step Picard's
        size = np.maximum(np.linalg.norm(stress, axis=-1, keepdims=True), viscosity * rate)
        direction = np.where(slope > 0, own, stress / size)
        self.last = strain, rate, viscosity, slope, direction

        weighted = self.weights * viscosity
        turning: Floats = transposed(weighted * slope * self._tested(direction)) @ self._tested(own)
        turning = (turning + transposed(turning)) / 2  # for conjugate gradients, and the same in the limit
        rows = self.gradient.reshape(len(self.gradient), -1, element.size)
        secant = transposed(rows) @ (weighted.repeat(2, axis=1) * rows)
        secant += weighted.sum(axis=1, keepdims=True) * (transposed(self.jumps) @ self.jumps)
        return secant + turning, sides[..., None] - secant @ w[..., None]

    def _tested(self, vectors: Floats) -> Floats:
        """(cells, q, unknowns)"""
        return (vectors[..., None, :2] @ self.gradient)[..., 0, :] + vectors[..., 2:] @ self.jumps


def _solve(
    section: Section, batches: list[Batch], equations: list[Equations], flow_rate: float, tolerance: float
) -> tuple[list[Floats], float]:
    """Each batch's local unknowns, or none; and the pressure gradient.

    They are those that the walls and the right sides drive, plus that multiple of a unit gradient's.
    """
    n, m = batches[0].element.cell_modes, batches[0].element.face_modes
    size, unknowns = len(section.keys) * m, section.numbers[:, None] * m + np.arange(m)
    entries, eliminations, loads = [], [], np.zeros((size, 2))
    for batch, (matrices, sides) in zip(batches, equations):
        matrices = np.broadcast_to(matrices, (len(batch.cells), *matrices.shape[1:]))
        load = np.zeros((*matrices.shape[:2], 2))
        load[..., :1], load[:, 0, 1] = sides, batch.element.measures
        inner = np.linalg.solve(matrices[:, :n, :n], np.concatenate([matrices[:, :n, n:], load[:, :n]], axis=-1))
        rows, passed_on = unknowns[batch.faces].reshape(len(matrices), -1), matrices[:, n:, :n] @ inner
        condensed = np.broadcast_arrays(matrices[:, n:, n:] - passed_on[..., :-2], rows[:, :, None], rows[:, None])
        entries.append([each.ravel() for each in condensed])
        loads += sum_by(rows.ravel(), (load[:, n:] - passed_on[..., -2:]).reshape(-1, 2), size)
        rubbing = np.repeat(section.frictions[batch.faces] * batch.element.face_measures, m, axis=1)
        entries.append([each.ravel() for each in (rubbing, rows, rows)])
        eliminations.append((rows, inner))
    values, *places = map(np.concatenate, zip(*entries))
    matrix = coo_matrix((values, tuple(places)), (size, size)).tocsc()

    is_free, keys = np.ones(size, bool), keys_of(section.keys[:, None], np.arange(m)).ravel()
    on_edges = np.zeros((size, 2))
    is_free[unknowns[section.is_wall]] = False
    on_edges[unknowns[section.is_wall, 0], 0] = section.wall_speeds[section.is_wall]
    if not solve_shared(section.comm, keys, matrix, loads, is_free, on_edges, tolerance):
        return [], 0.0
    both = [
        np.concatenate([inner[..., -2:] - inner[..., :-2] @ on_edges[rows], on_edges[rows]], axis=1)
        for rows, inner in eliminations
    ]
    fluxes = np.sum([(b.element.measures[:, None] * w[:, 0]).sum(axis=0) for b, w in zip(batches, both)], axis=0)
    by_walls, by_unit = reduced(section.comm, fluxes)
    drive = (flow_rate - by_walls) / by_unit
    return [w @ [1, drive] for w in both], drive


def _largest(arrays: list[Floats]) -> float:
    return max(np.abs(array).max() for array in arrays)
