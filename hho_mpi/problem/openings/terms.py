"""What the flow itself adds to the traction on open boundaries. With a = max(−u·n, 0), the residual gains

    ∫ ½ a (τ u_t + β u_n n)·v     against backflow: with τ = β = 1, fluid that enters brings no energy with it
    ∫ −½ H n·v                    for a total pressure: H is |u_t|² where fluid enters, and β = 1 gives the rest

β lowers the pressure by ½ u_n² where fluid enters, so it fades out on a boundary that serves as a pressure inlet.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.problem.face_terms import Couplings, FaceJacobian, FaceTerm
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.basis import mode_degrees
from hho_mpi.scheme.interpolation import FaceSamples
from hho_mpi.scheme.terms.term import Parameters

GRAZING = 0.1
"""Where fluid enters at a smaller slope than this, H falls to zero, so that the equations stay continuous."""
NOTABLE_BACKFLOW = 1e-3


@dataclass(frozen=True)
class Openings(FaceTerm):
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

    @property
    def is_linear(self) -> bool:
        """As it is zero."""
        return not (self.is_stable | self.is_total).any()

    def residual(self, u: Floats, parameters: Parameters) -> Floats:
        if self.is_linear or parameters.is_linear:
            return np.zeros_like(u)
        held, (n, u_n, u_t) = self.held(parameters), self._parts(u)
        tau, beta, is_total = self._by_face(self.is_stable, held._fading(*self._fluxes(u_n))[0], self.is_total)
        a, swirl = np.maximum(-u_n, 0), np.linalg.norm(u_t, axis=-1, keepdims=True)
        traction = (a * (tau * u_t + beta * u_n * n) - is_total * swirl * np.minimum(swirl, a / GRAZING) * n) / 2
        if held.keeps_mean.any():
            traction -= self._by_face(held.keeps_mean * self._integrals(a * u_n / 2)[0] / self.areas)[0] * n
        return self.samples.tested(traction)

    def jacobian(self, u: Floats, parameters: Parameters) -> FaceJacobian:
        faces, d, m = u.shape
        if self.is_linear or parameters.is_linear:
            return FaceJacobian(np.zeros((faces, d * m, d * m)))
        held, (n, u_n, u_t) = self.held(parameters), self._parts(u)
        fading, by_leaving, by_entering = held._fading(*self._fluxes(u_n))
        tau, beta, is_total = self._by_face(self.is_stable, fading, self.is_total)
        a, swirl = np.maximum(-u_n, 0), np.linalg.norm(u_t, axis=-1, keepdims=True)
        slope_of_a = np.where(u_n < 0, -n, 0)
        grazing = (a * u_t / np.where(swirl > 0, swirl, 1) + swirl * slope_of_a) / GRAZING
        slope_of_h = np.where(swirl < a / GRAZING, 2 * u_t, grazing)
        slopes = _outer(tau * u_t + beta * u_n * n, slope_of_a) + (a * tau)[..., None] * np.eye(d)
        slopes += _outer(n, a * (beta - tau) * n - is_total * slope_of_h)
        blocks = self.samples.blocks(slopes / 2)

        rank_one = [(-self._by_face(held.keeps_mean / self.areas)[0] * n, a * n)] if held.keeps_mean.any() else []
        if by_entering.any():
            by_leaving, by_entering = self._by_face(by_leaving, by_entering)
            rank_one.append((a * u_n * n / 2, np.where(u_n < 0, -by_entering, by_leaving) * n))
        if not rank_one:
            return FaceJacobian(blocks)
        left, right = (np.stack([self.samples.tested(values) for values in side], axis=1) for side in zip(*rank_one))
        return FaceJacobian(blocks, Couplings(self.comm, self.labels, len(self.names), left, right))

    def held(self, parameters: Parameters) -> Openings:
        """As if the case had the parameters' values of `backflow`."""
        modes = np.array([dict(parameters.backflow).get(name, "") for name in self.names], str)
        keeps_mean = np.where(modes == "", self.keeps_mean, modes == "mean")
        return replace(self, may_fade=self.may_fade & (modes == ""), keeps_mean=keeps_mean)

    def static_inlets(self, face_velocity: Floats, parameters: Parameters) -> Bools:
        """The boundaries by which more enters than leaves, at a pressure that does not fall with the speed.

        Nothing bounds the energy that comes in there, so a case may have several steady flows, or none.
        """
        held, (leaving, entering) = self.held(parameters), self._fluxes(self._parts(face_velocity[self.faces])[1])
        return (entering > 1.001 * leaving) & (held.keeps_mean | (held._fading(leaving, entering)[0] < 1))

    def firmer(self, face_velocity: Floats, parameters: Parameters) -> Parameters:
        """Such inlets' pressure holds in the mean alone; or, if it was made to do so, becomes a total pressure."""
        modes, inlets = dict(parameters.backflow), self.static_inlets(face_velocity, parameters) & self.may_fade
        modes |= {name: "stable" if name in modes else "mean" for name in compress(self.names, inlets)}
        return replace(parameters, backflow=tuple(modes.items()))

    def warn_of_firmer_inlets(self, parameters: Parameters, warnings: Warnings) -> None:
        for name, mode in parameters.backflow:
            taken = "as the mean over it" if mode == "mean" else "as a total pressure, p + ρu²/2"
            warnings.add(
                "backflow",
                f"no steady flow grows from rest with the given pressure all over '{name}', so that is taken {taken}, "
                "with the fluid coming as from a tank. A total_pressure or a flow_rate there says better what lies "
                "upstream",
            )

    def warn_of_backflow(self, face_velocity: Floats, degree: int, warnings: Warnings) -> None:
        """A dip that is no deeper than a face's highest modes is a wiggle, unless its whole flux comes in."""
        u, d = face_velocity[self.faces], self.samples.points.shape[-1]
        u_n = self._parts(u)[1]
        wiggles = np.abs(self._parts(u * (mode_degrees(degree, d - 1) >= max(degree - 1, 1)))[1]).max(
            axis=1, keepdims=True
        )
        is_inward = np.einsum("fq,fqs->f", self.samples.mean_weights, u_n)[:, None, None] < 0
        leaving, entering = self._fluxes(u_n * (is_inward | (u_n > 0) | (u_n < -wiggles)))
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


def _outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None] * right[..., None, :]
