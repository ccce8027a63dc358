import os
from contextlib import suppress

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMPI_MCA_pml", "ob1")
os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # a lone rank then starts no daemon

# PETSc loads its libraries for all to see, and VTK's reader, if it came later, would bind to their XML parser.
with suppress(ImportError):
    import vtkmodules.vtkIOXdmf2  # noqa: F401

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
