"""Conditions under which no steady flow exists, or more than one: net inflow, and free rigid motions."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from hho_mpi.arrays import Floats, Ints
from hho_mpi.case import Case
from hho_mpi.cautions import Cautions
from hho_mpi.parallel import collective_errors, reduced
from hho_mpi.problem.boundary import Boundary, project_boundary
from hho_mpi.problem.chambers import Chambers
from hho_mpi.problem.conditions import periodic_pairs, place
from hho_mpi.problem.inlets.rates import spread_flow_rates
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.scheme.quadrature import data_degree

NEGLIGIBLE_FLUX = 1e-6
"""Of ∫|g| over the boundary: what data typed to six digits may leave."""
SIX_DIGITS = 1e-5
"""How far two points may be off, over the size of their coordinates, in a mesh that was saved with six digits."""


def balance_fluxes(
    case: Case, assigned: dict[str, Ints], boundary: Boundary, chambers: Chambers, warnings: Cautions
) -> None:
    """Remove the net flux that quadrature and rounding leave in a closed chamber's data, and refuse a real one."""
    fluxes = boundary.fluxes(boundary.velocity)
    magnitudes = boundary.measures * np.linalg.norm(boundary.velocity[:, :, 0], axis=1)
    net, size, moving = chambers.sums(np.c_[fluxes, magnitudes, boundary.measures * (magnitudes > 0)], boundary.cells).T
    net *= chambers.is_closed

    widths = np.where(moving > 0, moving, 1) ** (1 / (chambers.part.mesh.dimension - 1))
    blur = np.minimum(SIX_DIGITS * np.abs(chambers.part.bounding_box).max() / widths, 1e-2)
    allowed = (NEGLIGIBLE_FLUX + blur) * size
    if np.any(np.abs(net) > allowed):
        with collective_errors(chambers.part.comm):
            finer = project_boundary(case, chambers.part.mesh, assigned, data_degree(case.scheme.degree) + 14)
        spread_flow_rates(case, chambers.part, assigned, finer)
        allowed += 3 * chambers.sums(np.abs(finer.fluxes(finer.velocity) - fluxes), boundary.cells)
    for chamber in np.flatnonzero(np.abs(net) > allowed):
        inside = fluxes * (chambers.labels[boundary.cells] == chamber)
        named = chambers.part.mesh.boundaries
        totals = reduced(chambers.part.comm, np.array([inside[boundary.rows(faces)].sum() for faces in named.values()]))
        listed = ", ".join(f"'{name}' {flux:.6g}" for name, flux in zip(named, totals))
        raise case.error(
            "boundary",
            f"a net {'inflow' if net[chamber] < 0 else 'outflow'} of {abs(net[chamber]):.6g} is given for "
            f"{_described(chambers, boundary, chamber)}, which is closed. The outward flux by boundary is: {listed}. "
            'Balance the velocities and flow rates, or give a boundary type = "outflow"',
        )
    worst = int(np.argmax(shares := np.abs(net) / np.where(size > 0, size, 1)))
    if shares[worst] > NEGLIGIBLE_FLUX:
        warnings.add(
            "flux_corrected",
            f"the given velocities leave a net {'inflow' if net[worst] < 0 else 'outflow'} of {abs(net[worst]):.2g} in "
            f"{_described(chambers, boundary, worst)}, which is closed. Rounded points, or data that jump within a "
            f"face, can do that, so they were changed by about {shares[worst]:.1e} of their size to balance",
        )
    remove_net_flux(boundary, chambers)


def remove_net_flux(boundary: Boundary, chambers: Chambers) -> None:
    """In proportion to each face's own flux, so that walls stay tight."""
    fluxes = boundary.fluxes(boundary.velocity)
    net, traffic = chambers.sums(np.stack([fluxes, np.abs(fluxes)], axis=1), boundary.cells).T
    excess = (chambers.is_closed * net / np.where(traffic > 0, traffic, 1))[chambers.labels[boundary.cells]]
    boundary.add_flux(slice(None), -excess * np.abs(fluxes))


