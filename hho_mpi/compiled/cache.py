"""Machine code on disk. Processes that see one folder take turns to compile; machines that share none each do once."""

from __future__ import annotations

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_listeners: list[Callable[[str], None]] = []


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Within the block, the first wait for the compiler is explained."""
    _listeners[:] = [say]
    try:
        yield
    finally:
        _listeners.clear()


def kept(name: str, make: Callable[[], bytes]) -> bytes:
    """What is ready is read with no lock, so that thousands of ranks do not queue for it."""
    folder = cache_folder()
    if folder and (code := _whole(folder / name)):
        return code
    if _listeners:
        keeping = f"later runs load them from {folder}" if folder else "set NUMBA_CACHE_DIR to a folder that keeps them"
        _listeners.pop()(f"compiling kernels for this processor, which can take a minute; {keeping}")
    if folder is None:
        return make()
    path = folder / name
    with open(folder / "lock", "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # which the system lifts if this process dies
        if not (code := _whole(path)):
            code = make()
            with suppress(OSError):
                path.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def _whole(path: Path) -> bytes:
    """Empty for a file that is missing, half written or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return b""
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else b""


@cache
def cache_folder() -> Path | None:
    """The first that can be written and locked. With none, each process compiles for itself."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [Path(chosen, "hho_mpi").absolute()] if chosen else []
    candidates += [Path(__file__).parent / "__pycache__" / "kernels", Path(home, "hho_mpi")]
    with suppress(OSError):
        candidates.append(Path(tempfile.gettempdir(), f"hho_mpi-kernels-{os.getuid()}"))
    return next(filter(_is_usable, candidates), None)


def _is_usable(folder: Path) -> bool:
    """Another user's folder is not, as we would run what it holds."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if folder.stat().st_uid != os.getuid():
            return False
        with open(folder / "probe", "a+") as file:
            fcntl.flock(file, fcntl.LOCK_SH)
    except OSError:
        return False
    return True
