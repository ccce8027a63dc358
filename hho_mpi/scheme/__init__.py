"""The Hybrid High-Order scheme on batches of cells. It knows nothing of MPI, PETSc or files."""
