"""A kernel as Python calls it: its arguments packed into 64-bit words, for the code that suits their types."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Callable
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from hho_mpi.compiled import machine, translation
from hho_mpi.compiled.cache import kept

Function = TypeVar("Function", bound=Callable[..., Any])
RESULTS: dict[str, Callable[[float], object]] = {"float": float, "int": int, "bool": bool, "None": lambda _: None}


def kernel(function: Function) -> Function:
    """The function, compiled for each set of argument types that it meets."""
    return cast(Function, _Kernel(function))


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        result = function.__annotations__.get("return", "float")
        self._result = getattr(result, "__name__", str(result))
        self._entries: dict[object, Callable[[bytes], float]] = {}

    def __call__(self, *arguments: Any) -> Any:
        words: list[int] = []
        kinds = _packed(arguments, words)
        if kinds not in self._entries:
            digest = _hashed(self._digest, kinds, machine.name(), Path(translation.__file__).read_bytes())
            code = kept(
                f"{self.function.__name__}-{digest}",
                lambda: translation.machine_code(self._dispatcher, kinds, has_result=self._result != "None"),
            )
            self._entries[kinds] = machine.loaded(code)
        return RESULTS[self._result](self._entries[kinds](struct.pack(f"{len(words)}q", *words)))

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks of a name that it meets in another kernel."""
        return self._dispatcher._numba_type_

    @cached_property
    def _dispatcher(self) -> Any:
        return translation.dispatcher(self.function)

    @cached_property
    def _digest(self) -> str:
        """Of its file, and of the kernels and constants that are built into it from others."""
        code, names = self.function.__code__, self.function.__globals__
        used = [names[name] for name in code.co_names if name in names and names[name] is not self]
        parts = [value._digest for value in used if isinstance(value, _Kernel)]
        parts += [repr(value) for value in used if isinstance(value, int | float | tuple)]
        source = Path(code.co_filename)
        return _hashed(source.read_bytes() if source.is_file() else (code.co_code, code.co_consts), *parts)


def _packed(value: Any, words: list[int]) -> translation.Kind:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError(f"a kernel was given an array of shape {value.shape} that is not C-contiguous")
        words += (value.ctypes.data, *value.shape)
        return np.ndarray, value.dtype, value.ndim
    if isinstance(value, tuple):
        return type(value), *(_packed(item, words) for item in value)
    if isinstance(value, float | np.floating):
        words += struct.unpack("q", struct.pack("d", value))
        return (float,)
    words.append(int(value))
    return (bool,) if isinstance(value, bool | np.bool_) else (int,)


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
