"""One BLAS thread a rank, unless the user says otherwise. It imports nothing that starts threads."""

import os

THREAD_VARIABLES = {
    "openmp": "OMP_NUM_THREADS",
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}
"""By threadpoolctl's name for the library."""


def unset_libraries() -> list[str]:
    """Those whose threads the user has not chosen. All obey OpenMP's variable, but none obeys another's."""
    unset = [library for library, name in THREAD_VARIABLES.items() if not _is_chosen(name)]
    return unset if "openmp" in unset else []


def _is_chosen(name: str) -> bool:
    """PBS sets OpenMP's variable itself, as it does NCPUS, to the cores that all of a node's ranks share."""
    value = os.environ.get(name)
    is_from_pbs = name == "OMP_NUM_THREADS" and "PBS_JOBID" in os.environ and value == os.environ.get("NCPUS")
    return bool(value) and not is_from_pbs


def limit_threads() -> None:
    """To be called before NumPy is imported."""
    os.environ.update({THREAD_VARIABLES[library]: "1" for library in unset_libraries()})
