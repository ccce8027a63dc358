"""A quadratic map with an inverse, to bend meshes by, and checks of what comes of them."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from support import shared

from hho_mpi.mesh.bends import Patches
from hho_mpi.mesh.blending import node_counts
from hho_mpi.mesh.formats.layouts import along, rings_inside
from hho_mpi.mesh.raw import SIDES, HighOrder
from hho_mpi.numerics.arrays import sum_by


def bend(points):
    """Two shears, so it keeps measures."""
    bent = points.copy()
    bent[..., 0] += 0.2 * points[..., 1] ** 2 + 0.15 * (points[..., 1:2] * points[..., 2:]).sum(axis=-1)
    bent[..., 1] += 0.1 * (points[..., 2:] ** 2).sum(axis=-1)
    return bent


def unbend(points):
    straight = points.copy()
    straight[..., 1] -= 0.1 * (points[..., 2:] ** 2).sum(axis=-1)
    straight[..., 0] -= 0.2 * straight[..., 1] ** 2 + 0.15 * (straight[..., 1:2] * points[..., 2:]).sum(axis=-1)
    return straight


def all_patches(mesh):
    """Of flat faces too."""
    counts, order = mesh.face_points.counts, mesh.bends.order
    for count in np.unique(counts):
        faces = np.flatnonzero(counts == count)
        shifts = np.zeros((len(faces), node_counts(counts[faces], order)[0], mesh.dimension))
        if (curved := mesh.bends.is_curved[faces]).any():
            shifts[curved] = mesh.bends.shifts.padded(faces[curved])
        yield faces, Patches(mesh.points[mesh.face_points.padded(faces)], shifts, order)


def assert_closed(mesh):
    """By the divergence theorem, ∮ n = 0 and ∮ x ⊗ n = |T| I on each cell. Returns the measures."""
    d = mesh.dimension
    moments = np.zeros((mesh.n_faces, d + 1, d))
    for faces, patches in all_patches(mesh):
        points, vectors = patches.rule(d * patches.order)
        moments[faces, 0], moments[faces, 1:] = vectors.sum(axis=1), np.einsum("fqi,fqj->fij", points, vectors)
    sides = mesh.cell_face_signs[:, None, None] * moments[mesh.cell_faces.values]
    sums = sum_by(mesh.cell_faces.rows, sides, mesh.n_cells)
    measures = sums[:, 1, 0]
    assert np.abs(sums - measures[:, None, None] * np.eye(d + 1, d, -1)).max() < 1e-11
    assert (measures > 0).all()
    return measures


def assert_follows(mesh, tolerance=1e-10):
    """Every face that is curved is the image under `bend` of a planar one."""
    assert mesh.bends.is_curved.any()
    for _, patches in mesh.bends.patches(mesh.points, mesh.face_points):
        points = unbend(patches.rule(5)[0])
        spread = np.linalg.svd(points - points.mean(axis=1, keepdims=True), compute_uv=False)
        assert spread[:, -1] == pytest.approx(0, abs=tolerance)


def curved(raw, move=bend, order=2):
    """Standard elements with nodes on their edges and in their faces, all moved."""
    points, high_order = [raw.points], []
    for block in raw.blocks:
        count, sides = block.corners.shape[1], SIDES[block.shape]
        edges = {tuple(sorted(ends)) for side in sides for ends in zip(side, side[1:] + side[:1])}
        insides = [rings_inside(np.eye(count)[side], order) for side in sides if len(side) > 2]
        weights = np.concatenate([along(np.eye(count), sorted(edges), order), *insides])
        others = sum(map(len, points)) + np.arange(len(block) * len(weights)).reshape(len(block), -1)
        points.append((weights @ raw.points[block.corners]).reshape(-1, raw.points.shape[1]))
        high_order.append(HighOrder(block.shape, np.hstack([block.corners, others]), weights))
    return replace(raw, points=move(np.concatenate(points)), high_order=high_order)


def case_mesh(folder, name, **arguments):
    """One of the shared cases' meshes, by Gmsh."""
    return str(runpy.run_path(str(shared("cases/meshes.py")))[name](folder / f"{name}.msh", **arguments))
