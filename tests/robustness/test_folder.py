"""A run's files replace an earlier run's together or not at all, and one job at a time writes a folder."""

import errno
import json
import os
import shutil
import time
from contextlib import nullcontext
from unittest import mock

import pytest
from robustness.harness import full_disk
from support import ROOT, finish, launch

from hho_mpi import Case, ConvergenceError, OutputError, solve, sweep
from hho_mpi.runtime import files, lock
from hho_mpi.runtime.lock import FolderLock
from hho_mpi.simulation.supervisor import Supervisor

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # within h5py 3.7

LINE = {"from": [0, 0], "to": [0.5, 0.5], "points": 3}
SMALL = {"mesh.source": "cartesian:2x2", "scheme.degree": 1, "fluid.viscosity": 1}
PLAIN = Case("kovasznay", SMALL | {"output.formats": ["xdmf", "vtu", "surface"], "output.lines": {"a": LINE}})
ADAPTIVE = PLAIN.replace({"accuracy": {"tolerance": 0.3, "max_degree": 2}})
BARE = PLAIN.replace({"output.formats": [], "output.lines": None})
FIELDS = ["line-a.csv", "solution.h5", "solution.vtu", "solution.xdmf", "surface.csv", "surface.vtu"]


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    with mock.patch("hho_mpi.accuracy.plot.draw", lambda cycles, *_: repr(cycles).encode()):  # for speed
        folder = tmp_path_factory.mktemp("earlier")
        assert len(solve(ADAPTIVE, output=folder).adaptation) > 1
        yield folder


@pytest.fixture
def folder(earlier, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(earlier, tmp_path / "out")


@pytest.mark.parametrize(("case", "names"), [(PLAIN, FIELDS), (ADAPTIVE, ["mesh.h5", "adaptation.png"])])
def test_a_write_that_fails_at_any_file_leaves_the_earlier_results(folder, case, names):
    before, case = contents(folder), case.replace({"fluid.viscosity": 0.9})
    for name in ["checkpoint-new.h5", *names, "summary.json"]:
        with full_disk(0, 0, name), pytest.raises(OutputError, match=f"out/{name}: cannot be written") as caught:
            solve(case, output=folder)
        left = contents(folder)
        assert bool(left.pop("checkpoint-new.h5", None)) == ("--restart" in str(caught.value))
        assert left == before
    solve(case, output=folder, start=folder / "checkpoint-new.h5")
    assert set(contents(folder)) == {"checkpoint.h5", "summary.json", *FIELDS, *names}


def test_moves_that_fail_or_are_killed_at_any_point_are_undone(tmp_path):
    folder, rename = tmp_path / "out", os.rename
    before = {"summary": b"old", "state": b"old state", "state-new": b"new state", "stale": b"old", "notes": b"mine"}
    folder.mkdir()
    for name, content in before.items():
        (folder / name).write_bytes(content)
    for failing in range(7):
        (stage := files.temporary_path(folder / "results")).mkdir()
        for name in ("field", "summary"):
            (stage / name).write_bytes(b"new")
        arriving = {"field": stage / "field", "kept": folder / "state", "state": folder / "state-new"}
        calls = iter(range(99))

        def faulty(source, target, failing=failing, calls=calls):
            if next(calls) == failing:
                shutil.copytree(folder, tmp_path / f"killed {failing}")
                raise OSError(errno.EIO, "")
            rename(source, target)

        with mock.patch("os.rename", faulty), pytest.raises(OSError) if failing < 6 else nullcontext():
            files.replace_together(stage, arriving | {"summary": stage / "summary"}, ["stale"])
        files.discard(stage)
        if failing < 6:
            assert (tmp_path / f"killed {failing}/summary").exists() == (failing == 0)
            files.prepare_folder(tmp_path / f"killed {failing}")
            assert contents(folder) == contents(tmp_path / f"killed {failing}") == before
    after = {"summary": b"new", "field": b"new", "state": b"new state", "kept": b"old state", "notes": b"mine"}
    assert contents(folder) == after


@pytest.mark.parametrize("is_listed", [True, False])
def test_an_earlier_runs_files_go_and_the_users_stay(folder, is_listed):
    if not is_listed:  # as the releases wrote it before
        summary = json.loads((folder / "summary.json").read_text())
        (folder / "summary.json").write_text(json.dumps({key: summary[key] for key in summary if key != "files"}))
    for name in ("line-mine.csv", "solution.png", "surface.csv"):
        (folder / name).write_text("the user's")
        os.utime(folder / name, (time.time() + 1,) * 2)
    solution = solve(BARE.replace({"mesh.source": "out/mesh.h5"}), output=folder)
    kept = {"checkpoint.h5", "summary.json", "mesh.h5", "line-mine.csv", "solution.png", "surface.csv"}
    assert set(contents(folder)) == kept
    solution.write(folder, ["vtu"])
    solution.write(folder, ["xdmf"])
    assert set(contents(folder)) - kept == set(solution.summary["files"]) == set(FIELDS[1:4])


def test_a_run_with_no_state_leaves_no_fields_and_loses_no_checkpoint(folder):
    before = contents(folder)
    with pytest.raises(ConvergenceError):
        solve(PLAIN.replace({"boundary.default.velocity": ["1e200 * y", 0]}), output=folder)
    assert set(contents(folder)) == {"summary.json", "checkpoint-earlier.h5"}
    assert contents(folder)["checkpoint-earlier.h5"] == before["checkpoint.h5"]


@pytest.fixture(params=["locks", "no locks", "another host"])
def file_system(request, monkeypatch):
    """The other host's locks do not reach this one."""
    monkeypatch.setattr(lock, "BEAT", 0.02)
    monkeypatch.setattr(lock, "SILENCE", 1.0)
    if request.param == "no locks":
        monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(errno.ENOLCK, "")))
    if request.param == "another host":
        monkeypatch.setattr("fcntl.flock", mock.Mock())
        monkeypatch.setattr(lock, "_machine", lambda: str(time.monotonic_ns()))
    return request.param


