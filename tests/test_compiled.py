"""Kernels are compiled late, once for all ranks, and anew when what they use has changed."""

import os
import subprocess
import sys

from hho_mpi import compiled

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

assert "numba" not in sys.modules
print(shifted(10), sum(shifted._dispatcher.stats.cache_misses.values()))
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


def test_the_cache_goes_to_the_first_folder_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "file" / "compiled.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert compiled.cache_folder.__wrapped__() == tmp_path / "hho_mpi"
