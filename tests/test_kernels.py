"""The dense kernels against NumPy, in each build that this processor can run."""

from importlib import import_module

import numpy as np
import pytest

from hho_mpi.kernels import compiled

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
