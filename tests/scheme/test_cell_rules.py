"""Quadrature on random polytopes, alone in their batch and mixed, against Qhull's simplices."""

from itertools import pairwise
from math import factorial

import numpy as np
import pytest
from curved_meshes import case_mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay
from support import shared

import hho_mpi
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.scheme.shapes import batches

CUBE = np.indices((2, 2, 2)).reshape(3, -1).T
SOLIDS = [
    CUBE,
    CUBE[:6],  # a prism
    CUBE[:5],  # a pyramid
    CUBE[:7],
    CUBE[[0, 1, 2, 4]],
    np.vstack([CUBE[[0, 1, 2, 4]], [0.8, 0.8, 0.8]]),  # six triangles, as a pyramid with a split base has
    np.vstack([CUBE[:4], [[1, 0.2, 0.2]], [[1, 0.6, 0.7]]]),
    np.array([[np.cos(a), np.sin(a), 0] for a in 0.4 * np.pi * np.arange(5)] + [[0, 0, 1]]) / 2,  # six faces again
]


def random_polytope(rng, d):
    """Points and outward loops. Some faces stay in triangles, and a projective map leaves no two parallel."""
    if d == 2:
        angles = 2 * np.pi * (np.arange(n := rng.integers(3, 7)) + rng.uniform(0, 0.4, n)) / n
        return np.c_[np.cos(angles), np.sin(angles)] * [1, 0.3], [[i, (i + 1) % n] for i in range(n)]
    points = SOLIDS[rng.integers(len(SOLIDS))] if rng.random() < 0.8 else rng.uniform(0, 1, (6, 3))
    hull, loops = ConvexHull(points), []
    for plane in np.unique(hull.equations.round(9), axis=0):
        corners = np.flatnonzero(np.abs(points @ plane[:3] + plane[3]) < 1e-7)
        spokes = points[corners] - points[corners].mean(axis=0)
        loop = list(corners[np.argsort(np.arctan2(np.cross(spokes[0], spokes) @ plane[:3], spokes @ spokes[0]))])
        loops += [loop] if rng.random() < 0.85 else [[loop[0], *pair] for pair in pairwise(loop[1:])]
    shear = np.eye(3) + rng.uniform(-0.25, 0.25, (3, 3))
    return points @ shear / (1 + points @ rng.uniform(0, 0.3, (3, 1))), loops


def mesh_of(polytopes, rng):
    """Faces are listed in any order, from any corner and either way round."""
    starts = np.cumsum([0] + [len(points) for points, _ in polytopes])
    loops = [start + np.array(own[i]) for start, (_, own) in zip(starts, polytopes) for i in rng.permutation(len(own))]
    signs = rng.choice([-1, 1], len(loops)).astype(np.int8)
    faces = [np.roll(loop, rng.integers(5) * (len(loop) > 2))[::sign] for loop, sign in zip(loops, signs)]
    cells = Ragged.from_counts(np.array([len(own) for _, own in polytopes]), np.arange(len(loops)))
    points = np.vstack([points for points, _ in polytopes])
    return Mesh(points, Ragged.from_lists(faces), cells, signs, np.zeros(len(loops), bool))


def integral_of_power(points, direction, degree):
    """∫ (1 + a·x)^p, by the complete symmetric polynomial of its values at each simplex's corners."""
    total, d = 0.0, points.shape[1]
    for corners in points[Delaunay(points).simplices]:
        series = np.ones(1)
        for value in 1 + corners @ direction:
            series = np.convolve(series, value ** np.arange(degree + 1))
        total += abs(np.linalg.det(corners[1:] - corners[0])) * series[degree]
    return total * factorial(degree) / factorial(degree + d)


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 3]), st.sampled_from([1, 1, 8]), st.integers(0, 8))
def test_both_rules_are_exact_on_any_polytope(seed, d, count, degree):
    rng = np.random.default_rng(seed)
    polytopes, direction = [random_polytope(rng, d) for _ in range(count)], rng.uniform(-0.5, 0.5, d)
    for shapes, (placement,) in batches(mesh_of(polytopes, rng), lambda faces: 100):
        expected = [integral_of_power(polytopes[cell][0], direction, degree) for cell in placement.cells]
        for rule in shapes.rule_for_data(0, degree), shapes.rule_for_polynomials(shapes.surface(0, degree), degree):
            values = (1 + (rule.points + placement.origins[:, None]) @ direction) ** degree
            assert np.sum(rule.weights * values, axis=1) == pytest.approx(expected, rel=1e-9)


def test_pyramids_whose_bases_were_split(tmp_path):
    case = hho_mpi.Case(shared("cases/warped-pyramids.toml")).replace({"mesh.source": case_mesh(tmp_path, "pyramids")})
    assert hho_mpi.solve(case).summary["boundaries"]["inlet"]["mean_pressure"] == pytest.approx(56.908, rel=0.01)
