"""Keeps a second job out of a folder, but not the successor of a killed one.

The job that creates the lock file holds the folder. It shows that it lives by the system's lock on that file, and,
as some file systems have no locks or keep them to one node, by touching the file every second.
"""

from __future__ import annotations

import fcntl
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hho_mpi.errors import OutputError
from hho_mpi.runtime.files import discard, prepare_folder, reported_as_folder, temporary_path
from hho_mpi.runtime.parallel import Comm, collective_errors

NAME = ".in-use"
BEAT, SILENCE = 1.0, 30.0
"""Seconds between two signs of life, and without any before a job counts as dead."""


@contextmanager
def claimed(comm: Comm, folder: Path) -> Iterator[FolderLock | None]:
    """Collective. The folder is made, cleared of a killed job's leavings, and this job's alone. Rank 0 has the lock."""
    lock = None
    try:
        with collective_errors(comm), reported_as_folder(folder):
            if comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                lock = FolderLock(folder)
                prepare_folder(folder)
        yield lock
    finally:
        if lock:
            lock.release()


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.path, self.token = folder.absolute() / NAME, secrets.token_hex(4)
        self._descriptor: int | None = None
        self._released = threading.Event()
        while not self._create():
            with suppress(FileNotFoundError):  # its holder has just ended
                holder = self._holder()
                if self._is_alive(holder):
                    raise OutputError(
                        f"{folder}: another job is writing this folder ({holder.get('name', 'it has just begun')}). "
                        "Wait for it to end, or choose another --output."
                    )
                if self._holder() == holder:
                    self.path.unlink()
        threading.Thread(target=self._beat, daemon=True).start()

    def is_held(self) -> bool:
        """To be asked before each write: a job that was silent for long may have been taken for dead."""
        with suppress(OSError):
            return self._create() or self._holder().get("token") == self.token
        return True  # the write will fail too, and say why

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            if self._holder().get("token") == self.token:
                self.path.unlink()
        self._close()

    def _create(self) -> bool:
        try:
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            return False
        self._close()
        self._descriptor = descriptor
        name = f"process {os.getpid()} on {socket.gethostname()}, since {time.strftime('%F %T')}"
        holder = {"token": self.token, "name": name, "pid": os.getpid(), "machine": _machine()}
        try:
            os.write(descriptor, json.dumps(holder | {"has_lock": _locked(descriptor) is True}).encode())
            os.fsync(descriptor)
        except OSError:
            discard(self.path)
            self._close()
            raise
        return True

    def _close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)

    def _beat(self) -> None:
        while not self._released.wait(BEAT):
            with suppress(OSError, TypeError):  # it may just have been closed
                os.utime(self._descriptor)  # type: ignore[arg-type]

    def _holder(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.path.read_bytes()))
        except (ValueError, TypeError):
            return {}

    def _is_alive(self, holder: dict[str, Any]) -> bool:
        with self.path.open("rb") as file:
            is_free = _locked(file.fileno(), fcntl.LOCK_SH)
        if is_free is False:
            return True
        if holder.get("machine") == _machine() and ((is_free and holder["has_lock"]) or not _exists(holder["pid"])):
            return False
        last = _touched(self.path)
        deadline = time.monotonic() + SILENCE - max(self._now() - last, 0)
        while time.monotonic() < deadline:
            time.sleep(BEAT / 4)
            if _touched(self.path) != last:
                return True
        return False

    def _now(self) -> float:
        """By the file system's clock, which need not be this node's."""
        trial = temporary_path(self.path)
        try:
            trial.touch()
            return _touched(trial)
        finally:
            discard(trial)


def _locked(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool | None:
    """Whether the system's lock was to be had. None where there are no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def _touched(path: Path) -> float:
    with path.open("rb") as file:  # opening it makes NFS ask the server
        return os.fstat(file.fileno()).st_mtime


def _machine() -> str:
    """Within one of these, a process's number means the same to all."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    return socket.gethostname()


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
