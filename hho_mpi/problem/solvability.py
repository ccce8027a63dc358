"""Conditions under which no steady flow exists, or more than one: net inflow, and free rigid motions."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from hho_mpi.arrays import Floats, Ints
from hho_mpi.case import Case
from hho_mpi.parallel import collective_errors, reduced
from hho_mpi.problem.boundary import Boundary, project_boundary
from hho_mpi.problem.chambers import Chambers
from hho_mpi.problem.conditions import periodic_pairs, place
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.scheme.quadrature import data_degree

NEGLIGIBLE_FLUX = 1e-6
"""Of ∫|g| over the boundary: what data typed to six digits may leave."""


def balance_fluxes(case: Case, assigned: dict[str, Ints], boundary: Boundary, chambers: Chambers) -> None:
    """Remove the net flux that quadrature leaves in a closed chamber's data, and refuse a real one."""
    fluxes = boundary.fluxes(boundary.velocity)
    magnitudes = boundary.measures * np.linalg.norm(boundary.velocity[:, :, 0], axis=1)
    net, size = chambers.sums(np.stack([fluxes, magnitudes], axis=1), boundary.cells).T
    net *= chambers.is_closed

    allowed = NEGLIGIBLE_FLUX * size
    if np.any(np.abs(net) > allowed):
        with collective_errors(chambers.part.comm):
            finer = project_boundary(case, chambers.part.mesh, assigned, data_degree(case.scheme.degree) + 14)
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
            'Balance the velocities, or give a boundary type = "outflow"',
        )
    remove_net_flux(boundary, chambers)


def remove_net_flux(boundary: Boundary, chambers: Chambers) -> None:
    """In proportion to each face's own flux, so that walls stay tight."""
    fluxes = boundary.fluxes(boundary.velocity)
    net, traffic = chambers.sums(np.stack([fluxes, np.abs(fluxes)], axis=1), boundary.cells).T
    excess = (chambers.is_closed * net / np.where(traffic > 0, traffic, 1))[chambers.labels[boundary.cells]]
    boundary.add_flux(slice(None), -excess * np.abs(fluxes))


def refuse_rigid_motions(case: Case, assigned: dict[str, Ints], boundary: Boundary, chambers: Chambers) -> None:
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
    for pair in periodic_pairs(case):
        sides = [boundary.rows(assigned[name]) for name in pair]
        counts = chambers.sums(np.ones(len(sides[0])), boundary.cells[sides[0]])
        middles = [chambers.sums(boundary.centroids[side], boundary.cells[side]) for side in sides]
        shift = (middles[1] - middles[0]) / np.maximum(counts, 1)[:, None]
        mismatch = rigid_motions(shift) - rigid_motions(0 * shift)
        gram += counts[:, None, None] * mismatch.swapaxes(1, 2) @ mismatch

    stiffness, motions = np.linalg.eigh(gram)
    for chamber in np.flatnonzero(~is_held & (stiffness[:, 0] <= (1e-7 if is_round else 1e-12) * stiffness[:, -1])):
        motion = motions[chamber, :, 0]
        direction = np.round(motion[:d] * np.sign(motion[np.argmax(np.abs(motion))]), 6) + 0.0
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
