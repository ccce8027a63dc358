"""Defaults for PETSc's options. Importing this starts PETSc."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

RENAMED: dict[str, tuple[tuple[int, ...], str]] = {
    "ksp_gmres_cgs_refinement_type": ((3, 26), "ksp_orthogonalization_cgs_refinement_type")
}
"""Options, with the release from which PETSc prints a warning unless they go by the other name."""


@contextmanager
def default_options(prefix: str, defaults: Mapping[str, object]) -> Iterator[None]:
    """They yield to the user's, and are in PETSc's database only while a solver reads them, so no other sees them."""
    database, added = PETSc.Options(prefix or None), []
    for name, value in defaults.items():
        since, later_name = RENAMED.get(name, ((0,), name))
        current = later_name if PETSc.Sys.getVersion() >= since else name
        if not (database.hasName(name) or database.hasName(current)):
            database.setValue(current, value)
            added.append(current)
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)
