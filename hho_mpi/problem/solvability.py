"""Conditions under which no steady flow exists, or more than one: net inflow, and free rigid motions."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from hho_mpi.case import Case
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.boundary import Boundary, project_boundary
from hho_mpi.problem.components import Components
from hho_mpi.problem.conditions import periodic_pairs, place
from hho_mpi.problem.inlets.rates import spread_flow_rates
from hho_mpi.problem.porous import porous_cells
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.scheme.quadrature import data_degree

NEGLIGIBLE_FLUX = 1e-6
"""Of ∫|g| over the boundary: what data typed to six digits may leave."""
SIX_DIGITS = 1e-5
"""How far two points may be off, over the size of their coordinates, in a mesh that was saved with six digits."""


class Periods(NamedTuple):
    """How the motion from each periodic side to its partner moves d + 1 points about the middle of the mesh."""

    rotations: Floats
    points: Floats
    moves: Floats
    """(components, pairs, points, d), and zero where a component lacks the pair."""


def balance_fluxes(
    case: Case, assigned: dict[str, Ints], boundary: Boundary, components: Components, warnings: Warnings
) -> None:
    """Remove the net flux that quadrature and rounding leave in a closed component's data, and refuse a real one."""
    fluxes = boundary.fluxes(boundary.velocity)
    magnitudes = boundary.measures * np.linalg.norm(boundary.velocity[:, :, 0], axis=1)
    net, size, moving = components.sums(
        np.c_[fluxes, magnitudes, boundary.measures * (magnitudes > 0)], boundary.cells
    ).T
    net *= components.is_closed

    widths = np.where(moving > 0, moving, 1) ** (1 / (components.part.mesh.space_dimension - 1))
    blur = np.minimum(SIX_DIGITS * np.abs(components.part.bounding_box).max() / widths, 1e-2)
    allowed = (NEGLIGIBLE_FLUX + blur) * size
    if np.any(np.abs(net) > allowed):
        with collective_errors(components.part.comm):
            finer = project_boundary(case, components.part.mesh, assigned, data_degree(case.scheme.degree) + 14)
        spread_flow_rates(case, components.part, assigned, finer)
        allowed += 3 * components.sums(np.abs(finer.fluxes(finer.velocity) - fluxes), boundary.cells)
    for component in np.flatnonzero(np.abs(net) > allowed):
        inside = fluxes * (components.labels[boundary.cells] == component)
        named = components.part.mesh.boundaries
        totals = reduced(
            components.part.comm, np.array([inside[boundary.rows(faces)].sum() for faces in named.values()])
        )
        listed = ", ".join(f"'{name}' {flux:.6g}" for name, flux in zip(named, totals))
        raise case.error(
            "boundary",
            f"a net {'inflow' if net[component] < 0 else 'outflow'} of {abs(net[component]):.6g} is given for "
            f"{_described(components, boundary, component)}, which is closed. "
            f"The outward flux by boundary is: {listed}. "
            'Balance the velocities and flow rates, or give a boundary type = "outflow"',
        )
    worst = int(np.argmax(shares := np.abs(net) / np.where(size > 0, size, 1)))
    if shares[worst] > NEGLIGIBLE_FLUX:
        warnings.add(
            "flux_corrected",
            f"the given velocities leave a net {'inflow' if net[worst] < 0 else 'outflow'} of {abs(net[worst]):.2g} in "
            f"{_described(components, boundary, worst)}, which is closed. Rounded points, or data that jump within a "
            f"face, can do that, so they were changed by about {shares[worst]:.1e} of their size to balance",
        )
    remove_net_flux(boundary, components)


def remove_net_flux(boundary: Boundary, components: Components) -> None:
    """In proportion to each face's own flux, so that walls stay tight."""
    fluxes = boundary.fluxes(boundary.velocity)
    net, traffic = components.sums(np.stack([fluxes, np.abs(fluxes)], axis=1), boundary.cells).T
    excess = (components.is_closed * net / np.where(traffic > 0, traffic, 1))[components.labels[boundary.cells]]
    boundary.add_flux(slice(None), -excess * np.abs(fluxes))


def periods_of(case: Case, assigned: dict[str, Ints], boundary: Boundary, components: Components) -> Periods:
    part, pairs = components.part, periodic_pairs(case)
    d, (low, high) = part.mesh.dimension, part.bounding_box
    rotations, points = np.tile(np.eye(d), (max(len(pairs), 1), 1, 1)), np.linalg.norm(high - low) * np.eye(d + 1, d)
    moves = np.zeros((components.count, len(rotations), d + 1, d))
    for index, pair in enumerate(pairs):
        first, second = (boundary.rows(assigned[name]) for name in (pair[::-1] if pair[0] in part.turns else pair))
        counts = components.sums(np.ones(len(first)), boundary.cells[first])
        for turn in filter(None, map(part.turns.get, pair)):
            rotations[index] = turn.rotation
        start, end = (
            components.sums(boundary.centroids[side] - (low + high) / 2, boundary.cells[side])
            for side in (first, second)
        )
        shifts = (end - start @ rotations[index].T) / np.maximum(counts, 1)[:, None]
        moves[:, index] = (counts > 0)[:, None, None] * (points @ (rotations[index] - np.eye(d)).T + shifts[:, None])
    return Periods(rotations, points, moves)