def periods_of(case: Case, assigned: dict[str, Ints], boundary: Boundary, chambers: Chambers) -> Floats:
    """The translation from each periodic side to its partner, (chambers, pairs, d); zero where a chamber has none."""
    pairs = periodic_pairs(case)
    periods = np.zeros((chambers.count, max(len(pairs), 1), chambers.part.mesh.dimension))
    for index, pair in enumerate(pairs):
        sides = [boundary.rows(assigned[name]) for name in pair]
        counts = chambers.sums(np.ones(len(sides[0])), boundary.cells[sides[0]])
        middles = [chambers.sums(boundary.centroids[side], boundary.cells[side]) for side in sides]
        periods[:, index] = (middles[1] - middles[0]) / np.maximum(counts, 1)[:, None]
    return periods


def refuse_rigid_motions(case: Case, periods: Floats, boundary: Boundary, chambers: Chambers) -> None:
    """A given velocity holds them all; otherwise slip walls and periodic sides must, between them."""
    is_held = chambers.sums(boundary.is_fixed, boundary.cells) > 0
    if is_held.all():
        return
    mesh, box = chambers.part.mesh, chambers.part.bounding_box
    d, length = mesh.dimension, np.linalg.norm(box[1] - box[0])
    slip = np.flatnonzero(boundary.is_slip)
    is_curved = mesh.bends.is_curved[boundary.faces[slip]] if mesh.bends else np.zeros(len(slip), dtype=bool)
    is_round = chambers.part.comm.allreduce(int(is_curved.sum())) > 0

    def rigid_motions(points: Floats) -> Floats:
        """(points, d, motions). Turning is free in the symmetric form, or along a curved wall."""
        motions = [np.broadcast_to(axis, points.shape) for axis in np.eye(d)]
        for i, j in combinations(range(d), 2) if case.scheme.viscous == "symmetric" or is_round else ():
            motions.append((points[:, [i]] * np.eye(d)[j] - points[:, [j]] * np.eye(d)[i]) / length)
        return np.stack(motions, axis=-1)

    flat, curved = slip[~is_curved], slip[is_curved]
    corners = mesh.face_points.take(boundary.faces[flat])
    rows = flat[corners.rows]
    through = np.einsum("pd,pdm->pm", boundary.normals[rows], rigid_motions(mesh.points[corners.values] - box.mean(0)))
    if len(curved):  # by its mean, in which the ripples of a face's map cancel
        samples = face_samples(mesh, boundary.faces[curved], 0)
        moved = rigid_motions(samples.points.reshape(-1, d) - box.mean(0)).reshape(*samples.points.shape, -1)
        through = np.vstack([through, np.einsum("fq,fqd,fqdm->fm", samples.mean_weights, samples.normals, moved)])
        rows = np.append(rows, curved)
    gram = chambers.sums(through[:, :, None] * through[:, None], boundary.cells[rows])
    counts = chambers.sums(~(boundary.is_slip | boundary.is_open), boundary.cells)
    for shift in periods.swapaxes(0, 1):
        mismatch = rigid_motions(shift) - rigid_motions(0 * shift)
        gram += counts[:, None, None] / 2 * mismatch.swapaxes(1, 2) @ mismatch

    stiffness, motions = np.linalg.eigh(gram)
    # Walls that are parallel but for their points' rounding, or a curved face's ripples, hold nothing.
    for chamber in np.flatnonzero(~is_held & (stiffness[:, 0] <= 1e-7 * stiffness[:, -1])):
        motion = motions[chamber, :, 0]
        direction = np.round(motion[:d] * np.sign(motion[np.argmax(np.abs(motion))]), 4) + 0.0
        free = "a rotation" if np.linalg.norm(motion[d:]) > 1e-3 else f"a translation along {place(direction)}"
        raise case.error(
            "boundary",
            f"the conditions leave a rigid motion free in {_described(chambers, boundary, chamber)}: {free}. "
            "Make some boundary a wall, or give its velocity",
        )


def _described(chambers: Chambers, boundary: Boundary, chamber: int) -> str:
    if chambers.count == 1:
        return "the domain"
    weighted = boundary.measures[:, None] * np.c_[boundary.centroids, np.ones(len(boundary.faces))]
    *moment, measure = chambers.sums(weighted, boundary.cells)[chamber]
    return f"the part of the mesh around {place(np.array(moment) / measure)}"
