"""The one way to Numba. A kernel is compiled when it is first called, by one process, and then kept on disk.

What is kept is plain machine code, so a later run loads it without Numba, which would take half a second and 100 MB
a rank. In return a kernel allocates nothing and raises nothing. It takes numbers, C-contiguous arrays and tuples of
them, may call other kernels, and returns a number or None.

Nothing here communicates, so a rank may call a kernel that the others never do.
"""

from hho_mpi.compiled.cache import announcing
from hho_mpi.compiled.kernels import kernel

__all__ = ["announcing", "kernel"]
