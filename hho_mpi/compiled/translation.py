"""From Python to machine code, by Numba, which only a process that compiles has to import."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from hho_mpi.compiled import machine

Kind = tuple[Any, ...]
"""An argument's class, followed by an array's dtype and axes, or by the kinds of a tuple's items."""

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
"""Sums may be reordered, so that they vectorise. Infinities and NaNs arise and spread as in NumPy."""
_RESHAPE = "numba_attempt_nocopy_reshape"
_COUNTING = re.compile(r"^.*call .*@NRT_(incref|decref)\(.*$", re.MULTILINE)
_RUNTIME = re.compile(rf"^declare (.*@(?!{_RESHAPE})(numba_\w+|NRT_\w+|_?Py\w+)\(.*?\))[^()]*?$", re.MULTILINE)
_REPORTS_AN_ERROR = re.compile(
    r"_?Py|NRT_(Free|MemInfo_call_dtor|..cref)|numba_(gil_|unpickle|do_raise|runtime_build_excinfo)"
)


def dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def machine_code(function: Any, kinds: Kind, has_result: bool) -> bytes:
    """An object file whose one entry unpacks the words and calls the function."""
    import numba
    from numba.types import CPointer, float64, int64, voidptr

    machine.link()
    names = {"function": function, "carray": numba.carray}
    call = f"function(*{_unpacking(kinds, count(), names)})"
    exec(f"def entry(ints, floats, pointers): result = {call}; return {'result' if has_result else 0.0}", names)
    signature = float64(CPointer(int64), CPointer(float64), CPointer(voidptr))
    return machine.assembled(_as_c_function(names["entry"], signature, machine.ENTRY), _reshape())


def _as_c_function(function: Callable[..., Any], signature: Any, name: str) -> str:
    import numba

    compiled = numba.cfunc(signature, error_model="numpy")(function)
    return _without_runtime(compiled.inspect_llvm().replace(compiled.native_name, name))


@cache
def _reshape() -> str:
    """The one part of Numba's runtime that kernels keep. It only ever meets C-contiguous arrays."""
    from numba.types import CPointer, int32, int64

    def set_strides(_: int, __: Any, ___: Any, axes: int, shape: Any, strides: Any, step: int, is_fortran: int) -> int:
        for axis in range(axes - 1, -1, -1):
            strides[axis] = step
            step *= shape[axis]
        return 1

    layout = int64, CPointer(int64), CPointer(int64)
    return _as_c_function(set_strides, int32(*layout, *layout, int64, int32), _RESHAPE)


def _unpacking(kind: Kind, words: Iterator[int], names: dict[str, Any]) -> str:
    form, *details = kind
    if form is np.ndarray:
        dtype, axes = details
        names[dtype.name + "_"], start = dtype.type, next(words)
        return f"carray(pointers[{start}], ({''.join(f'ints[{next(words)}], ' for _ in range(axes))}), {dtype.name}_)"
    if issubclass(form, tuple):
        names[form.__name__] = form
        items = "".join(f"{_unpacking(item, words, names)}, " for item in details)
        return f"({items})" if form is tuple else f"{form.__name__}({items})"
    return {float: "floats[{}]", int: "ints[{}]", bool: "ints[{}] != 0"}[form].format(next(words))


def _without_runtime(code: str) -> str:
    """A kernel that raises has a fault, and ends the process. Any other need of Numba's runtime is refused here."""
    if needed := [name for _, name in _RUNTIME.findall(code) if not _REPORTS_AN_ERROR.match(name)]:
        raise TypeError(f"a kernel must do without Numba's runtime, but calls {', '.join(needed)}")
    code = _RUNTIME.sub(r"define private \1 {\n  call void @abort()\n  unreachable\n}", _COUNTING.sub("", code))
    return re.sub(r"^(@_?Py\w+ = )external (.*global i8)", r"\1private \2 0", code, flags=re.MULTILINE) + (
        "" if "declare void @abort" in code else "\ndeclare void @abort()\n"
    )
