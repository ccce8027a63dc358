import math
import os
import shutil
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from results.analytic import outcome, part_of, stored
from support import finish, launch, on_ranks

from hho_mpi.errors import CheckpointError
from hho_mpi.mesh.load import load_part
from hho_mpi.results.storage.checkpoint import Checkpoint, check_checkpoint, read_checkpoint, write_checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # within h5py 3.7

SOURCES = ["hexagonal:5x5", "voronoi:3x3x3", "u:2"]


def state_on(part, degree=2, factor=2.5):
    """Values that follow from the ids alone."""
    d = part.mesh.dimension

    def values(ids, *shape):
        return factor * (ids[:, None] + np.arange(math.prod(shape)) / 256).reshape(len(ids), *shape)

    cell_modes, face_modes = math.comb(degree + d, d), math.comb(degree + d - 1, d - 1)
    fields = values(part.cell_ids, d, cell_modes), values(part.face_ids, d, face_modes)
    return Checkpoint(degree, *fields, -values(part.cell_ids, cell_modes), factor, False, {"name": "é<$>", "n": [1]})


def assert_same(read, written):
    np.testing.assert_equal(vars(read), vars(written))


def with_unused_ids(part):
    return replace(part, face_ids=2 * part.face_ids, total_faces=2 * part.total_faces)


def write_all(comm, folder):
    for number, source in enumerate(SOURCES):
        part = with_unused_ids(part_of(comm, source))
        write_checkpoint(part, state_on(part, number), folder / f"{number}.h5")


def read_all(comm, folder):
    for number, source in enumerate(SOURCES):
        part = with_unused_ids(part_of(comm, source))
        check_checkpoint(comm, folder / f"{number}.h5")
        assert_same(read_checkpoint(part, folder / f"{number}.h5"), state_on(part, number))
    part = with_unused_ids(part_of(comm, SOURCES[0]))
    return [outcome(read_checkpoint, part, folder / name) for name in ("altered.h5", "1.h5", "none.h5")]


def test_three_ranks_write_what_one_writes_and_two_read(tmp_path):
    on_ranks(3, write_all, tmp_path, timeout=60)
    (tmp_path / "serial").mkdir()
    write_all(MPI.COMM_SELF, tmp_path / "serial")
    np.testing.assert_equal(stored(tmp_path / "1.h5"), stored(tmp_path / "serial" / "1.h5"))

    with h5py.File(shutil.copy(tmp_path / "0.h5", tmp_path / "altered.h5"), "r+") as file:
        file["pressure"][-2:] = file["pressure"][-2:][::-1]  # only the last rank reads these rows
    first, second = on_ranks(2, read_all, tmp_path, timeout=60)
    assert first == second
    for (kind, message), cause in zip(first, ["pressure does not match", "another mesh", "No such file"]):
        assert kind == "CheckpointError"
        assert cause in message


@pytest.fixture
def saved(tmp_path):
    part = load_part(MPI.COMM_SELF, "cartesian:2x2")
    write_checkpoint(part, state_on(part), tmp_path / "checkpoint.h5")
    return part, tmp_path / "checkpoint.h5"


def test_format_version_1_stays_readable(saved):
    part, _ = saved
    assert_same(read_checkpoint(part, Path(__file__).parent / "data" / "checkpoint-1.h5"), state_on(part))


def test_wrong_files_are_named(saved):
    part, path = saved
    with pytest.raises(CheckpointError, match=r"another mesh.*as many cells"):
        read_checkpoint(load_part(part.comm, "cartesian:2x2", box=[[0, 0], [2, 1]]), path)
    with pytest.raises(CheckpointError, match=r"a folder.*checkpoint\.h5"):
        check_checkpoint(part.comm, path.parent)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(CheckpointError, match="version 2"):
        check_checkpoint(part.comm, path)
    h5py.File(path, "w").close()
    with pytest.raises(CheckpointError, match="not a checkpoint"):
        check_checkpoint(part.comm, path)
    path.write_text("[mesh]\n")
    with pytest.raises(CheckpointError, match="not a checkpoint"):
        check_checkpoint(part.comm, path)


def test_no_cut_or_altered_file_is_misread(saved):
    part, path = saved
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(CheckpointError, match="cut short"):
            check_checkpoint(part.comm, path)
    for place in range(0, len(whole), 11):
        altered = bytearray(whole)
        altered[place] ^= 1 << place % 8
        path.write_bytes(altered)
        try:
            read = read_checkpoint(part, path)
        except CheckpointError:
            continue
        assert_same(read, state_on(part))  # the byte was padding


def write_for_a_minute(path):
    part = load_part(MPI.COMM_SELF, "cartesian:40x40")
    states, deadline = [state_on(part, factor=factor) for factor in (1.0, 2.0)], time.monotonic() + 60
    write_checkpoint(part, states[0], path)
    print("writing", flush=True)
    while time.monotonic() < deadline:
        states.reverse()
        write_checkpoint(part, states[0], path)


def test_the_file_is_whole_at_every_moment_and_after_a_kill(tmp_path):
    path, part = tmp_path / "checkpoint.h5", load_part(MPI.COMM_SELF, "cartesian:40x40")
    writer = launch(__file__, path)
    try:
        assert writer.stdout.readline() == "writing\n"
        for pause in np.random.default_rng(0).uniform(0, 0.02, 20):  # a stopped writer leaves what a killed one would
            writer.send_signal(signal.SIGCONT)
            time.sleep(pause)
            writer.send_signal(signal.SIGSTOP)
            os.waitpid(writer.pid, os.WUNTRACED)
            read = read_checkpoint(part, path)
            assert_same(read, state_on(part, factor=read.viscosity_factor))
    finally:
        writer.kill()
        finish(writer, 30)
    assert_same(read_checkpoint(part, path), read)


if __name__ == "__main__":
    write_for_a_minute(sys.argv[1])
