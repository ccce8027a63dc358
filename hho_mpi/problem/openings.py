"""What the flow itself adds to the traction on open boundaries. With a = max(−u·n, 0), the residual gains

    ∫ ½ a (τ u_t + β u_n n)·v     against backflow: with τ = β = 1, fluid that enters brings no energy with it
    ∫ −½ H n·v                    for a total pressure: H is |u_t|² where fluid enters, and β = 1 gives the rest
    R (∫ u·n) (∫ v·n)             for a resistance

β lowers the pressure by ½ u_n² where fluid enters, so it fades out on a boundary that serves as a pressure inlet.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.case import Case
from hho_mpi.cautions import Cautions
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.parallel import Comm, reduced
from hho_mpi.problem.boundary import Boundary
from hho_mpi.scheme.algebra import on_blocks, transposed
from hho_mpi.scheme.interpolation import FaceSamples, face_samples

GRAZING = 0.1
"""Where fluid enters at a smaller slope than this, H falls to zero, so that the equations stay continuous."""
NOTABLE_BACKFLOW = 1e-3


@dataclass(frozen=True)
class Couplings:
    """Σ left (right·u), where each product is summed over a whole boundary: the Jacobian's terms of rank one."""

    comm: Comm
    labels: Ints
    count: int
    left: Floats
    """(faces, terms, d, face modes)"""
    right: Floats

    def __call__(self, u: Floats) -> Floats:
        products = reduced(self.comm, sum_by(self.labels, np.einsum("ftdm,fdm->ft", self.right, u), self.count))
        return np.einsum("ftdm,ft->fdm", self.left, products[self.labels])


@dataclass(frozen=True)
class Tangent:
    blocks: Floats
    """For each face, square in (d, face modes)."""
    couplings: Couplings | None

    def __call__(self, u: Floats) -> Floats:
        return on_blocks(self.blocks, u) + (self.couplings(u) if self.couplings else 0)


