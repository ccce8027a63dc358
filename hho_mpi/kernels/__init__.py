"""The loops that NumPy cannot do well, in C++. They are built with the package, once for each width of vectors.

`module.cpp` lists them. They take NumPy arrays whose last axis is contiguous, and an axis of length one broadcasts.
Nothing here communicates, so a rank may call a kernel that the others never do.
"""

from importlib import import_module
from typing import Any

import numpy as np

from hho_mpi.errors import InstallationError


def _widest_build() -> Any:
    try:
        return import_module(f"{__name__}._{import_module(f'{__name__}._generic').best_build()}")
    except ImportError as error:
        remedy = "Run scripts/setup, or install the package with pip"
        raise InstallationError(f"the kernels are not built for this Python ({error}). {remedy}") from None


compiled = _widest_build()


def in_precision(name: str, *types: Any) -> Any:
    """The kernel that is built for these types of numbers."""
    return getattr(compiled, "_".join([name, *(np.dtype(each).name for each in types)]))
