"""Kernels are compiled late, once for all ranks, and anew when what they use has changed."""

import os
import subprocess
import sys

import numpy as np
import pytest

from hho_mpi import dense
from hho_mpi.compiled import cache, kernel

INNER = """
from hho_mpi.compiled import kernel

@kernel
def scaled(x):
    return {factor} * x
"""
OUTER = """
import sys
from hho_mpi.compiled import kernel
from inner import scaled

@kernel
def shifted(x):
    return scaled(x) + 1

print(int(shifted(10)), int("numba" in sys.modules))
"""


def test_one_process_compiles_for_all_and_a_change_in_another_file_is_seen(tmp_path):
    def run(count):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, tmp_path / "outer.py"]
        started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(count)]
        return sorted(process.communicate(timeout=300)[0].strip() for process in started)

    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(factor=2))
    assert run(2) == ["21 0", "21 1"]
    (tmp_path / "inner.py").write_text(INNER.format(factor=3))
    assert run(1) == ["31 1"]
    for damaged in (tmp_path / "cache").glob("*/shifted-*"):
        damaged.write_bytes(damaged.read_bytes()[:-9])
    assert run(1) == ["31 1"]


def test_the_cache_goes_to_the_first_folder_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "file" / "cache.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.cache_folder.__wrapped__() == tmp_path / "hho_mpi"


def test_a_kernel_that_allocates_is_refused():
    @kernel
    def allocating(n) -> float:
        return np.ones(n)[n - 1]

    with pytest.raises(TypeError, match="runtime"):
        allocating(3)


@pytest.mark.parametrize("n", [1, 7, 60, 170])
def test_inversion_pivots_past_a_zero_diagonal(n):
    matrix = np.random.default_rng(n).normal(size=(n, n)) * (1 - np.eye(n) * (n > 1))
    inverse = matrix.copy()
    dense.invert(inverse, dense.inversion_scratch(n))
    assert np.abs(inverse - np.linalg.inv(matrix)).max() < 1e-9 * np.abs(inverse).max()
