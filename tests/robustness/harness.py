"""Many commands in one MPI job, as starting a job takes longer than a small run."""

import contextlib
import errno
import io
import json
import os
import resource
import signal
import time
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

from support import on_ranks

SMALL = ["--mesh", "cartesian:4x4", "--degree", "1", "--viscosity", "0.1"]
STEEP = ["cavity", "--mesh", "cartesian:8x8", "--degree", "1", "--viscosity", "2e-4", "--set", "output.formats=[]"]
"""A flow that takes several steps of continuation."""


@dataclass
class Command:
    arguments: list
    trouble: tuple = ()
    """The name of a context manager in this file, and its arguments after the rank."""


@dataclass
class Ending:
    statuses: list
    stdout: str
    stderr: str
    """Of all ranks together."""
    seconds: float
    summary: dict | None
    files: dict = field(repr=False)
    """The output folder as the command left it: names to contents."""

    def assert_one_error(self, status, *phrases):
        assert set(self.statuses) == {status}, self.stderr
        errors = [line for line in self.stderr.splitlines() if not line.startswith(("warning: ", "    "))]
        assert len(errors) == 1 and errors[0].startswith("error: "), self.stderr
        for phrase in phrases:
            assert phrase in errors[0]

    def assert_converged(self):
        assert set(self.statuses) == {0} and self.summary["converged"], self.stderr


def run_all(ranks, folder, commands):
    """`run` for each command in turn, inside `folder`. By default each writes to a folder of its name."""
    commands = {name: c if isinstance(c, Command) else Command(c) for name, c in commands.items()}
    plain = {name: (list(map(str, c.arguments)), c.trouble) for name, c in commands.items()}
    by_rank = on_ranks(ranks, _serve, folder, plain, timeout=240)
    endings = {}
    for name in commands:
        statuses, stdouts, stderrs, seconds, files = zip(*(results[name] for results in by_rank))
        summary = files[0].get("summary.json")
        summary = summary and json.loads(summary, parse_constant=_refuse_constant)
        endings[name] = Ending(list(statuses), "".join(stdouts), "".join(stderrs), max(seconds), summary, files[0])
    return endings


def _refuse_constant(name):
    raise ValueError(f"{name} is not JSON")


def _serve(comm, folder, commands):
    from hho_mpi.cli.main import main

    os.chdir(folder)
    results = {}
    for name, (arguments, trouble) in commands.items():
        if "--output" not in arguments:
            arguments = ["--output", name, *arguments]
        output = Path(arguments[arguments.index("--output") + 1])
        troubled = globals()[trouble[0]](comm.rank, *trouble[1:]) if trouble else contextlib.nullcontext()
        stdout, stderr, start = io.StringIO(), io.StringIO(), time.monotonic()
        with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr), troubled:
            status = main(["run", *arguments])
        seconds = time.monotonic() - start
        comm.Barrier()
        paths = output.iterdir() if comm.rank == 0 and output.is_dir() else []
        files = {path.name: path.read_bytes() for path in paths if path.is_file()}
        results[name] = status, stdout.getvalue(), stderr.getvalue(), seconds, files
        comm.Barrier()
    return results


@contextlib.contextmanager
def unshared_folder(rank):
    """Rank 2 is on a node that does not see the others' files."""
    home = os.getcwd()
    if rank == 2:
        os.makedirs("another node", exist_ok=True)
        os.chdir("another node")
    yield
    os.chdir(home)


@contextlib.contextmanager
def largest_file(rank, size):
    """The system itself refuses to let a file grow past this size."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def full_disk(rank, full_rank, name):
    """One rank finds no room for the file of this name, as it flushes it."""
    real = os.fsync

    def fsync(descriptor):
        partials = Path().rglob(f".partial-*-{name}")
        if rank == full_rank and any(os.path.samestat(os.fstat(descriptor), path.stat()) for path in partials):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    with mock.patch("os.fsync", fsync):
        yield


@contextlib.contextmanager
def signalled(rank, name, waypoints):
    """The signal reaches rank 1 alone, in the first Newton step after so many viscosities have been solved for."""
    from hho_mpi.simulation.supervisor import Supervisor

    save, stepped, saved, sent = Supervisor.save, Supervisor.stepped, [], []

    def counting(self, point):
        saved.append(point.is_solved)
        save(self, point)

    def signalling(self, number, *rest):
        if rank == 1 and number and sum(saved) == waypoints and not sent:
            sent.append(True)
            signal.raise_signal(getattr(signal, name))
        stepped(self, number, *rest)

    with mock.patch.multiple(Supervisor, save=counting, stepped=signalling):
        yield
