"""Small conveniences over petsc4py: index types, lifetimes and default options."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import TracebackType
from typing import Any, TypeVar

import numpy as np
from petsc4py import PETSc

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.parallel import Comm

Destroyable = TypeVar("Destroyable")
RENAMED: dict[str, tuple[tuple[int, ...], str]] = {
    "ksp_gmres_cgs_refinement_type": ((3, 26), "ksp_orthogonalization_cgs_refinement_type")
}
"""Options, with the release from which PETSc prints a warning unless they go by the other name."""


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


class DefaultOptions:
    """Entries in PETSc's options database that yield to the user's, and leave it with `destroy`."""

    def __init__(self, prefix: str, defaults: Mapping[str, object]) -> None:
        self._database = PETSc.Options(prefix or None)
        self._added = []
        for name, value in defaults.items():
            since, later_name = RENAMED.get(name, ((0,), name))
            current = later_name if PETSc.Sys.getVersion() >= since else name
            if not (self._database.hasName(name) or self._database.hasName(current)):
                self._database.setValue(current, value)
                self._added.append(current)

    def destroy(self) -> None:
        for name in self._added:
            self._database.delValue(name)


def parallel_lu(comm: Comm) -> str | None:
    """The best LU with pivoting that this PETSc has for this many ranks."""
    candidates = {"mumps": "mumps", "superlu_dist": "superlu_dist", "mkl_cpardiso": "mkl_cpardiso"}
    if comm.size == 1:
        candidates |= {"suitesparse": "umfpack", "superlu": "superlu"}
    return next((solver for package, solver in candidates.items() if PETSc.Sys.hasExternalPackage(package)), None)


def sparse_matrix(comm: Comm, rows: int, columns: int, near: Ints, far: Ints, block: int = 1) -> PETSc.Mat:
    """Preallocated for `near` and `far` blocks a block row, in this rank's columns and in the others'."""
    create = PETSc.Mat().createAIJ if block == 1 else PETSc.Mat().createBAIJ
    sizes = (rows * block, None), (columns * block, None)
    matrix = create(sizes, bsize=block, nnz=(indices(near), indices(far)), comm=comm)
    # Preallocation sets this too, but not on an empty rank, and assembly hangs where the ranks differ in it.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix


def shell_matrix(comm: Comm, rows: int, columns: int, product: Callable[[Floats, Floats], None]) -> PETSc.Mat:
    """`product(x, y)` fills y, on this rank's parts of the two vectors."""
    matrix = PETSc.Mat().createPython(((rows, None), (columns, None)), _Shell(product), comm=comm)
    matrix.setUp()
    return matrix


@dataclass
class _Shell:
    product: Callable[[Floats, Floats], None]

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.product(x.array_r, y.array)


def spread(ids: Ints, block: int) -> Ints:
    """From (…, nodes) to their rows (…, nodes · block). A negative id gives negative rows, which PETSc drops."""
    return indices((block * ids[..., None] + np.arange(block)).reshape(*ids.shape[:-1], ids.shape[-1] * block))


def factorise(pc: PETSc.PC) -> None:
    """Set a preconditioner up now, and keep it so when its matrix next changes."""
    pc.setReusePreconditioner(False)
    pc.setUp()
    pc.setReusePreconditioner(True)
