"""Small conveniences over petsc4py: index types, lifetimes and matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import Any, TypeVar

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.parallel import Comm

Destroyable = TypeVar("Destroyable")
FGMRES = {"ksp_type": "fgmres", "ksp_gmres_restart": 100, "ksp_gmres_cgs_refinement_type": "refine_ifneeded"}


def indices(values: Ints) -> Ints:
    return np.ascontiguousarray(values, dtype=PETSc.IntType)


class Owner:
    """Holds PETSc objects, and destroys them together on all ranks. The garbage collector would not."""

    def __init__(self, comm: Comm) -> None:
        self.comm = comm
        self._owned: list[Any] = []

    def own(self, item: Destroyable) -> Destroyable:
        self._owned.append(item)
        return item

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()

    def __enter__(self: Destroyable) -> Destroyable:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        # An error may be this rank's alone, and a collective call would then hang.
        if error is None or self.comm.size == 1:
            self.destroy()


def parallel_lu(comm: Comm) -> str | None:
    """The best LU with pivoting that this PETSc has for this many ranks."""
    candidates = {"mumps": "mumps", "superlu_dist": "superlu_dist", "mkl_cpardiso": "mkl_cpardiso"}
    if comm.size == 1:
        candidates |= {"suitesparse": "umfpack", "superlu": "superlu"}
    return next((solver for package, solver in candidates.items() if PETSc.Sys.hasExternalPackage(package)), None)


def shell_matrix(comm: Comm, rows: int, columns: int, product: Callable[[Floats, Floats], None]) -> PETSc.Mat:
    """`product(x, y)` fills y, on this rank's parts of the two vectors."""
    matrix = PETSc.Mat().createPython(((rows, None), (columns, None)), Shell(product), comm=comm)
    matrix.setUp()
    return matrix


@dataclass
class Shell:
    """The context of a Python matrix or preconditioner."""

    product: Callable[[Floats, Floats], None]

    def mult(self, _: PETSc.Mat | PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.product(x.array_r, y.array)

    apply = mult


def as_aij(matrix: PETSc.Mat, earlier: PETSc.Mat | None = None) -> PETSc.Mat:
    """A copy that all of PETSc's preconditioners and viewers take: a new one, or the earlier one filled anew."""
    spare = matrix.duplicate(copy=True)  # as converting moves the values of the matrix that it reads
    copy = spare.convert("aij", PETSc.Mat())
    spare.destroy()
    if earlier is None:
        return copy
    copy.copy(earlier, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    copy.destroy()
    return earlier


def spread(ids: Ints, block: int) -> Ints:
    """From (…, faces) to their rows (…, faces · block). A negative id gives negative rows, which PETSc drops."""
    return (block * ids[..., None] + np.arange(block)).reshape(*ids.shape[:-1], ids.shape[-1] * block)


def factorise(pc: PETSc.PC) -> None:
    """Set a preconditioner up now, and keep it so when its matrix next changes."""
    pc.setReusePreconditioner(False)
    pc.setUp()
    pc.setReusePreconditioner(True)


def reason_name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
