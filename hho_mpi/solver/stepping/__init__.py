"""Steps in time: backward differences by PETSc's TS, on any problem that has a mass and a residual."""
