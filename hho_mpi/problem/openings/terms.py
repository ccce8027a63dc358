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

from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.problem.openings.tangent import Couplings, Tangent
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.interpolation import FaceSamples

GRAZING = 0.1
"""Where fluid enters at a smaller slope than this, H falls to zero, so that the equations stay continuous."""
NOTABLE_BACKFLOW = 1e-3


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
    areas: Floats
    resistance: Floats
    has_traction: Bools
    is_total: Bools
    is_stable: Bools
    may_be_inlet: Bools
    may_fade: Bools
    keeps_mean: Bools
    """β's term has its mean over the boundary taken out."""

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
            if self.keeps_mean.any():
                traction -= (self.keeps_mean * self._integrals(a * u_n / 2)[0] / self.areas)[
                    self.labels, None, None
                ] * n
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
            if self.keeps_mean.any():
                terms.append((-(self.keeps_mean / self.areas)[self.labels, None, None] * n, a * n))
            if by_entering.any():
                by_leaving, by_entering = self._by_face(by_leaving, by_entering)
                terms.append((a * u_n * n / 2, np.where(u_n < 0, -by_entering, by_leaving) * n))
        if not terms:
            return Tangent(blocks, None)
        left, right = (np.stack([self._tested(values) for values in side], axis=1) for side in zip(*terms))
        return Tangent(blocks, Couplings(self.comm, self.labels, len(self.names), left, right))

    def static_inlets(self, face_velocity: Floats) -> Bools:
        """The boundaries by which more enters than leaves, at a pressure that does not fall with the speed.

        Nothing bounds the energy that comes in there, so a case may have several steady flows, or none.
        """
        leaving, entering = self._fluxes(self._parts(face_velocity[self.faces])[1])
        return (entering > 1.001 * leaving) & (self.keeps_mean | (self._fading(leaving, entering)[0] < 1))

    def firmer(self, chosen: Bools) -> Openings:
        """These inlets' pressure holds in the mean alone; or, if it already did so, becomes a total pressure."""
        keeps_mean = np.where(chosen, self.may_fade, self.keeps_mean)
        return replace(self, may_fade=self.may_fade & ~chosen, keeps_mean=keeps_mean)

    def warn_of_backflow(self, face_velocity: Floats, warnings: Warnings) -> None:
        leaving, entering = self._fluxes(self._parts(face_velocity[self.faces])[1])
        top_speed = self.comm.allreduce(np.abs(face_velocity[:, :, 0]).max(initial=0), MPI.MAX)
        is_inlet = self.is_total | (self.may_be_inlet & (entering > 3 * leaving))
        least = np.maximum(NOTABLE_BACKFLOW * (entering + leaving), 1e-6 * top_speed * self.areas)
        rows, shares = np.flatnonzero(~is_inlet & (entering > least)), entering / np.maximum(entering + leaving, 1e-300)
        rows = rows[np.argsort(-np.round(shares[rows], 6), kind="stable")]
        if len(rows):
            listed = "; ".join(
                f"'{self.names[row]}', {100 * shares[row]:.3g}% of the flux that crosses it" for row in rows[:5]
            )
            warnings.add(
                "backflow",
                f"fluid comes back in through the outflow {listed}{f'; and {len(rows) - 5} more' * (len(rows) > 5)}. "
                "The flow nearby depends on where the mesh ends: move that boundary further off, or give it a "
                "total_pressure if it opens on still fluid",
            )

    def _parts(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """n, u_n and u_t at the faces' points, each (faces, q, d or 1)."""
        n, values = self.samples.normals, transposed(u @ self.samples.basis_values)
        u_n = np.sum(values * n, axis=-1, keepdims=True)
        return n, u_n, values - u_n * n

    def _fluxes(self, u_n: Floats) -> Floats:
        """What leaves and what enters, by boundary."""
        return self._integrals(np.maximum(u_n * [1, -1], 0))

    def _integrals(self, values: Floats) -> Floats:
        """From (faces, q, any) to (any, boundaries)."""
        means = np.einsum("fq,fqs->fs", self.samples.mean_weights, values)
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


def _outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None] * right[..., None, :]
