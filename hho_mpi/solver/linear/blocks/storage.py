"""The values of PETSc's matrices, as arrays that kernels work on in place.

petsc4py lacks these calls, so they go to the C library that it has loaded.
"""

from __future__ import annotations

import ctypes

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats


def stored_values(matrix: PETSc.Mat, sizes: list[int]) -> list[Floats]:
    """Of an assembled `AIJ` or `BAIJ`: so many of the part whose columns this rank owns, and then of the other."""
    library, kind, whole = ctypes.CDLL(PETSc.__file__), matrix.getType()[3:].upper(), ctypes.c_void_p(matrix.handle)
    parts = [whole, ctypes.c_void_p()]
    if matrix.getType().startswith("mpi"):
        parts[0] = ctypes.c_void_p()
        getattr(library, f"MatMPI{kind}GetSeq{kind}")(whole, *map(ctypes.byref, parts), None)

    def values(part: ctypes.c_void_p, size: int) -> Floats:
        address = ctypes.POINTER(ctypes.c_double)()
        if code := getattr(library, f"MatSeq{kind}GetArray")(part, ctypes.byref(address)):
            raise PETSc.Error(code)
        return np.ctypeslib.as_array(address, (size,))

    return [values(part, size) if size else np.empty(0) for part, size in zip(parts, sizes)]