def test_a_second_job_is_refused_and_disturbs_nothing(tmp_path, file_system):
    first = FolderLock(tmp_path)
    files.temporary_path(tmp_path / "checkpoint.h5").touch()
    before = contents(tmp_path)
    with pytest.raises(OutputError, match=f"another job is writing this folder .process {os.getpid()} on"):
        solve(BARE, output=tmp_path)
    with pytest.raises(OutputError, match="another job"):
        sweep(BARE.replace({"sweep": {"scheme.degree": [0, 1]}}), output=tmp_path)
    assert contents(tmp_path) == before
    first.release()
    solve(BARE, output=tmp_path)
    assert set(contents(tmp_path)) == {"checkpoint.h5", "summary.json"}


def test_a_killed_job_does_not_block_the_next(tmp_path, file_system):
    holding = "from hho_mpi.runtime.lock import *; FolderLock(Path()); print(flush=True); time.sleep(60)"
    job = launch("-c", holding, cwd=tmp_path, env={"PYTHONPATH": str(ROOT)})
    job.stdout.readline()
    job.kill()
    finish(job)
    assert (tmp_path / lock.NAME).exists()
    with mock.patch("time.sleep", wraps=time.sleep) as sleep:
        FolderLock(tmp_path).release()
    assert not contents(tmp_path) and (file_system == "another host" or not sleep.called)


def test_a_job_that_was_taken_for_dead_keeps_its_solution_apart(folder):
    before, successor = contents(folder), b'{"token": "another"}'
    taking = mock.patch.object(Supervisor, "stepped", lambda *_: (folder / lock.NAME).write_bytes(successor))
    with taking, pytest.raises(OutputError, match=r"another job has taken this folder.*--restart") as caught:
        solve(BARE, output=folder)
    left, rescued = contents(folder), str(caught.value).split("--restart ")[1]
    assert left.pop(os.path.basename(rescued)) and left == before | {lock.NAME: successor}
    assert solve(BARE, start=rescued).newton_iterations == 0
