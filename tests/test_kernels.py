"""The dense kernels against NumPy, in each build that this processor can run."""

from importlib import import_module
from itertools import product

import numpy as np
import pytest

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import distinct_by_row, renumbered, sum_by

BUILDS = ["generic", "avx2", "avx512"]


@pytest.mark.parametrize("build", BUILDS[: BUILDS.index(compiled.best_build()) + 1])
def test_condensation_of_any_sizes(build):
    kernels, rng = import_module(f"hho_mpi.kernels._{build}"), np.random.default_rng(0)
    for n, rest in [(n, rest) for n in range(1, 15) for rest in (1, 2, 3, 7, 12, 23, 25)] + [(201, 210)]:
        matrix, (inner, outer) = rng.normal(size=(n + rest, n + rest)), np.split(rng.permutation(n + rest), [n])
        operator = kernels.block(matrix[None, None, :, None], np.ones(1), (0, 0), (0, 0), 1, False)
        schur, *kept = (np.empty((1, *shape)) for shape in [(rest, rest), (n, n), (rest, n), (n, rest)])
        assert (
            kernels.condense([operator], n + rest, inner, outer[None], np.ones((1, 1), bool), schur, tuple(kept)) == -1
        )
        expected = np.linalg.inv(np.linalg.inv(matrix)[np.ix_(outer, outer)])
        assert np.abs(schur[0] - expected).max() < 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize(
    "rows", [np.ones((1, 4), np.float32), np.ones((1, 4), int), np.ones(4), np.ones((1, 8))[:, ::2], None]
)
def test_an_array_that_does_not_fit_is_refused(rows):
    with pytest.raises(TypeError, match="kernel"):
        compiled.add_outer_products(np.ones(1), rows, np.zeros((1, 4, 4)))


@pytest.mark.parametrize("build", BUILDS[: BUILDS.index(compiled.best_build()) + 1])
def test_products_of_any_sizes(build):
    kernels, rng = import_module(f"hho_mpi.kernels._{build}"), np.random.default_rng(0)
    for rows, columns, repeats in product(range(1, 10), (*range(1, 10), 37), range(1, 5)):
        entries, x = rng.normal(size=(rows, columns)), rng.normal(size=(1, repeats * (rows + columns)))
        spans, y = ((0, rows), (repeats * rows, columns)), np.zeros_like(x)
        kernels.apply([kernels.block(entries[None, None, :, None], np.ones(1), *spans, repeats, True)], x, y)
        upper = np.kron(np.eye(repeats), entries)
        assert y[0] == pytest.approx(np.r_[upper @ x[0, repeats * rows :], x[0, : repeats * rows] @ upper], abs=1e-13)


@pytest.mark.parametrize("span", [1, 7, 2**40])
def test_passes_over_rows(span):
    rng = np.random.default_rng(0)
    for count in (0, 1, 200):
        rows, values = rng.integers(9, size=count), 2**33 + rng.integers(span, size=count)
        found = distinct_by_row(rows, values, 11)
        assert list(zip(found.rows, found.values)) == sorted(set(zip(rows, values)))
        assert all(map(np.array_equal, renumbered(values), np.unique(values, return_inverse=True)))
        assert sum_by(rows, values, 11).tolist() == np.bincount(rows, values, 11).tolist()
    with pytest.raises(TypeError, match="out of range"):
        sum_by(np.array([3]), np.ones(1), 3)


def test_the_skew_part_of_a_matrix_of_blocks():
    matrix, norms = np.random.default_rng(0).normal(size=(12, 12)), np.zeros((4, 3))
    blocks = matrix.reshape(4, 3, 4, 3).transpose(0, 2, 3, 1).reshape(16, 9)
    rows = np.arange(0, 17, 4), np.tile(np.arange(4, dtype=np.int32), 4), blocks
    none = np.zeros(1, int), np.zeros(0, np.int32), np.zeros((0, 9))
    compiled.skew_norms_float64((rows, none, none, 3), norms)
    assert norms.ravel() == pytest.approx(np.linalg.norm(matrix - matrix.T, axis=1) / 2)