def refuse_rigid_motions(case: Case, periods: Periods, boundary: Boundary, components: Components) -> None:
    """A given velocity, friction or drag holds them all; otherwise slip walls and periodic sides must."""
    is_held = components.sums(boundary.is_fixed | boundary.has_friction, boundary.cells) > 0
    is_held |= components.sums(porous_cells(case, components.part.mesh)) > 0
    if is_held.all():
        return
    mesh, box = components.part.mesh, components.part.bounding_box
    d, length = mesh.dimension, np.linalg.norm(box[1] - box[0])
    slip = np.flatnonzero(boundary.is_slip)
    is_curved = mesh.bends.is_curved[boundary.faces[slip]] if mesh.bends else np.zeros(len(slip), dtype=bool)
    is_round = components.part.comm.allreduce(int(is_curved.sum())) > 0
    may_turn = (case.scheme.viscous == "symmetric" or is_round) and not mesh.is_axisymmetric

    def rigid_motions(points: Floats) -> Floats:
        """(points, d, motions). Turning is free in the symmetric form, or along a curved wall."""
        motions = [np.broadcast_to(axis, points.shape) for axis in np.eye(d)]
        for i, j in combinations(range(d), 2) if may_turn else ():
            motions.append((points[:, [i]] * np.eye(d)[j] - points[:, [j]] * np.eye(d)[i]) / length)
        return np.stack(motions, axis=-1)

    flat, curved = slip[~is_curved], slip[is_curved]
    corners = mesh.face_points.take(boundary.faces[flat])
    rows = flat[corners.rows]
    through = np.einsum("pd,pdm->pm", boundary.normals[rows], rigid_motions(mesh.points[corners.values] - box.mean(0)))
    if len(curved):  # by its mean, in which the ripples of a face's map cancel
        samples = face_samples(mesh, boundary.faces[curved], 0)
        moved = rigid_motions(samples.points.reshape(-1, d) - box.mean(0)).reshape(*samples.points.shape, -1)
        through = np.vstack(
            [through, np.einsum("fq,fqd,fqdm->fm", samples.mean_weights, samples.normals[..., :d], moved)]
        )
        rows = np.append(rows, curved)
    gram = components.sums(through[:, :, None] * through[:, None], boundary.cells[rows])
    counts = components.sums(~(boundary.is_slip | boundary.is_open), boundary.cells)
    for rotation, moves in zip(periods.rotations, periods.moves.swapaxes(0, 1)):
        images = rigid_motions((periods.points + moves).reshape(-1, d)).reshape(*moves.shape, -1)
        mismatch = (images - rotation @ rigid_motions(periods.points)) * moves.any(axis=(1, 2))[:, None, None, None]
        gram += counts[:, None, None] / 2 * np.mean(mismatch.swapaxes(2, 3) @ mismatch, axis=1)

    gram[:, 1, 1] += mesh.is_axisymmetric  # a ring cannot widen freely
    stiffness, motions = np.linalg.eigh(gram)
    # Walls that are parallel but for their points' rounding, or a curved face's ripples, hold nothing.
    is_loose = stiffness[:, 0] <= 1e-7 * stiffness[:, -1]
    for component in np.flatnonzero(~is_held & (is_loose | mesh.has_swirl)):
        motion = motions[component, :, 0]
        direction = np.round(motion[:d] * np.sign(motion[np.argmax(np.abs(motion))]), 4) + 0.0
        is_rotation = np.linalg.norm(motion[d:]) > 1e-3 or mesh.has_swirl
        free = "a rotation" if is_rotation else f"a translation along {place(direction)}"
        raise case.error(
            "boundary",
            f"the conditions leave a rigid motion free in {_described(components, boundary, component)}: {free}. "
            "Make some boundary a wall, or give its velocity",
        )


def _described(components: Components, boundary: Boundary, component: int) -> str:
    if components.count == 1:
        return "the domain"
    weighted = boundary.measures[:, None] * np.c_[boundary.centroids, np.ones(len(boundary.faces))]
    *moment, measure = components.sums(weighted, boundary.cells)[component]
    return f"the part of the mesh around {place(np.array(moment) / measure)}"
