"""The one way to Numba. A kernel is compiled when it is first called, by one process, and then kept on disk.

    @kernel
    def total(values: Floats) -> float:
        ...

Nothing here communicates, so a rank may call a kernel that the others never do. Processes that see the same cache
take turns by a file lock; machines that share no folder each compile once.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
"""Sums may be reordered, so that they vectorise. Infinities and NaNs arise and spread as in NumPy."""


def kernel(function: Function) -> Function:
    """The function, compiled for each set of argument types that it meets. It may call other kernels."""
    return cast(Function, _Kernel(function))


class _Kernel:
    _is_locked = False
    """By this process, which may meet one kernel while it compiles another."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks of a name that it meets in another kernel."""
        return self._dispatcher._numba_type_

    @cached_property
    def _digest(self) -> str:
        """Numba watches a kernel's own file alone, though it builds in the kernels and constants of others."""
        code, names = self.function.__code__, self.function.__globals__
        used = [names[name] for name in code.co_names if name in names and names[name] is not self]
        parts = [value._digest for value in used if isinstance(value, _Kernel)]
        parts += [repr(value) for value in used if isinstance(value, int | float | tuple)]
        return _hashed(code.co_filename, os.stat(code.co_filename).st_mtime_ns, *parts)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        root = cache_folder()
        if root is None or not os.path.isfile(self.function.__code__.co_filename):
            return numba.njit(self.function, **OPTIONS)
        folder = root / f"{self.function.__name__}-{self._digest}"
        settings: Any = numba.config
        users_choice, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            dispatcher: Any = numba.njit(self.function, cache=True, **OPTIONS)
        finally:
            settings.CACHE_DIR = users_choice
        target = numba.__version__, dispatcher.targetctx.codegen().magic_tuple(), self.function.__code__.co_code
        dispatcher.compile = partial(_compile_in_turn, dispatcher.compile, folder, target)
        return dispatcher


def _compile_in_turn(compile_or_load: Callable[[Any], Any], folder: Path, target: object, signature: Any) -> Any:
    """What is marked as ready is loaded with no lock, so that thousands of ranks do not queue for it."""
    ready = folder / f"{_hashed(target, signature)}.ready"
    if _Kernel._is_locked or ready.exists():
        return compile_or_load(signature)
    with _locked(folder):
        result = compile_or_load(signature)
        with suppress(OSError):
            ready.touch()
    return result


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with open(folder.parent / "lock", "a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # which the system lifts if this process dies
        _Kernel._is_locked = True
        try:
            yield
        finally:
            _Kernel._is_locked = False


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


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
