"""The shape of a level whose cells are groups of another's. The faces between two groups become one face."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints, distinct_by_row, sum_by
from hho_mpi.scheme.algebra import transposed
from hho_mpi.solver.linear.multilevel.level import Geometry, Level
from hho_mpi.solver.system.skeleton import Skeleton


def merged_skeleton(fine: Skeleton, labels: Ints, count: int) -> tuple[Skeleton, Ints]:
    """And each fine face's coarse one, or -1 inside a group."""
    rank = fine.comm.rank
    near, far = np.sort(labels[fine.face_cells], axis=1).T
    far[fine.shared] = fine.swap(near[fine.shared])
    is_local = (fine.neighbours == rank) | (fine.neighbours < 0)
    merged = np.flatnonzero(~is_local | (near != far))
    merged = merged[np.argsort(fine.ids[merged])]  # so that both ranks name an interface by the same fine face
    sides = np.stack([near, far, fine.neighbours], axis=1)[merged]
    sides, first, interfaces = np.unique(sides, axis=0, return_index=True, return_inverse=True)
    twice = np.flatnonzero(sides[:, 2] == rank)
    groups, faces = np.append(sides[:, 0], sides[twice, 1]), np.append(np.arange(len(sides)), twice)
    skeleton = Skeleton(fine.comm, distinct_by_row(groups, faces, count), fine.ids[merged[first]], sides[:, 2])
    parents = np.full(fine.n_faces, -1)
    parents[merged] = skeleton.numbers[interfaces.ravel()]
    return skeleton, parents


def merged_geometry(level: Level, skeleton: Skeleton, labels: Ints, all_parents: Ints) -> tuple[Geometry, Floats]:
    """And for each fine face, the coarse modes in its own basis: w, and w times the d − 1 main axes of its parent."""
    old, d, fine = level.geometry, level.dimension, level.skeleton
    merged = np.flatnonzero(all_parents >= 0)
    parents, weights = all_parents[merged], old.face_measures[merged]
    measures = sum_by(parents, weights, skeleton.n_faces)
    shares = weights / measures[parents]
    centres = sum_by(parents, shares[:, None] * old.face_centres[merged], skeleton.n_faces)
    profiles = old.face_profiles[merged]
    profiles[..., 1:] += profiles[..., :1] * (old.face_centres[merged] - centres[parents])[:, None]
    products = sum_by(parents, shares[:, None, None] * transposed(profiles) @ profiles, len(centres))
    mixtures = _main_mixtures(products, measures ** (2 / (d - 1)))

    modes = np.tile(np.eye(profiles.shape[1], d), (fine.n_faces, 1, 1))
    modes[merged] = profiles @ mixtures[parents]
    new_profiles = transposed(mixtures) @ products
    for values, its_skeleton in ((modes, fine), (new_profiles, skeleton)):  # the owner's axes hold on both ranks
        is_ghost = its_skeleton.shared >= its_skeleton.n_owned
        values[its_skeleton.shared[is_ghost]] = its_skeleton.swap(values[its_skeleton.shared])[is_ghost]

    members = distinct_by_row(labels, np.arange(len(labels)), skeleton.n_cells)
    cells, starts = members.values, members.offsets[:-1]
    low = np.minimum.reduceat((old.cell_centres - old.cell_widths / 2)[cells], starts)
    high = np.maximum.reduceat((old.cell_centres + old.cell_widths / 2)[cells], starts)
    return Geometry((low + high) / 2, high - low, centres, measures, new_profiles), modes


def _main_mixtures(products: Floats, squared_widths: Floats) -> Floats:
    """(faces, 1 + d, d): orthonormal mixtures of w and w (x − centre), from the means of their products."""
    squares = products[:, :1, :1]
    offsets = products[:, :1, 1:] / squares
    inertia, axes = np.linalg.eigh(products[:, 1:, 1:] / squares - transposed(offsets) @ offsets)
    is_seen = inertia[:, 1:] > 1e-10 * np.maximum(inertia[:, -1:], squared_widths[:, None])
    axes = axes[:, :, 1:] * (is_seen / np.sqrt(np.where(is_seen, inertia[:, 1:], 1)))[:, None]
    return np.block([[np.ones_like(squares), -offsets @ axes], [0 * transposed(offsets), axes]]) / np.sqrt(squares)
