"""The process that reads HDF5: spawned and never forked, free of MPI and of locks, and allowed to crash."""

import ctypes
import fcntl

import pytest
from formats.gmsh_models import refusal
from formats.test_cgns import structured_duct
from support import python

from hho_mpi.mesh.formats import hdf5, isolation, read_raw

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py

PROGRAM = """
import sys
from mpi4py import MPI
from hho_mpi.mesh.load import load_part
sys.addaudithook(lambda event, _: print("forked") if event.startswith("os.fork") else None)
load_part(MPI.COMM_WORLD, sys.argv[1])
print(sorted({"h5py", "meshio"} & set(sys.modules)), end="")
"""


def test_ranks_neither_fork_nor_import_the_libraries(tmp_path):
    done = python("-c", PROGRAM, structured_duct(tmp_path / "blocks é.cgns"), ranks=2)
    assert (done.returncode, done.stdout, done.stderr) == (0, "[][]", "")


def test_a_locked_file_is_read(tmp_path):
    with open(path := structured_duct(tmp_path / "blocks.cgns")) as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert read_raw(path).blocks


@pytest.mark.parametrize("fault", ["crash", "loop"])
def test_a_fault_inside_the_library_is_a_refusal(tmp_path, monkeypatch, capfd, fault):
    def faulty(path):
        while fault == "loop":
            pass
        ctypes.string_at(0)

    monkeypatch.setattr(isolation, "BASE_SECONDS", 0.05)
    monkeypatch.setattr(isolation, "SECONDS_PER_MEGABYTE", 0)
    monkeypatch.setattr(hdf5, "open_file", faulty)
    assert "library crashed" in refusal(structured_duct(tmp_path / "blocks.cgns"))
    assert capfd.readouterr() == ("", "")
