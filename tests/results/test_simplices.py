"""The simplices of a cell cover it exactly, and the points found in it are its own."""

import math
from dataclasses import replace

import numpy as np
import pytest
from results.analytic import u_mesh
from support import shared

from hho_mpi.mesh.geometry import cell_geometry
from hho_mpi.mesh.load import load_mesh
from hho_mpi.numerics.arrays import Ragged, sum_by
from hho_mpi.results.cells.holding import containing_cells
from hho_mpi.results.cells.simplices import cell_simplices
from hho_mpi.results.fields.subdivision import edge_divisions, lattice


def signed_measures(corners):
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


def assert_covered(mesh, tolerance=1e-9):
    simplices = cell_simplices(mesh, np.arange(mesh.n_cells))
    measures, cells = signed_measures(simplices.corners), cell_geometry(mesh)
    assert (measures > 0).all()
    np.testing.assert_allclose(sum_by(simplices.cells, measures, mesh.n_cells), cells.measures, rtol=tolerance)
    moments = sum_by(simplices.cells, measures[:, None] * simplices.corners.mean(axis=1), mesh.n_cells)
    np.testing.assert_allclose(moments / cells.measures[:, None], cells.centroids, rtol=tolerance, atol=tolerance)


def merged(mesh, labels):
    """Cells that share a label become one: in several pieces, or with holes, as it falls."""
    label, face = labels[mesh.cell_faces.rows], mesh.cell_faces.values
    _, firsts, uses = np.unique(label * mesh.n_faces + face, return_index=True, return_counts=True)
    kept = firsts[uses == 1]
    cell_faces = Ragged.from_counts(np.bincount(label[kept]), face[kept])
    return replace(mesh, cell_faces=cell_faces, cell_face_signs=mesh.cell_face_signs[kept])


def turned(mesh, random):
    rotation = np.linalg.qr(random.normal(size=(mesh.dimension,) * 2))[0]
    rotation[0] *= np.sign(np.linalg.det(rotation))
    return replace(mesh, points=mesh.points @ rotation + 10)


@pytest.mark.parametrize(
    "source", ["cartesian:7x7", "voronoi:7x7", "cartesian:4x4x4", "tetrahedral:2x2x2", "voronoi:3x3x3"]
)
@pytest.mark.parametrize("seed", range(2))
def test_random_unions_of_cells_are_covered_and_searched(source, seed):
    random = np.random.default_rng(seed)
    fine = turned(load_mesh(source), random)
    labels = random.permutation(fine.n_cells) % 5
    coarse = merged(fine, labels)
    assert_covered(fine)
    assert_covered(coarse)

    points = random.uniform(fine.points.min(axis=0), fine.points.max(axis=0), (2000, fine.dimension))
    cells, indices = containing_cells(fine, points)
    assert 200 < len(indices) == len(set(indices)) < 2000
    assert set(zip(*containing_cells(coarse, points))) == set(zip(labels[cells], indices))


@pytest.mark.parametrize("dimension", [2, 3])
def test_cells_and_faces_that_are_not_star_shaped(dimension):
    assert_covered(u_mesh(dimension))
    assert_covered(turned(u_mesh(dimension), np.random.default_rng(1)))


@pytest.mark.parametrize("noise", [1e-12, 1e-11, 1e-10, 1e-9, 1e-8])
def test_faces_that_are_nearly_in_one_plane(noise):
    random, mesh = np.random.default_rng(0), load_mesh("tetrahedral:3x3x3")
    mesh = replace(mesh, points=mesh.points + noise * random.normal(size=mesh.points.shape))
    assert_covered(merged(mesh, random.permutation(mesh.n_cells) % 20), tolerance=1e-5)


@pytest.mark.parametrize("name", ["typ2/non_conforming_3.typ2", "typ2/Lshape_hexa2.typ2", "rf/gdual_5x5x5.ele"])
def test_published_meshes_are_covered(name):
    assert_covered(load_mesh(shared(f"meshes/{name}")))


@pytest.mark.parametrize(
    ("source", "each"), [("triangular:2x2", 1), ("cartesian:2x2", 2), ("tetrahedral:2x2x2", 1), ("cartesian:2x2x2", 6)]
)
def test_standard_cells_take_few_simplices(source, each):
    mesh = load_mesh(source)
    assert len(cell_simplices(mesh, np.arange(mesh.n_cells)).cells) == each * mesh.n_cells


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("divisions", [1, 2, 5])
def test_lattice_cuts_a_simplex_into_equal_parts(dimension, divisions):
    weights, simplices = lattice(dimension, divisions)
    assert len(weights) == math.comb(divisions + dimension, dimension)
    assert len(simplices) == divisions**dimension
    np.testing.assert_allclose(signed_measures(weights[simplices][..., 1:]), 1 / math.factorial(dimension))


def test_coarse_meshes_are_cut_finer_than_large_ones():
    assert [edge_divisions(2, 3, 6 * cells**3) for cells in (2, 12, 24, 100)] == [9, 3, 3, 2]
    assert edge_divisions(0, 2, 8) == 1
