"""Machine code for this processor, assembled and loaded by llvmlite, and linked to the BLAS that NumPy uses."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from hho_mpi.errors import InstallationError

ENTRY, DGEMM = "hho_mpi_entry", "hho_mpi_dgemm"
_DGEMM_NAMES = ("scipy_cblas_dgemm64_", "cblas_dgemm64_", "scipy_cblas_dgemm", "cblas_dgemm", "cblas_dgemm_64")


@cache
def name() -> str:
    """Code is kept by this, as a cluster's nodes may differ."""
    llvm = _llvm()
    return f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {llvm.get_host_cpu_features().flatten()}"


def assembled(*codes: str) -> bytes:
    """From modules in LLVM's language."""
    whole, *others = map(_llvm().parse_assembly, codes)
    for other in others:
        whole.link_in(other)
    return _target().emit_object(whole)


def loaded(code: bytes) -> Callable[[bytes], float]:
    link()
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry: Any = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_char_p] * 3)(engine.get_function_address(ENTRY))
    entry.engine = engine  # which owns the code
    return lambda words: entry(words, words, words)


@cache
def link() -> None:
    """A second BLAS would cost its loading, and bring threads of its own."""
    modules = [sys.modules.get(f"numpy.{core}._multiarray_umath") for core in ("_core", "core")]
    paths = [getattr(module, "__file__", ".py") for module in modules]
    libraries = [ctypes.CDLL(path) for path in paths if not path.endswith(".py")]
    found = [getattr(library, symbol) for library in libraries for symbol in _DGEMM_NAMES if hasattr(library, symbol)]
    if not found:
        raise InstallationError(
            "this NumPy was built without a BLAS that we know. Install one from PyPI or conda-forge"
        )
    _llvm().add_symbol(DGEMM, ctypes.cast(found[0], ctypes.c_void_p).value)


def _target() -> Any:
    llvm = _llvm()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=3, reloc="pic", jit=True
    )


@cache
def _llvm() -> Any:
    try:
        import llvmlite.binding as llvm
    except (ImportError, OSError) as error:
        raise InstallationError(f"Numba's llvmlite cannot be imported ({error}). See docs/installation.md") from None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


class _Dgemm:
    """`cblas_dgemm`, for kernels. Its integers go as 64-bit words, which a BLAS of either width reads rightly."""

    @property
    def _numba_type_(self) -> Any:
        from numba.types import ExternalFunction, float64, int64, uintp, void

        matrix = uintp, int64
        return ExternalFunction(DGEMM, void(*[int64] * 6, float64, *matrix, *matrix, float64, *matrix))


dgemm: Any = _Dgemm()
