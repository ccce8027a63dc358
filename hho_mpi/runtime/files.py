"""Files that appear whole or not at all. Everything here is serial."""

from __future__ import annotations

import errno
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hho_mpi.errors import OutputError

_TEMPORARY = re.compile(r"\.partial-[0-9a-f]{8}-.+")
_JOURNAL = ".moves"


def temporary_path(path: Path) -> Path:
    """A fresh hidden name beside `path`, with its suffix, as some writers choose the format by that."""
    return path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")


def write_failure(path: Path, error: Exception) -> OutputError:
    if _TEMPORARY.fullmatch(path.parent.name):  # it was meant for the folder above
        path = path.parent.parent / path.name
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
        _flush_folder(folder)


def replace_together(stage: Path, arriving: Mapping[str, Path], leaving: Iterable[str]) -> None:
    """In the folder above the temporary `stage`, name each arriving file and remove the leaving: all of this, or none.

    Files arrive in order, from within that folder. The last is absent while the others move, so it vouches for them.
    Nothing is overwritten, and a journal lets `prepare_folder` undo the moves of a process that was killed among them.
    """
    folder, aside = stage.parent, stage / ".earlier"
    ousted = [folder / name for name in dict.fromkeys([*reversed(list(arriving)), *leaving])]
    ousted = [path for path in ousted if (path.is_file() or path.is_symlink()) and path not in arriving.values()]
    moves = [(path, aside / path.name) for path in ousted] + [(path, folder / name) for name, path in arriving.items()]
    aside.mkdir()
    try:
        with atomic(stage / _JOURNAL) as journal:
            journal.write_text(json.dumps([[str(path.relative_to(folder)) for path in move] for move in moves]))
        for source, target in moves:
            os.rename(source, target)
        _flush_folder(folder)
        (stage / _JOURNAL).unlink()
    finally:
        _undo_moves(stage)


def _undo_moves(stage: Path) -> None:
    if (journal := stage / _JOURNAL).is_file():
        for source, target in reversed(json.loads(journal.read_text())):
            if os.path.lexists(stage.parent / target) and not os.path.lexists(stage.parent / source):
                os.rename(stage.parent / target, stage.parent / source)
        journal.unlink()


def discard(path: Path) -> None:
    """A stage stays while it has a journal, as it may then hold the earlier results."""
    with suppress(OSError):
        if not path.is_dir():
            path.unlink()
        elif not (path / _JOURNAL).exists():
            shutil.rmtree(path)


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
    """Make the folder, undo and clear what a killed run left half done, and prove that it takes files."""
    folder = Path(path)
    trial = temporary_path(folder / "trial")
    with reported_as_folder(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for entry in list(folder.iterdir()):
            if _TEMPORARY.fullmatch(entry.name):
                _undo_moves(entry)
                discard(entry)
        try:
            trial.write_bytes(b"trial")
        finally:
            discard(trial)


@contextmanager
def reported_as_folder(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise OutputError(
            f"{folder}: the output folder cannot be written ({reason}). Choose another with --output."
        ) from None


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        _flush(folder, os.O_RDONLY)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
