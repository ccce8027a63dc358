"""Files that appear whole or not at all. Everything here is serial."""

from __future__ import annotations

import errno
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hho_mpi.errors import OutputError

_TEMPORARY = re.compile(r"\.partial-[0-9a-f]{8}-.+")


def temporary_path(path: Path) -> Path:
    """A fresh hidden name beside `path`, with its suffix, as some writers choose the format by that."""
    return path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")


def write_failure(path: Path, error: Exception) -> OutputError:
    number = getattr(error, "errno", None)
    reason = os.strerror(number) if number else " ".join(str(error).split())
    remedy = "Free some space, or choose" if number in (errno.ENOSPC, errno.EDQUOT) else "Choose"
    return OutputError(f"{path}: cannot be written ({reason}). Earlier results are unchanged. {remedy} another place.")


@contextmanager
def reported(path: Path) -> Iterator[None]:
    """The system's errors, as failures to write this file."""
    try:
        yield
    except OSError as error:
        raise write_failure(path, error) from None


def publish(temporaries: Sequence[Path], paths: Sequence[Path]) -> None:
    """Give whole files their names, once all of them are on the disk."""
    for temporary, path in zip(temporaries, paths):
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
        _flush(temporary, os.O_RDWR)
    for temporary, path in zip(temporaries, paths):
        os.replace(temporary, path)
    for folder in {path.parent for path in paths}:
        with suppress(OSError):  # not every file system can flush a folder
            _flush(folder, os.O_RDONLY)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path to write. It becomes `path` if the block succeeds, and is removed if not."""
    path = Path(path)
    temporary = temporary_path(path)
    try:
        with reported(path):
            yield temporary
            publish([temporary], [path])
    finally:
        discard(temporary)


def prepare_folder(path: str | Path) -> None:
    """Make the folder, clear what a killed run left half written, and prove that it takes files."""
    folder = Path(path)
    trial = temporary_path(folder / "trial")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for entry in folder.iterdir():
            if _TEMPORARY.fullmatch(entry.name):
                discard(entry)
        trial.write_bytes(b"trial")
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise OutputError(
            f"{folder}: the output folder cannot be written ({reason}). Choose another with --output."
        ) from None
    finally:
        discard(trial)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