@dataclass(frozen=True)
class Openings:
    """The rank's open faces. Velocities are (these faces, d, face modes), and the methods are collective."""

    comm: Comm
    faces: Ints
    labels: Ints
    """Each face's boundary, as a row of the arrays below."""
    samples: FaceSamples
    """With outward normals."""
    names: tuple[str, ...]
    resistance: Floats
    has_traction: Bools
    is_total: Bools
    is_stable: Bools
    may_be_inlet: Bools
    may_fade: Bools

    def truncated(self, m: int) -> Openings:
        return replace(self, samples=replace(self.samples, basis_values=self.samples.basis_values[:, :m]))

    def force(self, u: Floats, with_inertia: bool) -> Floats:
        if not self.names:
            return np.zeros_like(u)
        n, u_n, u_t = self._parts(u)
        leaving, entering = self._fluxes(u_n)
        traction = (self.resistance * (leaving - entering))[self.labels, None, None] * n
        if with_inertia:
            tau, beta, is_total = self._by_face(self.is_stable, self._fading(leaving, entering)[0], self.is_total)
            a, swirl = np.maximum(-u_n, 0), np.linalg.norm(u_t, axis=-1, keepdims=True)
            traction += (a * (tau * u_t + beta * u_n * n) - is_total * swirl * np.minimum(swirl, a / GRAZING) * n) / 2
        return self._tested(traction)

    def tangent(self, u: Floats, with_inertia: bool) -> Tangent:
        (faces, d, m), terms = u.shape, []
        blocks = np.zeros((faces, d * m, d * m))
        n, u_n, u_t = self._parts(u)
        if self.resistance.any():
            terms.append((self.resistance[self.labels, None, None] * n, n))
        if with_inertia and self.names:
            leaving, entering = self._fluxes(u_n)
            fading, by_leaving, by_entering = self._fading(leaving, entering)
            tau, beta, is_total = self._by_face(self.is_stable, fading, self.is_total)
            a, swirl = np.maximum(-u_n, 0), np.linalg.norm(u_t, axis=-1, keepdims=True)
            slope_of_a = np.where(u_n < 0, -n, 0)
            grazing = (a * u_t / np.where(swirl > 0, swirl, 1) + swirl * slope_of_a) / GRAZING
            slope_of_h = np.where(swirl < a / GRAZING, 2 * u_t, grazing)
            slopes = _outer(tau * u_t + beta * u_n * n, slope_of_a) + (a * tau)[..., None] * np.eye(d)
            slopes += _outer(n, a * (beta - tau) * n - is_total * slope_of_h)
            means = self.samples.project_products(slopes.reshape(*a.shape[:2], d * d) / 2).reshape(faces, d, d, m, m)
            blocks = self.samples.measures[:, None, None] * means.swapaxes(2, 3).reshape(blocks.shape)
            if by_entering.any():
                by_leaving, by_entering = self._by_face(by_leaving, by_entering)
                terms.append((a * u_n * n / 2, np.where(u_n < 0, -by_entering, by_leaving) * n))
        if not terms:
            return Tangent(blocks, None)
        left, right = (np.stack([self._tested(values) for values in side], axis=1) for side in zip(*terms))
        return Tangent(blocks, Couplings(self.comm, self.labels, len(self.names), left, right))

    def warn_of_backflow(self, face_velocity: Floats, warnings: Cautions) -> None:
        leaving, entering = self._fluxes(self._parts(face_velocity[self.faces])[1])
        top_speed = self.comm.allreduce(np.abs(face_velocity[:, :, 0]).max(initial=0), MPI.MAX)
        areas = reduced(self.comm, sum_by(self.labels, self.samples.measures, len(self.names)))
        is_inlet = self.is_total | (self.may_be_inlet & (entering > 3 * leaving))
        least = np.maximum(NOTABLE_BACKFLOW * (entering + leaving), 1e-6 * top_speed * areas)
        for row in np.flatnonzero(~is_inlet & (entering > least)):
            warnings.add(
                "backflow",
                f"fluid comes back in through the outflow '{self.names[row]}': {entering[row]:.3g}, which is "
                f"{100 * entering[row] / (entering + leaving)[row]:.3g}% of the flux that crosses it. The flow nearby "
                "depends on where the mesh ends. Move that boundary further off, or give it a total_pressure if it "
                "opens on still fluid",
            )

    def _parts(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """n, u_n and u_t at the faces' points, each (faces, q, d or 1)."""
        n, values = self.samples.normals, transposed(u @ self.samples.basis_values)
        u_n = np.sum(values * n, axis=-1, keepdims=True)
        return n, u_n, values - u_n * n

    def _fluxes(self, u_n: Floats) -> Floats:
        """What leaves and what enters, by boundary."""
        means = np.einsum("fq,fqs->fs", self.samples.mean_weights, np.maximum(u_n * [1, -1], 0))
        return reduced(self.comm, sum_by(self.labels, self.samples.measures[:, None] * means, len(self.names))).T

    def _fading(self, leaving: Floats, entering: Floats) -> tuple[Floats, Floats, Floats]:
        """β and its two derivatives. It is 1 where more leaves than enters, and 0 where under a third as much does."""
        entering = np.where(self.may_fade & (entering > leaving), entering, np.nan)
        beta = 1.5 * leaving / entering - 0.5
        slope = np.where(beta > 0, 1.5 / entering, 0)
        beta = np.where(np.isnan(beta), self.is_stable | self.is_total, np.maximum(beta, 0))
        return beta, slope, np.where(slope > 0, -slope * leaving / entering, 0)

    def _by_face(self, *by_boundary: Floats) -> list[Floats]:
        return [values[self.labels, None, None].astype(float) for values in by_boundary]

    def _tested(self, values: Floats) -> Floats:
        return self.samples.measures[:, None, None] * self.samples.project(values)


def find_openings(case: Case, part: MeshPart, assigned: dict[str, Ints], boundary: Boundary) -> Openings:
    """Collective."""
    conditions = {name: condition for name, condition in case.boundary.items() if condition.type == "outflow"}
    faces = np.concatenate([np.zeros(0, int), *(assigned[name] for name in conditions)])
    labels = np.repeat(np.arange(len(conditions)), np.array([len(assigned[name]) for name in conditions], int))
    rows, (_, d, m) = boundary.rows(faces), boundary.velocity.shape
    if len(faces):
        samples = face_samples(part.mesh, faces, case.scheme.degree)
        samples = replace(samples, normals=samples.normals * boundary.signs[rows, None, None])
    else:
        nowhere = np.zeros((0, 1, d))
        samples = FaceSamples(nowhere, nowhere[..., 0], np.zeros((0, m, 1)), np.zeros(0), nowhere, False)

    given = list(conditions.values())
    is_total = np.array([each.total_pressure is not None for each in given], bool)
    is_chosen = np.array([each.backflow is not None for each in given], bool)
    modes = [each.backflow or ("stable" if each.traction is None else "natural") for each in given]
    is_stable = np.array([mode == "stable" and case.scheme.convection != "none" for mode in modes], bool)
    may_be_inlet = _may_be_inlets(part.comm, boundary, rows, labels, len(given))
    return Openings(
        comm=part.comm,
        faces=faces,
        labels=labels,
        samples=samples,
        names=tuple(conditions),
        resistance=np.array([each.resistance or 0.0 for each in given]) / case.fluid.density,
        has_traction=np.array([each.traction is not None for each in given], bool),
        is_total=is_total,
        is_stable=is_stable,
        may_be_inlet=may_be_inlet,
        may_fade=may_be_inlet & is_stable & ~is_total & ~is_chosen,
    )


def _may_be_inlets(comm: Comm, boundary: Boundary, rows: Ints, labels: Ints, count: int) -> Bools:
    """Those at a higher pressure than another; and all, if the given velocities bring no fluid in."""
    pushes = -np.sum(boundary.traction * boundary.normal_modes, axis=(1, 2))
    push, area = reduced(comm, sum_by(labels, np.c_[pushes, boundary.measures][rows], count)).T
    fluxes = boundary.fluxes(boundary.velocity)
    motion = boundary.measures * np.linalg.norm(boundary.velocity[:, :, 0], axis=1)
    net, motion, crossed = reduced(comm, np.c_[fluxes, motion, boundary.measures * (motion > 0)].sum(axis=0))
    if net >= -1e-6 * motion:
        return np.ones(count, bool)
    pressure = push / np.where(area > 0, area, 1)
    return pressure > pressure[area > 0].min(initial=np.inf) + 1e-3 * (motion / crossed) ** 2


def _outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None] * right[..., None, :]
