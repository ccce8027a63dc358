"""Cases: the schema, safe expressions, case files and the built-in cases. Knows nothing of meshes, MPI or PETSc."""

from hho_mpi.case.case import Case
from hho_mpi.case.files import builtin_names, builtin_text
from hho_mpi.case.settings import parse_setting

__all__ = ["Case", "builtin_names", "builtin_text", "parse_setting"]
