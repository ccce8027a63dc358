"""PETSc's matrix of dense blocks, one for each pair of faces that share a cell, as kernels read and write it."""
